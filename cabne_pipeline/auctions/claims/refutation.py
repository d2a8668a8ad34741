"""For each claim that a certificate relies on, a search for an auction that refutes it.

Four claims are tried where they are used instead: `anonymous` in `checker/symmetry.py`, `pieces` in
`checker/bids/declared.py`, `breakpoints` in `expectation/pieces.py`, and `prices` in
`auctions/guard.py`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.builders import payment_rule
from cabne_pipeline.auctions.claims.trial import CHANCE_SLACK, Outcome, Trial, show, trial_against
from cabne_pipeline.auctions.formats.listed import Listed
from cabne_pipeline.auctions.guard import (
    blame,
    call_plugin,
    checked_tabulate,
    claims_monotone,
    has_plugin_tabulate,
)
from cabne_pipeline.auctions.prospects import prospects_of
from cabne_pipeline.auctions.xor.allocation.market import llg_global_bidder
from cabne_pipeline.auctions.xor.core.monotone import rule_of
from cabne_pipeline.auctions.xor.core.payments import Charge, Rule
from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.auctions.xor.sale import Winners
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import PluginError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism, Scenarios
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.registry import is_built_in, one_line
from cabne_pipeline.values.correlation import own_values


class Claim(NamedTuple):
    """A property that a rule may declare, with its test. `is_made` says whether the rule claims it
    in a trial's domain. `refutation` describes the first counterexample, if there is one."""

    name: str
    meaning: str
    is_made: Callable[[Trial], bool]
    refutation: Callable[[Trial], str | None]


def check_claims(domain: Domain, mechanism: Mechanism, profile: StrategyProfile) -> None:
    """Raises a PluginError if auctions in this domain refute a claim of a plug-in."""
    if is_built_in(mechanism):
        return
    trial = trial_against(mechanism, domain, profile)
    for claim in CLAIMS:
        if claim.is_made(trial) and (fault := claim.refutation(trial)):
            raise refuted(trial, claim.name, fault)


def refuted(trial: Trial, claim: str, fault: str) -> PluginError:
    """The PluginError that reports a false claim and its counterexample."""
    return blame(
        trial.mechanism.name,
        f"declares `{claim}`, which is false in {trial.domain.name!r}: {one_line(fault)}. "
        "Correct the rule, or leave the claim out",
    )


def _under(rule: Rule, trial: Trial) -> Outcome:
    return Engine(rule, trial.mechanism.reserve)(trial.domain, trial.bids)


def _inefficient(trial: Trial) -> str | None:
    wins = _under(Rule(Charge.BID.value), trial)[0]
    if isinstance(trial.mechanism.outcome, Listed):  # The solver knows how `Listed` breaks ties.
        tied = ((wins > 0) & (wins < 1)).any(axis=(1, 2), keepdims=True)
        wins = np.where(tied & ~((trial.outcome[0] > 0) & (wins == 0)), trial.outcome[0], wins)
    return trial.difference(trial.outcome, (wins, trial.outcome[1] * wins.any(axis=2)))


def _mispriced(trial: Trial) -> str | None:
    pricing, (wins, payments) = trial.mechanism.pricing, trial.outcome
    most = (wins * trial.bids).sum(axis=2)
    if pricing == "bid":
        return trial.difference(trial.outcome, (wins, most))
    least = _under(Rule(Charge.VCG.value), trial)[1]
    if pricing == "vcg":
        return trial.difference(trial.outcome, (wins, least))
    alone = wins.sum(axis=(1, 2))[:, None] < 1 + CHANCE_SLACK
    due = np.where(alone, least, np.clip(payments, least, most))
    return trial.difference(trial.outcome, (wins, due)) or _outside_core(trial)


def _outside_core(trial: Trial) -> str | None:
    faults = []

    def inspect(winners: Winners) -> Floats:
        wins, payments = trial.run(winners.all_bids)
        untied = (wins[:, winners.bidders, winners.slots] == 1).all(axis=1)
        short = (winners.needs - payments[:, winners.bidders] @ winners.sets.T).max(axis=1)
        for row in np.flatnonzero(untied & (short > trial.slack(winners.all_bids)))[:1]:
            bids = show(winners.all_bids[row])
            faults.append(f"payments {show(payments[row])} are not in the core, at {bids}")
        return winners.vcg

    if trial.enumerable:
        payment_rule("", inspect, reserve=trial.mechanism.reserve).outcome(trial.domain, trial.bids)
    return faults[0] if faults else None


def _missplit(trial: Trial) -> str | None:
    assert trial.mechanism.split is not None
    if (rule := rule_of(trial.mechanism.split)) is None:
        return "no built-in rule divides payments in this way, so the claim cannot be tried"
    return trial.difference(trial.outcome, _under(rule, trial))


def _beaten(trial: Trial) -> str | None:
    """Seeks a bid that beats the truthful one. Each bidder is tested in a share of the auctions."""
    mechanism, domain, rng = trial.mechanism, trial.domain, np.random.default_rng(0)
    assert mechanism.dominant is not None
    for own, bidder in enumerate(domain.bidders):
        claimed = call_plugin(mechanism.name, mechanism.dominant, domain, own)
        if not (claimed and bidder.may_bid_truthfully) or domain.is_interdependent(own):
            continue
        other = trial.bids[own % len(trial.bids) :: len(domain.bidders)]
        # Half of the values follow the priors, and half cover their ranges evenly.
        values = rng.uniform(bidder.low, bidder.high, (len(other), len(bidder.values)))
        values[::2] = own_values(bidder, rng.random(values[::2].shape))
        values, honest = bidder.in_order(values), other.copy()
        honest[:, own, : bidder.shape[1]] = bidder.truthful(values)
        worth, slack = bidder.worth_at(values), trial.slack(np.maximum(other, honest))
        truth = _utilities(trial, own, worth, honest, np.zeros(len(honest)))
        gains = _utilities(trial, own, worth, other, slack) - truth
        for row in np.flatnonzero(gains > 0)[:1]:
            return (
                f"at the values {show(values[row])}, {bidder.name!r} gains {gains[row]:.3g} over "
                f"the truth by his bid in {show(other[row])}"
            )
    return None


