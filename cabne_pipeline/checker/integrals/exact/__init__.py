"""Exact expectations for one bid, against opponents with too many bids to list in combination."""
