"""Bidding credits, price preferences and set-asides, as a change of variables.

A bidder who pays s times what the rule charges, and whose bid counts as bid/s, has s times the
payoff of an ordinary bidder whose values are 1/s times as large. A set-aside removes bundles. So
each such auction has an *equivalent* under the plain rule, which is solved and certified instead.
"""
