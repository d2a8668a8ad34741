"""Samplers, expected utilities, optimisers and partitions."""
