"""A module for each integration method."""
