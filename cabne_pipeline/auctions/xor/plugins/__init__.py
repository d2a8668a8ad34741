"""What winners pay under a user's payment rule, given the efficient allocation.

Every such rule is priced in the same way: `batches.py` describes many auctions with the same
winners, and the rule is called once for the batch. The auctions come from `outcomes.py`, which
runs given bids, or from `tables.py`, which tries one bidder's many bids against each scenario.
`compiled.py` and `core_objective.py` turn a user's function into a rule for batches.
"""
