"""Matplotlib figures. None of them goes through pyplot or changes its settings."""
