"""Rules beyond the XOR sale of single goods. Each only says who gets what, and pays how much."""
