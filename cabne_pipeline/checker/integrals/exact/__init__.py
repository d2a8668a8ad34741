"""Exact expectations for one bid, against opponents with too many bids to list in combination.

A piecewise constant opponent has finitely many bids, whose probabilities are differences of the
prior's distribution function. Bids are net of their reserves. Each sum bounds the chance to win and
the expected *rebate*, which is the winning bid less the payment.

Rounding could decide whether two bids tie. So `one_winner.py` and `three_sums.py` bracket the width
of a tie with 1% to spare, which is about 90 rounding errors. A comparison inside the bracket is a
tie, one outside is not, and one on its edge counts both ways. The two bounds on the chance to win
are therefore nearly always equal. `rounding_allowance` covers the rounding of the sums themselves.
"""
