"""Results, certificates and checkpoints as versioned JSON."""
