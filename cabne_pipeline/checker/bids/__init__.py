"""Bounds the utility of all the bids in a box (docs/checker.md, "Bids")."""
