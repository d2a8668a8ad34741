"""Strategies as CSV and TSV tables."""
