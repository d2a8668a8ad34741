"""Immutable data and its validation."""
