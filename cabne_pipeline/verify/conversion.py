"""Makes a profile piecewise constant, as the paper's Theorem 2 requires."""

from collections.abc import Sequence

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE, has_one_winner
from cabne_pipeline.checker.assumptions import failed_assumptions
from cabne_pipeline.checker.integrals.choice import verification_payoffs, why_no_proof
from cabne_pipeline.heuristics.sizes import BID_STEP
from cabne_pipeline.records.bidder import GRID_VALUES, Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Flags, Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import Link
from cabne_pipeline.records.strategy import (
    Cellwise,
    Formula,
    PiecewiseConstant,
    PiecewiseLinear,
    Strategy,
    Truthful,
)
from cabne_pipeline.strategies.allowed import rounded_to_allowed, with_allowed_bids
from cabne_pipeline.strategies.cells import convert, scattered, with_small_steps
from cabne_pipeline.strategies.inspection import is_truthful, tabulated
from cabne_pipeline.strategies.masses import has_finite_bids
from cabne_pipeline.strategies.mirroring import mirrored, still_holding, symmetric_copies
from cabne_pipeline.verify.dominance import stays_truthful
from cabne_pipeline.verify.sizes import grids_for, most_cells

# Points on each axis of the table that stands for a function of two values, and of three.
_TABLE_POINTS = {2: 129, 3: 33}
# The cells on each axis in a large auction, by the number of values. Each cell's bid is priced.
_LARGE_CELLS = {1: 1024, 2: 96, 3: 24}


