"""Winner determination, payment rules, priors and the built-in domains."""