def _utilities(trial: Trial, own: int, worth: Floats, bids: Floats, fee: Floats) -> Floats:
    """The expected utility of bidder `own` in each auction, after paying an extra `fee`."""
    domain, (wins, payments) = trial.domain, trial.run(bids)
    if domain.bidders[own].utility is None:
        won = (wins[:, own, : worth.shape[1]] * worth).sum(axis=1)
        return np.asarray(domain.sign * (won - payments[:, own]) - fee)
    ends = prospects_of(trial.mechanism, domain, own, bids, (wins, payments))
    dearer = ends._replace(prices=ends.prices + domain.sign * fee[ends.auctions])
    return np.bincount(ends.auctions, dearer.utilities(domain, own, worth), len(bids)) - fee


def _falling(trial: Trial) -> str | None:
    """Seeks a chance or payment that falls as one bid rises through many amounts, including the
    others' bids, in some of the trial's auctions."""
    domain, rng = trial.domain, np.random.default_rng(0)
    even = np.linspace(0, 2 * max(each.top_bids.max() for each in domain.bidders), 129)
    sweeps = max(len(trial.bids) // (64 * len(domain.bidders)), 1)
    for own, name in enumerate(domain.names):
        others = trial.bids[rng.integers(len(trial.bids), size=sweeps)]
        levels = np.append(even, rng.choice(trial.bids[:, own, 0], 128))
        levels = np.sort(np.hstack([np.tile(levels, (sweeps, 1)), others[:, :, 0]]))
        bids = np.repeat(others[:, None], levels.shape[-1], axis=1)
        bids[:, :, own, 0] = levels
        bids = domain.nearest_allowed(np.concatenate(bids))
        wins, payments = trial.run(bids)
        for what, amounts, slack in (
            ("chance to win", wins[:, own, 0], CHANCE_SLACK),
            ("payment", payments[:, own], trial.slack(bids)),
        ):
            highest = np.maximum.accumulate(amounts.reshape(levels.shape), axis=1).ravel()
            for row in np.flatnonzero(highest - amounts > slack)[:1]:
                return f"the {what} of {name!r} falls as his bid rises to {show(bids[row])}"
    return None


def _mistabulated(trial: Trial) -> str | None:
    rng, (groups, count, size) = np.random.default_rng(0), (2, 40, 24)
    weights = rng.random((groups, count)) / count
    for own, bidder in enumerate(trial.domain.bidders):
        slots, awards = bidder.shape[1], len(bidder.awards)
        others = rng.choice(trial.bids, (groups, count))
        others[:, :, own] = 0.0
        offered = rng.choice(trial.bids[:, own, :slots], (groups, size))
        rows = np.repeat(others[:, None], size, axis=1)
        rows[:, :, :, own, :slots] = offered[:, :, None]
        wins, payments = trial.run(rows.reshape(-1, *trial.bids.shape[1:]))
        chances = wins[:, own, :awards].reshape(groups, size, count, awards)
        plain = (
            np.einsum("gmnr,gn->gmr", chances, weights).reshape(-1, awards),
            np.einsum("gmn,gn->gm", payments[:, own].reshape(groups, size, -1), weights).ravel(),
        )
        scenarios = Scenarios(others, weights)
        won, paid = checked_tabulate(trial.mechanism, trial.domain, own, scenarios, offered)
        fast = won.reshape(-1, awards), paid.ravel()
        if fault := trial.difference(fast, plain, offered.reshape(-1, slots)):
            return f"for {bidder.name!r}, {fault}"
    return None


def _is_solvable(trial: Trial) -> bool:
    """An efficient rule needs integer programs in a large domain, which the solver refuses."""
    return trial.enumerable or not trial.mechanism.efficient


def _tabulates(trial: Trial) -> bool:
    offered = trial.mechanism.tabulate is not None and trial.domain.xor_sale
    return (offered or has_plugin_tabulate(trial.mechanism)) and _is_solvable(trial)


def _splits(trial: Trial) -> bool:
    """Whether `split` is claimed and matters: a proof uses it only where two bidders face one."""
    mechanism, domain = trial.mechanism, trial.domain
    shaped = domain.xor_sale and domain.width == 1 and llg_global_bidder(domain) is not None
    return mechanism.split is not None and mechanism.pricing == "core" and shaped


CLAIMS = (
    Claim(
        "efficient",
        "the built-in allocation, tie rule and reserve; losers pay nothing",
        lambda trial: trial.mechanism.efficient and trial.domain.xor,
        _inefficient,
    ),
    Claim(
        "pricing",
        "winners pay as declared",
        lambda trial: trial.mechanism.pricing != "other" and trial.domain.xor,
        _mispriced,
    ),
    Claim("split", "two winners divide their payment as declared", _splits, _missplit),
    Claim(
        "dominant",
        "no bid beats the truth where that is declared",
        lambda trial: trial.mechanism.dominant is not None,
        _beaten,
    ),
    Claim(
        "monotone",
        "a higher bid never wins or pays less",
        lambda trial: claims_monotone(trial.mechanism, trial.domain) and _is_solvable(trial),
        _falling,
    ),
    Claim("tabulate", "the fast path agrees with outcome", _tabulates, _mistabulated),
)
