"""Which finitely many values cover all values (docs/checker.md, "Values")."""
