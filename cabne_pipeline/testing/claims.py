"""A finding for each property that a mechanism declares."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import attrs
import numpy as np

from cabne_pipeline.auctions.claims.refutation import CLAIMS
from cabne_pipeline.auctions.claims.trial import Trial
from cabne_pipeline.auctions.guard import checked_prices
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.bids.declared import declared_pieces
from cabne_pipeline.checker.bids.simplices import Uncoverable
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.expectation.pieces import MOST_BIDS, pieces_of
from cabne_pipeline.expectation.scenarios import Sampling
from cabne_pipeline.records.bidder import Bundle
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism, Scenarios
from cabne_pipeline.records.profile import truthful
from cabne_pipeline.testing.report import Finding, finding

_PIECE_SCENARIOS = 64


def findings_on_claims(mechanism: Mechanism, trials: Sequence[Trial]) -> Iterator[Finding]:
    """Tests each property that the mechanism declares on the trial auctions."""
    for claim in CLAIMS:
        if made := list(filter(claim.is_made, trials)):
            yield finding(claim.name, claim.meaning, claim.refutation, made)
    if mechanism.anonymous:
        yield finding("anonymous", "renaming and reordering change nothing", _not_anonymous, trials)
    if mechanism.prices is not None:
        yield finding("prices", "they average to the payments", _inconsistent, trials)
    few = [each for each in trials if min(b.shape[1] for b in each.domain.bidders) <= MOST_BIDS]
    if mechanism.breakpoints is not None and few:
        yield finding(
            "breakpoints", "outcomes change their form nowhere else", _missing_breakpoint, few
        )
    if mechanism.pieces is not None:
        sales = [each for each in trials if each.domain.xor_sale]
        yield finding("pieces", "a winner's payment is affine on each", _missing_piece, sales)


def _inconsistent(trial: Trial) -> None:
    """Checks that prices average to the payments. `checked_prices` raises if they do not."""
    name, prices = trial.mechanism.name, trial.mechanism.prices
    assert prices is not None
    checked_prices(name, prices, trial.domain, trial.bids, *trial.outcome)


def _not_anonymous(trial: Trial) -> str | None:
    """Tests anonymity: the outcome must be equivalent after rotating the bidders by one place,
    reversing each bidder's bundles, and reversing the goods' names."""
    domain, count = trial.domain, len(trial.domain.bidders)
    if not domain.plain:
        return _depends_on_places(trial)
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
        for part in (slice(len(old.bundles)), slice(len(old.bundles), len(old.awards))):
            slots[place, part] = slots[place, part][::-1].copy()
    moved = (slice(None), sources[:, None], slots)
    image = Trial(trial.mechanism, Domain(bidders, name=domain.name))
    original = Trial(trial.mechanism, Domain(domain.bidders, name=domain.name))
    (wins, payments), bids = original.run(trial.bids), trial.bids[moved]
    fault = trial.difference(image.run(bids), (wins[moved], payments[:, sources]), bids)
    return fault and f"with each bidder moved on by one place, {fault}"


def _depends_on_places(trial: Trial) -> str | None:
    """Tests anonymity by rotating the bidders. Only plain bidders' bundles are ever reordered."""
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


def _missing_breakpoint(trial: Trial) -> None:
    """Tests the declared breakpoints. `pieces_of` raises if it finds a fault in them."""
    for own in range(len(trial.domain.bidders)):
        problem = Problem(trial.domain, trial.mechanism, truthful(trial.domain), own)
        if problem.slots <= MOST_BIDS:
            others = trial.bids.copy()
            others[:, problem.own] = 0
            pieces_of(problem, Scenarios(others[None], np.ones((1, len(others)))), checked=2**14)


def _missing_piece(trial: Trial) -> None:
    """Tests that payments are affine on the declared pieces. `declared_pieces` raises if not."""
    sampling = Sampling(
        samples=_PIECE_SCENARIOS, blocks=2, seed=0, tolerance=0, whole_auctions=True
    )
    for own in range(len(trial.domain.bidders)):
        problem = Problem(trial.domain, trial.mechanism, truthful(trial.domain), own)
        with suppress(Uncoverable):  # The claim may be true, and still give no bound.
            for block in Payoffs(problem, sampling).method.filled():
                declared_pieces(block)
