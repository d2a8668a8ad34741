"""Reports, plots and sweeps."""
