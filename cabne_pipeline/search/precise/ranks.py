"""Recognising a one-bid rule from trial auctions. Only searches use this, never certificates."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.xor.allocation.market import bundle_reserves, has_one_winner
from cabne_pipeline.records.fields import Flags, Floats
from cabne_pipeline.records.state import State

_TRIALS = 512
# The least bid that takes part lies this share of the stakes above the reserve.
_LEAST_BID = 1e-9


class Charges(NamedTuple):
    """A rule in which the highest bid wins. The winner pays `own` times the own bid plus 1 − `own`
    times the second bid, and each loser pays `losing` times the own bid."""

    own: float
    losing: float


class Prizes(NamedTuple):
    """What each rank of the bids wins and pays. The prize is worth `slopes` · value + `fixed`.
    `pays` says whether the rank ever pays, and `least` is what the least bid pays at that rank if
    all lower bidders stay out."""

    slopes: Floats
    fixed: Floats
    pays: Flags
    least: Floats


class _Trials(NamedTuple):
    """(n, bidders) bids, (n, bidders, k) chances and (n, bidders) payments, each auction's in the
    order of falling bids."""

    bids: Floats
    wins: Floats
    payments: Floats


def common_reserve(state: State) -> float:
    """The reserve of the first bidder's bundle, which these searches require all to share."""
    return float(bundle_reserves(state.domain, state.mechanism.reserve)[0, 0])


def unless_one_item(state: State, independent: bool = True) -> str | None:
    """What the exact searches for one item need and the auction lacks, in words, or None."""
    domain = state.domain
    reserves = bundle_reserves(domain, state.mechanism.reserve)
    if not (has_one_winner(domain) if domain.plain else domain.scalar) or np.ptp(
        reserves[reserves < np.inf]
    ):
        return "one bid for each bidder, on one item"
    if domain.occasional:
        return "that everyone takes part"
    if independent and not (domain.independent and domain.private):
        return "independent private values"
    return "that nobody is held fixed" if state.settings.fixed else None


def _trials(state: State) -> _Trials:
    """Run random auctions with bids of all sizes, so that an undeclared reserve or cap shows."""
    domain, rng = state.domain, np.random.default_rng(0)
    truthful = (each.truthful(each.values[0].typical[-1:]).max() for each in domain.bidders)
    top = max(*truthful, domain.stakes)
    sizes = top * np.geomspace(1e-3, 1, _TRIALS)[:, None] ** rng.random((_TRIALS, 1))
    bids = common_reserve(state) + sizes * rng.uniform(0.01, 1, (_TRIALS, len(domain.bidders)))
    wins, payments = checked_outcome(state.mechanism, domain, bids[..., None])
    order = np.argsort(-bids, axis=1)
    return _Trials(*(a[np.arange(_TRIALS)[:, None], order] for a in (bids, wins, payments)))


def prizes(state: State) -> Prizes | None:
    """The `Prizes` of symmetric bidders, or None unless rank decides the allocation in trials."""
    trials, bidder = _trials(state), state.domain.bidders[0]
    slopes = trials.wins[0] @ bidder.worth[:, 0]
    if np.ptp(trials.wins, axis=0).max() > 1e-9 or (np.diff(slopes) > 0).any() or slopes[-1] < 0:
        return None
    count, reserve = len(slopes), common_reserve(state)
    bids = np.tri(count) * (reserve + state.domain.stakes)
    bids[:, 0] = reserve + _LEAST_BID * state.domain.stakes
    least = checked_outcome(state.mechanism, state.domain, bids[..., None])[1][:, 0]
    pays = np.asarray(trials.payments.any(axis=0))
    return Prizes(slopes, trials.wins[0] @ bidder.fixed_worth, pays, least)


def charges(state: State) -> Charges | None:
    """The `Charges` that reproduce the payments of every trial auction, or None."""
    if state.mechanism.pricing == "bid":
        return Charges(1.0, 0.0)
    bids, wins, payments = _trials(state)
    if bids.shape[1] < 2 or not np.allclose(wins[..., 0], np.arange(bids.shape[1]) == 0):
        return None
    own = float(np.median((payments[:, 0] - bids[:, 1]) / (bids[:, 0] - bids[:, 1])))
    found = Charges(round(own, 9), round(float(np.median(payments[:, 1] / bids[:, 1])), 9))
    due = found.losing * bids
    due[:, 0] = found.own * bids[:, 0] + (1 - found.own) * bids[:, 1]
    fits = (np.abs(payments - due) <= 1e-7 * bids[:, :1]).all()
    return found if fits and found.own >= 0 and 0 <= found.losing <= 1 else None
