"""The six stages of the paper's Algorithm 1."""
