"""What a payment rule is told about the auctions that it prices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.records.fields import Floats, Indices


class Winners(NamedTuple):
    """A batch of n auctions in which the same k bidders win the same bundles. Numba accepts it.

    Payments p, (n, k), are in the core if `p @ sets.T >= needs` and `p <= bids`.

    Attributes:
        bids: (n, k), the winning bids.
        vcg: (n, k), the VCG payments.
        sets: (c, k), a row of zeros and ones for each set of winners; the last holds them all.
        needs: (n, c), the least that each set must pay together.
        reserves: (k,), the reserve price of each winner's bundle.
        bidders: (k,), the winners' positions in the domain, in increasing order.
        slots: (k,), which of their bundles they win.
        all_bids: (n, bidders, width), everyone's bids.
    """

    bids: Floats
    vcg: Floats
    sets: Floats
    needs: Floats
    reserves: Floats
    bidders: Indices
    slots: Indices
    all_bids: Floats


# From a batch of winners to their (n, k) payments.
Pricing = Callable[[Winners], ArrayLike]
# From (n, k) payments as a cvxpy expression, and the winners, to an (n,) convex expression.
Objective = Callable[[Any, Winners], Any]


def sets_of(count: int) -> Floats:
    """All nonempty sets of `count` winners. Row s − 1 marks the winners whose bits are set in s."""
    return (np.arange(1, 2**count)[:, None] >> np.arange(count) & 1).astype(np.float64)


def some_auctions(winners: Winners, rows: Indices | slice) -> Winners:
    """The batch restricted to the auctions in `rows`."""
    return winners._replace(
        bids=winners.bids[rows],
        vcg=winners.vcg[rows],
        needs=winners.needs[rows],
        all_bids=winners.all_bids[rows],
    )


def excess_over_vcg(winners: Winners) -> Floats:
    """The (n, c) amounts that each set must pay beyond its VCG payments, capped by its bids."""
    excess = winners.needs.T - winners.sets @ winners.vcg.T
    return np.clip(excess, 0, winners.sets @ (winners.bids - winners.vcg).T).T
