"""Good guesses: which bids to try, and how many samples to draw. No bound depends on them."""
