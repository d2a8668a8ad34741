"""Searches that solve the equilibrium conditions directly, where the highest bid wins."""
