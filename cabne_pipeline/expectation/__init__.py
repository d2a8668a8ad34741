"""A bid's win probabilities and expected payment. `method.py` defines the terms."""
