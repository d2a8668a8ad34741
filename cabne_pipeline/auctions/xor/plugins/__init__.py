"""What winners pay under a user's payment rule, given the efficient allocation."""
