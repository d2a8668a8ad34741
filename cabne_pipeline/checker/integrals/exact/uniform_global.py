"""Expected outcomes of a local bidder who faces a truthful global bidder with a uniform value, as
in LLG. The engine integrates over the global bid, for many local bids at once."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE, llg_global_bidder
from cabne_pipeline.auctions.xor.core.monotone import rule_of
from cabne_pipeline.auctions.xor.core.pairs import has_closed_form
from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.checker.integrals.exact.sums import ExactProblem
from cabne_pipeline.checker.integrals.outcomes import Outcomes, rounding_allowance
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import GlobalBidder, Scenarios
from cabne_pipeline.records.strategy import PiecewiseLinear, Strategy, Truthful
from cabne_pipeline.strategies.masses import bid_atoms, has_finite_bids

# Without a closed form, quadrature may be off by this share of the slack.
_QUADRATURE = 1 / 250
# Bids against one bid of the partner are tabulated in groups of this size.
_GROUP = 16
# A partner's continuum of bids is read at up to this many quantiles, and pooled into this many.
_MOST_QUANTILES, _MOST_POOLS = 2**21, 2**13


class _Pooled(NamedTuple):
    """The partner's (n, 1) bids. If they stand for a continuum, the chance to win may be off by
    `doubt`, and the rebate by `shift` times the own bid plus `bend`."""

    bids: Floats
    masses: Floats
    doubt: float = 0.0
    shift: float = 0.0
    bend: float = 0.0


def _pooled(partner: Bidder, strategy: Strategy, density: float, share: float) -> _Pooled:
    """Approximates the partner's continuum of bids by finitely many. Nearby bids are replaced by
    their mean, at an error quadratic in their distance. The errors are meant to stay well below
    this `share` of the values.

    Reading the bid at n even quantiles moves it on average by at most its total variation over 2n.
    For each unit of that, the chance to win moves by at most the density f, and the rebate by at
    most f times the own bid. The rebate's second derivative in the partner's bid is at most 2f in
    size, so pooling costs at most f times the mean squared distance. The chance is linear in that
    bid except at two kinks, each of which costs at most f/2 times one pool's mass times its mean
    distance.
    """
    count = int(min(16 / share, _MOST_QUANTILES)) + 1
    values = partner.values[0].quantile((np.arange(count) + 0.5) / count)
    bids = strategy(values[:, None])[:, 0]
    knots = strategy.axes[0] if isinstance(strategy, PiecewiseLinear) else np.zeros(0)
    path = strategy(np.union1d(knots, [partner.low[0], partner.high[0]])[:, None])[:, 0]
    shift = density * np.abs(np.diff(path)).sum() / count / 2
    edges = np.linspace(bids.min(), bids.max(), int(min(2 / share**0.5, _MOST_POOLS)) + 2)
    _, pools = np.unique(np.searchsorted(edges[1:-1], bids), return_inverse=True)
    sizes = np.bincount(pools)
    means = np.bincount(pools, bids) / sizes
    gaps = np.abs(bids - means[pools])
    kinks, bend = density * np.bincount(pools, gaps).max() / count, density * np.mean(gaps**2)
    return _Pooled(means[:, None], sizes / count, shift + kinks, shift, bend)


@attrs.frozen(eq=False)
class UniformGlobal:
    """Sums for a local bidder under a core rule, with the uniform global bid integrated out."""

    problem: ExactProblem
    name = "quadrature"

    @cached_property
    def _engine(self) -> Engine | None:
        split, reserve = self.problem.mechanism.split, self.problem.mechanism.reserve
        rule = rule_of(split) if split and self.problem.mechanism.pricing == "core" else None
        return rule and Engine(rule, reserve)

    @cached_property
    def _opponents(self) -> list[int]:
        """The index of the other local bidder, and then that of the global bidder."""
        return sorted(
            self.problem.others, key=lambda k: k == llg_global_bidder(self.problem.domain)
        )

    @property
    def applies(self) -> bool:
        """Whether the rule and both opponents' strategies have the form that these sums need."""
        problem, engine = self.problem, self._engine
        if engine is None or llg_global_bidder(problem.domain) in (None, problem.own):
            return False
        partner, (global_bidder, plays) = map(problem.others.__getitem__, self._opponents)
        uniform = (
            global_bidder.values[0].distribution == "uniform" and global_bidder.values[0].continuous
        )
        exact = has_closed_form(engine.rule) or not problem.proof
        known = isinstance(partner[1], Truthful | PiecewiseLinear) and self.density is not None
        listed = has_finite_bids(*partner) or (known and len(partner[0].values) == 1)
        return exact and uniform and isinstance(plays, Truthful) and listed

    @property
    def density(self) -> float | None:
        """The density of the global bid if it limits the curvature of the rebate, or else None."""
        assert self._engine is not None
        prior = self.problem.domain.bidders[self._opponents[1]].values[0]
        known = has_closed_form(self._engine.rule) and not self.problem.top_reserve
        return 1 / (prior.high - prior.low) if known and prior.continuous else None

    @cached_property
    def _partner(self) -> _Pooled:
        partner = self.problem.others[self._opponents[0]]
        if has_finite_bids(*partner):
            return _Pooled(*bid_atoms(*partner))
        assert self.density is not None
        return _pooled(*partner, self.density, self.problem.slack / self.problem.top_value)

    @property
    def terms(self) -> int:
        return len(self._partner.masses)

    @property
    def cost(self) -> float:
        assert self._engine is not None
        return (5.0 if has_closed_form(self._engine.rule) else 100.0) * self.terms + 100

    def __call__(self, bids: Floats, /) -> Outcomes:
        made, masses, doubt, shift, bend = self._partner
        found = self._tabulated(made.T, masses[None], bids[None])
        return found._replace(
            doubts=found.doubts + doubt, errors=found.errors + shift * bids + bend
        )

    def beside(self, partner: Floats, bids: Floats) -> Outcomes:
        """The outcomes of (q,) bids, each beside one known bid of the (q,) `partner` bids."""
        starts = np.flatnonzero(np.diff(partner, prepend=np.nan))
        places = np.arange(len(bids)) - np.repeat(starts, np.diff(starts, append=len(bids)))
        places %= _GROUP
        groups = np.cumsum(places == 0) - 1
        padded = np.zeros((groups[-1] + 1, _GROUP))
        padded[groups, places] = bids
        found = self._tabulated(partner[places == 0, None], np.ones((len(padded), 1)), padded)
        return found.take(groups * _GROUP + places)

    def _tabulated(self, partner: Floats, weights: Floats, bids: Floats) -> Outcomes:
        """The outcomes of (groups, m) bids, beside (groups, n) weighted bids of the partner."""
        problem, engine, (beside, global_bidder) = self.problem, self._engine, self._opponents
        assert engine is not None
        others, prior = (
            np.zeros((*partner.shape, 3, 1)),
            problem.domain.bidders[global_bidder].values[0],
        )
        others[:, :, beside, 0], width = partner, prior.high - prior.low
        error = 0.0 if has_closed_form(engine.rule) else _QUADRATURE * problem.slack
        scenarios = Scenarios(
            others, weights, GlobalBidder(global_bidder, prior.low, prior.high, error * width)
        )
        wins, paid = engine.tabulate(problem.domain, problem.own, scenarios, bids[..., None])
        reach = np.maximum(bids.ravel(), problem.top_value + partner.max() + problem.top_reserve)
        # The global bidder's bid may fall into a tie, or beside one of the ends of its range.
        doubts = 4 * TIE_TOLERANCE * reach / width
        errors = error + rounding_allowance(partner.shape[1], reach) + doubts * reach
        return Outcomes(wins.reshape(-1, 1), paid.ravel(), doubts, errors)
