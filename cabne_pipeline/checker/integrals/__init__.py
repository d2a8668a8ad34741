"""How far a sum over scenarios can be from the expectation (docs/checker.md, "Integrals")."""
