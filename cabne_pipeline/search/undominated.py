"""Bids that trial auctions show to be weakly dominated. Leaving them out only guides a search.

Against a given profile they are often as good as any, so a search would drift among them, to
equilibria in which bidders offer far more than their values.
"""

from collections.abc import Callable

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.trials import payment_slack, probe_bids
from cabne_pipeline.records.fields import Flags, Floats

_TRIALS = 1024

# From (q, d) values and their (q, r) bids to bids that are no worse.
Trim = Callable[[Floats, Floats], Floats]


def trimming(problem: Problem) -> Trim:
    """Moves a bid to its truthful amount, from above or below, where that never hurt in a trial."""
    bidder, slots = problem.bidder, problem.slots
    if bidder.utility is not None or not problem.private:
        return lambda values, bids: bids
    # Ties are left out: there even a bid above its value may serve, as one more lot in the draw.
    auctions, rng = probe_bids(problem.domain, _TRIALS, ties=False), np.random.default_rng(0)
    tried = bidder.in_order(
        np.column_stack([rng.choice(p.typical, _TRIALS) for p in bidder.values])
    )
    own, slack = auctions[:, problem.own, :slots].copy(), payment_slack(bidder, auctions, 1e-9)

    def utilities(bids: Floats) -> Floats:
        auctions[:, problem.own, :slots] = bids
        wins, payments = problem.outcomes(auctions)
        return np.asarray((problem.worth_at(tried) * wins).sum(axis=1) - payments)

    def trimmed(lower: Flags, higher: Flags, values: Floats, bids: Floats) -> Floats:
        truth = bidder.truthful(values)
        return bidder.allowed.nearest(np.where(np.where(bids > truth, lower, higher), truth, bids))

    # Whether to lower each bid, and whether to raise it. Some bids may only be moved together.
    moves, before = np.zeros((2, slots), np.bool_), utilities(own)
    for side in range(2):
        for chosen in (slice(None), *range(slots * (slots > 1))):
            more = moves.copy()
            more[side, chosen] = True
            if (utilities(trimmed(more[0], more[1], tried, own)) >= before - slack).all():
                moves = more
    return lambda values, bids: trimmed(moves[0], moves[1], values, bids)
