"""Computes one bidder's ε: a bound on the gain from any bid at any value."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.assumptions import covers_all_values, peaks_at_vertices
from cabne_pipeline.checker.bids.boxes import Cover
from cabne_pipeline.checker.bids.branching import Branching, Covered
from cabne_pipeline.checker.bids.choice import cover_for
from cabne_pipeline.checker.bids.corners import Corners
from cabne_pipeline.checker.bids.dominance import against_truth
from cabne_pipeline.checker.bids.listed import beside_thresholds, every_step, step_counts
from cabne_pipeline.checker.bids.simplices import Uncoverable
from cabne_pipeline.checker.deviations import Deviations
from cabne_pipeline.checker.hints import Hints
from cabne_pipeline.checker.integrals.choice import integrals_for
from cabne_pipeline.checker.integrals.exact.method import ExactSums
from cabne_pipeline.checker.integrals.margins import (
    Margin,
    range_of_gains,
    unseen_mass,
    with_margin,
)
from cabne_pipeline.checker.integrals.outcomes import ROUNDING
from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.checker.values.cells import point_checks
from cabne_pipeline.checker.values.partners import vertex_checks
from cabne_pipeline.checker.values.rising import corner_checks
from cabne_pipeline.checker.values.supplied import Floors, has_bid_ranges, supplied_floors
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.strategy import Cellwise
from cabne_pipeline.strategies.grids import distinct_rows

# The best bids at this many values, where the loss is largest, are evaluated again with margins.
_RETRIED = 32

# Maps values and their floors (lower bounds on the played utility) to a bound on any bid's gain.
BidArgument = Callable[[Floats, Floats], Covered]
# In a proof, this share of the amounts covers the rounding of the last subtraction, with room.
_LAST_ROUNDING = 64 * ROUNDING


class Verdict(NamedTuple):
    """The checker's result: no bid gains more than `epsilon` at any value, barring bad samples.

    Attributes:
        on_scenarios: the bound on the scenarios that were summed, with no margin for sampling.
        error, witness_error: the standard errors of `epsilon` and of the largest gain `found`.
        unseen: the part of `epsilon` that allows for rare types, which samples may have missed.
    """

    epsilon: float
    on_scenarios: float
    error: float
    witness_error: float
    unseen: float
    found: Deviations
    integrals: Integrals


def check_bidder(problem: Problem, settings: CertifySettings, hints: Hints) -> Verdict | None:
    """Bounds the bidder's loss over all values and bids. Returns None if no argument applies."""
    if not covers_all_values(problem, settings):
        return None
    integrals = integrals_for(
        problem, settings, max(hints.samples, settings.replicates), hints.exact
    )
    if (bounded := bound_on_scenarios(integrals, hints)) is None:
        return None
    upper, found = bounded
    (epsilon, *errors), unseen = _with_allowances(found, upper)
    return Verdict(epsilon, upper, errors[0], errors[1], unseen, found, integrals)


def _with_allowances(found: Deviations, upper: float) -> tuple[Margin, float]:
    """The bound `upper` plus all allowances for sampling, and the part for rare types."""
    # Only the overall bound is known, so its slack over the largest gain is added to every gain
    # that contends for the margin. That margin is no guarantee; `confidence.py` gives one.
    margin = with_margin(found, np.full(len(found.gains), upper - found.gains.max()))
    mass = unseen_mass(found.payoffs)
    unseen = mass and mass * range_of_gains(found)
    return margin._replace(epsilon=margin.epsilon + unseen), unseen


def bound_on_scenarios(integrals: Integrals, hints: Hints) -> tuple[float, Deviations] | None:
    """Bounds the bidder's loss as if the scenarios were the true distribution of opposing bids.

    This is the paper's Theorem 2: the loss is at most the largest difference, over the vertices of
    the cells, between what any bid earns there and what the played bid earns. Also returns the
    deviations found on the way. Returns None if no argument applies.
    """
    problem, make_cover = integrals.problem, cover_for(integrals)
    cellwise, listing = isinstance(problem.strategy, Cellwise), _listed_bids(integrals, hints)
    by_list_alone = listing is not None and cellwise
    by_boxes = make_cover is not None and (listing is not None or problem.private)
    if not (by_list_alone or by_boxes):
        return None
    try:
        cover = make_cover() if make_cover and not by_list_alone else None
        # First find the values to check, and the least that the played bids earn there.
        started = _in_cells(integrals, hints) if cellwise else _as_supplied(integrals, cover, hints)
        if started is None:
            return None
        found, (values, floors) = started
        # Then bound what any bid earns there: from a list of bids, or else by branch and bound.
        bound_all_bids = listing
        if bound_all_bids is None:
            assert cover is not None
            bound_all_bids = partial(_branched, integrals, cover, hints, found)
        covered = bound_all_bids(values, floors)
    except Uncoverable:
        return None
    if problem.slots == 1 and isinstance(cover, Corners):
        # This raises an error if the rule claims to be monotone, and is not so at the worst bid.
        cover.try_claim(found.bids[[found.losses.argmax()]])
    # The best bids that were met on the way become the witnesses.
    found = _with_best_bids(integrals, found, values, floors, covered)
    amounts = problem.top_value + np.abs(floors).max()
    rounding = _LAST_ROUNDING * amounts if integrals.proof else 0.0
    return max(covered.upper + rounding, float(found.gains.max())), found


