"""Smoothed responses to the sum of all utility tables so far."""