@attrs.frozen
class Conversion:
    """Converts a profile's strategies to piecewise constant ones, which can be certified.

    A strategy stays as it is if it is piecewise constant, held fixed, or truthful where that is
    dominant. Symmetric copies follow their representatives. Each `level` doubles the cells.

    With `tables`, truthful strategies and tables stay too, and a function of several values becomes
    a fine table. A strategy is still converted if that changes none of its bids.
    """

    domain: Domain
    mechanism: Mechanism
    settings: CertifySettings
    links: Sequence[Link]
    level: int = 0
    tables: bool = False

    def __call__(self, profile: StrategyProfile) -> StrategyProfile:
        profile = rounded_to_allowed(self.domain, profile)
        if self.settings.proof:
            for tables in dict.fromkeys([self.tables, False]):
                provable = attrs.evolve(self, tables=tables)._converted(profile, prove=True)
                if why_no_proof(self.domain, self.mechanism, provable, self.settings.fixed) is None:
                    return provable
        return self._converted(profile, prove=False)

    def _converted(self, profile: StrategyProfile, prove: bool) -> StrategyProfile:
        free, honest = {}, {}
        for index, bidder in enumerate(self.domain.bidders):
            strategy, truth = profile[bidder.name], bidder.truthful
            if bidder.name in self.settings.fixed or isinstance(strategy, Cellwise):
                continue
            problem = Problem(self.domain, self.mechanism, profile, index)
            if is_truthful(bidder, strategy) and stays_truthful(problem, prove):
                honest[bidder.name] = strategy if strategy == truth else truth
            elif not self.tables or has_finite_bids(bidder, strategy):
                free[bidder.name] = index
            elif isinstance(strategy, Formula) and is_truthful(bidder, strategy):
                honest[bidder.name] = truth
            elif isinstance(strategy, Formula):
                free[bidder.name] = index
        profile = profile.replace(honest)
        # An estimate needs no cells, but a table is still converted if bids come in steps.
        if failed_assumptions(self.domain, self.mechanism, profile, self.settings):
            free = {
                name: k for name, k in free.items() if self._has_lines_between_steps(profile, k)
            }
        if not free:
            return profile
        links = still_holding((link for link in self.links if link.representative in free), profile)
        copying = symmetric_copies(links)
        representatives = {
            name: with_allowed_bids(self.domain.bidders[index], self._safe(profile, index))
            for name, index in free.items()
            if name not in copying
        }
        # Trial auctions against the new bids may refute a dominance that they suggested before.
        return self._converted(mirrored(profile, links, representatives), prove)

    def _has_lines_between_steps(self, profile: StrategyProfile, index: int) -> bool:
        bidder = self.domain.bidders[index]
        table = isinstance(profile[bidder.name], PiecewiseLinear)
        return bidder.step is not None and table and len(bidder.values) <= GRID_VALUES

    def _safe(self, profile: StrategyProfile, index: int) -> Strategy:
        """The converted strategy, in which a cell that does not overbid at its centre overbids
        nowhere. A slight overbid may cost much, because a utility can be infinitely steep at a
        payoff of zero, and a correlated partner can make the same overbid."""
        problem = Problem(self.domain, self.mechanism, profile, index)
        bidder, cells = problem.bidder, self._cells(profile, index)
        risky = not problem.linear and problem.private and self.mechanism.pricing != "other"
        if not (risky and self.domain.xor and isinstance(cells, PiecewiseConstant)):
            return cells
        sign, partition = self.domain.sign, cells.partition
        worst = (sign * bidder.worth_at(partition.vertices)).min(axis=1)
        gaining = (
            sign * (cells.bids - bidder.worth_at(partition.centres))
            <= TIE_TOLERANCE * problem.top_value
        )
        bids = np.where(gaining, sign * np.minimum(sign * cells.bids, worst), cells.bids)
        return attrs.evolve(cells, bids=bids)

    def _cells(self, profile: StrategyProfile, index: int) -> Strategy:
        problem, settings = Problem(self.domain, self.mechanism, profile, index), self.settings
        assert settings.epsilon is not None
        payoffs = verification_payoffs(problem, settings)
        bidder, strategy = problem.bidder, problem.strategy
        smooth = bidder.step is None and all(prior.continuous for prior in bidder.values)
        if self.tables and smooth and (points := _TABLE_POINTS.get(len(bidder.values))):
            return tabulated(bidder, strategy, points)
        usual = _LARGE_CELLS[len(bidder.values)] if problem.large else None
        count = settings.cells or usual or grids_for(payoffs, settings.epsilon).cells
        count = round(count * 2 ** (self.level / len(bidder.values)))
        even = settings.cells is not None or problem.large or not self.domain.plain
        crowd = 1 if even else len(self.domain.bidders) // len(self.domain.goods)
        cells = convert(bidder, strategy, count, settings.conversion or "centre", crowd)
        chosen = settings.cells is not None or settings.conversion == "corner"
        if problem.large:
            varied = smooth and len(bidder.values) > 1 and settings.conversion is None
            return scattered(bidder, strategy, cells) if varied else cells
        if chosen or bidder.values[0].atoms is not None or not has_one_winner(self.domain):
            return cells
        step, most = BID_STEP * settings.epsilon / 2**self.level, most_cells(payoffs) << self.level

        def matters(first: Floats, last: Floats) -> Flags:
            """Nobody gains much by outbidding a cell that is hardly ever played."""
            masses = bidder.values[0].cdf(last) - bidder.values[0].cdf(first)
            return np.asarray(masses * problem.top_value * len(profile) > step)

        return with_small_steps(cells, strategy, step, most, payoffs.reserves.tolist(), matters)


def may_differ(bidder: Bidder, given: Strategy, certified: Strategy) -> bool:
    """Whether the `certified` strategy might differ from the `given` one at any possible value."""
    if certified is given or (isinstance(given, Truthful) and certified == given):
        return False
    if not has_finite_bids(bidder, given):
        return True
    atoms = [prior.atoms for prior in bidder.values if prior.atoms is not None]
    values = bidder.rows.values if bidder.rows else bidder.in_order(grid_points(atoms))
    return not np.array_equal(bidder.allowed.nearest(given(values)), certified(values))