def _listed_bids(integrals: Integrals, hints: Hints) -> BidArgument | None:
    """An argument that tries a finite list of bids, if one applies and boxes would do worse."""
    problem = integrals.problem
    if problem.truth_is_best:
        return partial(against_truth, integrals)
    if problem.private and cover_for(integrals):
        return None
    if step_counts(integrals).prod() <= hints.most_listed:
        return partial(every_step, integrals)
    one_bid = problem.slots == 1 and problem.bidder.step is None
    if one_bid and problem.linear and problem.has_thresholds:
        return partial(beside_thresholds, integrals)
    return None


def _tried(found: Deviations, bids: Floats) -> Deviations:
    if len(bids):
        found.share(found.table(np.clip(np.nan_to_num(bids), 0, MAX_BID)))
    return found


def _in_cells(integrals: Integrals, hints: Hints) -> tuple[Deviations, Floors] | None:
    if (checks := vertex_checks(integrals.problem)) is None:
        return None
    if not peaks_at_vertices(integrals.problem):
        checks = corner_checks(integrals.payoffs, checks, hints.value_slack, hints.most_values)
    found = _tried(Deviations.as_played(integrals, checks), hints.bids)
    values, floors = found.values[found.value_of], found.floors
    if checks.rises is not None:
        # Any bid is priced at a box's best corner, and the played bid at its worst (`rising.py`).
        values, floors = values[1::2], floors[1::2] - checks.rises
    return found, _least_of(Floors(values, floors))


def _as_supplied(
    integrals: Integrals, cover: Cover | None, hints: Hints
) -> tuple[Deviations, Floors] | None:
    if cover is None or hints.grid is None or not has_bid_ranges(integrals.problem):
        return None
    checks = point_checks(integrals.problem, *hints.grid)
    found = _tried(Deviations.as_played(integrals, checks), hints.bids)
    return found, _least_of(supplied_floors(cover, found, hints))


def _least_of(given: Floors) -> Floors:
    """Keeps the least floor at each distinct value, since neighbouring cells share vertices."""
    values, index = distinct_rows(given.values)
    floors = np.full(len(values), np.inf)
    np.minimum.at(floors, index, given.floors)
    return Floors(values, floors)


def _branched(
    integrals: Integrals,
    cover: Cover,
    hints: Hints,
    found: Deviations,
    values: Floats,
    floors: Floats,
) -> Covered:
    """Bounds the gain of all bids by branch and bound. It aims low enough to leave room for the
    margin that sampling will add, which affects only how tight the bound is."""
    known, replicated = float(found.gains.max()), integrals.payoffs.sampling.blocks > 1
    margin = _with_allowances(found, known)[0].epsilon - known if replicated else 0.0
    tiers = tuple(each._replace(enough=each.enough - margin) for each in hints.tiers)
    hints = attrs.evolve(hints, tiers=tiers)
    method, cases = integrals.payoffs.method, np.zeros(len(values), np.int64)
    if isinstance(method, ExactSums) and (cells := method.partners_cells(values)).size:
        cases = distinct_rows(cells.astype(np.float64))[1]
    return Branching(integrals.problem, cover, values, floors, hints, known).run(cases)


def _with_best_bids(
    integrals: Integrals, found: Deviations, values: Floats, floors: Floats, covered: Covered
) -> Deviations:
    """Adds to the deviations the better bids that were found while all bids were being bounded."""
    worst, checks = np.argsort(-covered.gains, kind="stable")[:_RETRIED], found.checks
    if not isinstance(integrals.problem.strategy, Cellwise):  # Report these values as well.
        shown = np.vstack([checks.values[:, 0], values[worst]])
        checks, tables = point_checks(integrals.problem, shown, checks.masses), found.tables[1:]
        found = Deviations.as_played(integrals, checks)
        for table in tables:
            found.tables.append(table)
            found.share(table)
    index = distinct_rows(np.vstack([found.values, values]))[1]
    row_of = np.full(index.max() + 1, -1)
    row_of[index[: len(found.values)]] = np.arange(len(found.values))
    rows = row_of[index[len(found.values) :]]
    found.offer(rows[rows >= 0], covered.bids[rows >= 0], (covered.gains + floors)[rows >= 0])
    found.try_bids(rows[worst], covered.bids[worst])
    wanted = integrals.payoffs.method.sampled and integrals.problem.linear
    return _tried(found, covered.visited) if wanted else found
