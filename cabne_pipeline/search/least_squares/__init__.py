"""Mending the losses at rare values, by fitting smooth strategies to the equilibrium conditions."""
