"""A bid's chances and expected payment. `method.py` defines the terms."""
