"""Winner determination, payment rules, and the built-in domains."""
