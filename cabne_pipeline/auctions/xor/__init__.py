"""Auctions of XOR bids: winners, thresholds and the core."""
