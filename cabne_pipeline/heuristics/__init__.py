"""Guesses at which bids to try and how many samples to draw. No bound's validity rests on them."""
