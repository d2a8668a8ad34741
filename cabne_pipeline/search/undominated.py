"""Bids that trial auctions show to be weakly dominated. Leaving them out only guides a search.

Against a given profile they are often as good as any, so a search would drift among them, to
equilibria in which bidders offer far more than their values.
"""

import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.trials import payment_slack, probe_bids
from cabne_pipeline.records.fields import Flags, Floats
from cabne_pipeline.records.strategy import BidLimits

_TRIALS = 1024


def bid_limits(problem: Problem) -> BidLimits:
    """The least and the greatest bids that are worth making.

    A bid stays on one side of its truthful amount, where crossing it never helped in a trial. It
    also meets a reserve that it can afford, and respects a budget and a buyer's cap.
    """
    bidder, domain, (lowering, raising) = problem.bidder, problem.domain, _harmless_moves(problem)
    # Only under an efficient rule is it free to take part, and so never worth staying out.
    reserves = problem.reserves * (problem.mechanism.efficient and problem.private)
    cap = min(domain.price_cap, MAX_BID) if domain.procurement else MAX_BID
    floors, ceilings = np.where(raising, MAX_BID, reserves), np.where(lowering, 0.0, cap)
    return BidLimits(bidder.truthful, floors, ceilings)


def trimmed(problem: Problem, values: Floats, bids: Floats) -> Floats:
    """For (q, d) values and their (q, r) bids, bids that did no worse in any trial."""
    return _moved(problem, _harmless_moves(problem), values, bids)


def _moved(problem: Problem, moves: Flags, values: Floats, bids: Floats) -> Floats:
    truth = problem.bidder.truthful(values)
    moved = np.where(np.where(bids > truth, moves[0], moves[1]), truth, bids)
    return problem.bidder.allowed.nearest(moved)


def _harmless_moves(problem: Problem) -> Flags:
    """(2, r): whether to lower each bid to its truthful amount, and whether to raise it to that."""
    bidder, slots = problem.bidder, problem.slots
    moves = np.zeros((2, slots), np.bool_)
    if not problem.private:
        return moves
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

    before = so_far = utilities(own)
    for side in range(2):  # Some bids may only be moved together.
        for chosen in (slice(None), *range(slots * (slots > 1))):
            if moves[side, chosen].all():
                continue
            more = moves.copy()
            more[side, chosen] = True
            after = utilities(_moved(problem, more, tried, own))
            # Among many bids, one may never win in the trials. Its move must be seen to help.
            shown = isinstance(chosen, slice) or (after > so_far + slack).any()
            if shown and (after >= before - slack).all():
                moves, so_far = more, after
    return moves
