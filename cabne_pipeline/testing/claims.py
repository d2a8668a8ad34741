"""A check for each property that a mechanism may declare."""

from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from cabne_pipeline.auctions import rules
from cabne_pipeline.auctions.builders import payment_rule
from cabne_pipeline.auctions.formats.listed import Listed
from cabne_pipeline.auctions.guard import call_plugin, checked_prices, checked_tabulate
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.sale import Winners
from cabne_pipeline.expectation.pieces import MOST_BIDS, pieces_of
from cabne_pipeline.records.bidder import Bundle
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism, Scenarios
from cabne_pipeline.records.profile import truthful
from cabne_pipeline.testing.report import Finding, finding
from cabne_pipeline.testing.trial import TOLERANCE, Trial, show


def check_claims(mechanism: Mechanism, trials: Sequence[Trial]) -> Iterator[Finding]:
    xor = [each for each in trials if each.domain.xor]
    if mechanism.efficient and xor:
        claim = "the built-in allocation, tie rule and reserve; losers pay nothing"
        yield finding("efficient", claim, _inefficient, xor)
    if mechanism.pricing != "other" and xor:
        yield finding("pricing", f"{mechanism.pricing!r}, as declared", _mispriced, xor)
    if mechanism.anonymous:
        yield finding("anonymous", "renaming and reordering change nothing", _partial, trials)
    if mechanism.prices is not None:
        yield finding("prices", "they average to the payments", _inconsistent, trials)
    few = [each for each in trials if min(b.shape[1] for b in each.domain.bidders) <= MOST_BIDS]
    if mechanism.breakpoints is not None and few:
        yield finding("breakpoints", "outcomes change their form nowhere else", _unannounced, few)
    if mechanism.dominant is not None:
        yield finding("dominant", "no bid beats the truth where that is declared", _beaten, trials)
    # Only the solver reads the last two claims, and only in XOR sales that it can enumerate.
    solvable = [each for each in trials if each.enumerable and each.domain.xor_sale]
    if mechanism.monotone and (simple := [each for each in solvable if each.domain.width == 1]):
        yield finding("monotone", "a higher bid never wins or pays less", _falling, simple)
    if mechanism.tabulate is not None and solvable:
        yield finding("tabulate", "the fast path agrees with outcome", _mistabulated, solvable)


def _inefficient(trial: Trial) -> str | None:
    wins = rules.first_price(trial.mechanism.reserve).outcome(trial.domain, trial.bids)[0]
    if isinstance(trial.mechanism.outcome, Listed):  # The solver knows its own rule for ties.
        tied = ((wins > 0) & (wins < 1)).any(axis=(1, 2), keepdims=True)
        wins = np.where(tied & ~((trial.outcome[0] > 0) & (wins == 0)), trial.outcome[0], wins)
    return trial.difference(trial.outcome, (wins, trial.outcome[1] * wins.any(axis=2)))


def _inconsistent(trial: Trial) -> None:
    """The guard raises if anything is wrong."""
    checked_prices(trial.mechanism, trial.domain, trial.bids, *trial.outcome)


def _mispriced(trial: Trial) -> str | None:
    pricing, reserve = trial.mechanism.pricing, trial.mechanism.reserve
    wins, payments = trial.outcome
    least = rules.vcg(reserve).outcome(trial.domain, trial.bids)[1]
    most = (wins * trial.bids).sum(axis=2)
    if pricing != "core":
        return trial.difference(trial.outcome, (wins, most if pricing == "bid" else least))
    alone = wins.sum(axis=(1, 2))[:, None] < 1 + TOLERANCE
    due = np.where(alone, least, np.clip(payments, least, most))
    return trial.difference(trial.outcome, (wins, due)) or _outside_core(trial)


def _outside_core(trial: Trial) -> str | None:
    faults = []

    def inspect(winners: Winners) -> Floats:
        wins, payments = trial.run(winners.all_bids)
        untied = (wins[:, winners.bidders, winners.slots] == 1).all(axis=1)
        short = winners.needs - payments[:, winners.bidders] @ winners.sets.T > trial.slack
        for row in np.flatnonzero(untied & short.any(axis=1))[:1]:
            bids = show(winners.all_bids[row])
            faults.append(f"payments {show(payments[row])} are not in the core, at {bids}")
        return winners.vcg

    if trial.enumerable:
        payment_rule("", inspect, reserve=trial.mechanism.reserve).outcome(trial.domain, trial.bids)
    return faults[0] if faults else None


def _partial(trial: Trial) -> str | None:
    """Moves each bidder on by one place, reverses his bundles, and reverses the goods' names."""
    domain, count = trial.domain, len(trial.domain.bidders)
    if not domain.plain:
        return _partial_to_places(trial)
    by_name = isinstance(trial.mechanism.reserve, Mapping)
    goods = dict(zip(domain.goods, domain.goods[:: 1 if by_name else -1], strict=True))

    def renamed(bundles: tuple[Bundle, ...]) -> list[list[str]]:
        return [[goods[good] for good in bundle] for bundle in reversed(bundles)]

    bidders, slots = [], np.tile(np.arange(domain.width), (count, 1))
    sources = np.roll(np.arange(count), 1)
    for place, source in enumerate(sources):
        old = domain.bidders[source]
        bidders.append(
            attrs.evolve(
                old,
                name=domain.names[place],
                bundles=renamed(old.bundles),
                values=old.values[::-1],
                extra_bundles=renamed(old.extra_bundles),
            )
        )
        for part in (slice(len(old.bundles)), slice(len(old.bundles), len(old.bid_bundles))):
            slots[place, part] = slots[place, part][::-1].copy()
    moved = (slice(None), sources[:, None], slots)
    image = Trial(trial.mechanism, Domain(bidders, name=domain.name))
    wins, payments = Trial(trial.mechanism, Domain(domain.bidders, name=domain.name)).run(
        trial.bids
    )
    bids = trial.bids[moved]
    fault = trial.difference(image.run(bids), (wins[moved], payments[:, sources]), bids)
    return fault and f"with each bidder moved on by one place, {fault}"


