"""Searches that solve for an equilibrium's own conditions, where the highest bid wins."""
