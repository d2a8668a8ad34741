"""What trial auctions show of a rule for one bid each. They only choose a search."""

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
    """The highest bid wins. The winner pays `own` times his bid and the rest of the next highest,
    and a loser pays `losing` times his bid."""

    own: float
    losing: float


class Prizes(NamedTuple):
    """By rank: what it brings is worth `slopes` times the value, plus `fixed`; whether it ever
    `pays`; and what the `least` bid pays there, if all who would bid less stay out."""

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
    return float(bundle_reserves(state.domain, state.mechanism.reserve)[0, 0])


def unmet_condition(state: State, independent: bool = True) -> str | None:
    domain = state.domain
    reserves = bundle_reserves(domain, state.mechanism.reserve)
    if not (has_one_winner(domain) if domain.plain else domain.scalar) or np.ptp(
        reserves[reserves < np.inf]
    ):
        return "one bid for each bidder, on one item"
    if independent and not (domain.independent and domain.private):
        return "independent private values"
    return "that nobody is held fixed" if state.settings.fixed else None


def _trials(state: State) -> _Trials:
    """Bids above the reserve, and of all sizes: an undeclared reserve or cap must show."""
    domain, rng = state.domain, np.random.default_rng(0)
    truthful = (each.truthful(each.values[0].typical[-1:]).max() for each in domain.bidders)
    top = max(*truthful, domain.stakes)
    sizes = top * np.geomspace(1e-3, 1, _TRIALS)[:, None] ** rng.random((_TRIALS, 1))
    bids = common_reserve(state) + sizes * rng.uniform(0.01, 1, (_TRIALS, len(domain.bidders)))
    wins, payments = checked_outcome(state.mechanism, domain, bids[..., None])
    order = np.argsort(-bids, axis=1)
    return _Trials(*(a[np.arange(_TRIALS)[:, None], order] for a in (bids, wins, payments)))


def prizes(state: State) -> Prizes | None:
    """Those of bidders who are all alike, if the order of their bids settles the chances."""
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
    """Those that fit every trial, if any do."""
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
