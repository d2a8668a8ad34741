"""What is done to strategies: cells, masses, control points and symmetric images."""
