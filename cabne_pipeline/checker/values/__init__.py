"""Reduces the loss over all values to finitely many values (docs/checker.md, "Values")."""