def _partial_to_places(trial: Trial) -> str | None:
    """Only a plain bidder's bundles are ever reordered, so this just moves the bidders on."""
    domain, sources = trial.domain, np.roll(np.arange(len(trial.domain.bidders)), 1)
    bidders = [
        attrs.evolve(domain.bidders[k], name=n) for k, n in zip(sources, domain.names, strict=True)
    ]
    image = Trial(
        trial.mechanism, attrs.evolve(domain, bidders=bidders, correlation=None, model=None)
    )
    (wins, payments), bids = trial.outcome, trial.bids[:, sources]
    fault = trial.difference(image.run(bids), (wins[:, sources], payments[:, sources]), bids)
    return fault and f"with each bidder moved on by one place, {fault}"


def _problems(trial: Trial) -> Iterator[Problem]:
    for own in range(len(trial.domain.bidders)):
        yield Problem(trial.domain, trial.mechanism, truthful(trial.domain), own)


def _unannounced(trial: Trial) -> None:
    """Cutting the bids into pieces raises if anything is wrong."""
    for problem in _problems(trial):
        if problem.slots <= MOST_BIDS:
            others = trial.bids.copy()
            others[:, problem.own] = 0
            pieces_of(problem, Scenarios(others[None], np.ones((1, len(others)))), checked=2**14)


def _beaten(trial: Trial) -> str | None:
    claim, rng = trial.mechanism.dominant, np.random.default_rng(0)
    assert claim is not None
    for problem in _problems(trial):
        claimed = call_plugin(trial.mechanism.name, claim, trial.domain, problem.own)
        if not (claimed and problem.bidder.may_bid_truthfully):
            continue
        bidder, honest = problem.bidder, trial.bids.copy()
        values = bidder.in_order(
            rng.uniform(bidder.low, bidder.high, (len(honest), bidder.shape[0]))
        )
        honest[:, problem.own, : problem.slots] = bidder.truthful(values)
        (wins, paid), (truly, due) = problem.outcomes(trial.bids), problem.outcomes(honest)
        gains = (problem.worth_at(values) * (wins - truly)).sum(axis=1) - paid + due
        for row in np.flatnonzero(gains > trial.slack)[:1]:
            return (
                f"at the values {show(values[row])}, {bidder.name!r} gains {gains[row]:.3g} over "
                f"the truth by his bid in {show(trial.bids[row])}"
            )
    return None


def _falling(trial: Trial) -> str | None:
    claim = trial.mechanism.monotone
    if callable(claim) and not claim(trial.domain):
        return None
    # Sixteenths of the range meet the rounded bids, and so make ties.
    top = float(trial.bids.max())
    levels = np.union1d(np.arange(49) / 16 * trial.domain.scale, np.linspace(0, top, 400))
    for bidder, name in enumerate(trial.domain.names):
        bids = np.repeat(trial.bids[:40, None], len(levels), axis=1)
        bids[:, :, bidder, 0] = levels
        wins, payments = trial.run(bids.reshape(-1, *bids.shape[2:]))
        for what, amounts, slack in (
            ("chance to win", wins[:, bidder, 0], TOLERANCE),
            ("payment", payments[:, bidder], trial.slack),
        ):
            amounts = amounts.reshape(bids.shape[:2])
            if len(falls := np.argwhere(np.maximum.accumulate(amounts, axis=1) - amounts > slack)):
                return f"the {what} of {name!r} falls as his bid rises to {show(bids[*falls[0]])}"
    return None


def _mistabulated(trial: Trial) -> str | None:
    groups, count, size = 2, 40, 24
    weights = np.random.default_rng(0).random((groups, count)) / count
    for bidder, each in enumerate(trial.domain.bidders):
        slots = len(each.bid_bundles)
        others = trial.bids[-groups * count :].reshape(groups, count, *trial.bids.shape[1:]).copy()
        others[:, :, bidder] = 0.0
        own = trial.bids[: groups * size, bidder, :slots].reshape(groups, size, slots).copy()
        rows = np.repeat(others[:, None], size, axis=1)
        rows[:, :, :, bidder, :slots] = own[:, :, None]
        wins, payments = trial.run(rows.reshape(-1, *trial.bids.shape[1:]))
        chances = wins[:, bidder, :slots].reshape(groups, size, count, slots)
        plain = (
            np.einsum("gmnr,gn->gmr", chances, weights).reshape(-1, slots),
            np.einsum("gmn,gn->gm", payments[:, bidder].reshape(groups, size, -1), weights).ravel(),
        )
        scenarios = Scenarios(others, weights)
        won, paid = checked_tabulate(trial.mechanism, trial.domain, bidder, scenarios, own)
        fast = won.reshape(-1, slots), paid.ravel()
        if fault := trial.difference(fast, plain, own.reshape(-1, slots)):
            return f"for {each.name!r}, {fault}"
    return None
