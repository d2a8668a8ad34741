"""The searches: each gives the replies of one round."""
