"""Fitting smooth strategies to the equilibrium conditions, where values are dependent."""
