"""Priors, correlation and samplers."""
