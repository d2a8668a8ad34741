"""Allocation and payment rules for multi-unit sales, simultaneous auctions and procurement."""
