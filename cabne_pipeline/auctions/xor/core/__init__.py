"""What winners pay under the built-in core rules."""
