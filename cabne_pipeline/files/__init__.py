"""Results, domain files and strategy files."""
