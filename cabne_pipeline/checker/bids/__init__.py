"""What any bid in a box can earn (docs/checker.md, "Bids")."""
