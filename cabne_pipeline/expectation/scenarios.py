"""What one bidder's opponents may bid: as an exact finite sum where possible, else as samples."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from cabne_pipeline import registry
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation.exact import Factor, count_terms, factors_of, terms_of
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import PluginError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import GlobalBidder, Scenarios
from cabne_pipeline.records.prior import Mixture
from cabne_pipeline.records.settings import Integration
from cabne_pipeline.records.state import derived_seed
from cabne_pipeline.records.strategy import Mixed, PiecewiseConstant
from cabne_pipeline.strategies.masses import bid_atoms
from cabne_pipeline.strategies.quantiles import constant_bids
from cabne_pipeline.values import correlation as draws
from cabne_pipeline.values.models import worth_in
from cabne_pipeline.values.samplers import Sobol

# An exact sum may have this many terms for each sample that it saves.
_EXACT_PREMIUM = 4
# The share of ε that quadrature may be off by.
TOLERANCE_SHARE = 1e-3
# For sizing up a problem before its real number of samples is chosen.
PROVISIONAL_SAMPLES = 64
# A sum this short is not worth dividing among workers.
FEW_SCENARIOS = 256


def sampler_from(sampler: Any) -> Any:
    """The sampler that is registered under this name, or the argument if it is not a name."""
    if not isinstance(sampler, str):
        return sampler
    # Every round asks for the default, and the registry's checks would show in a short solve.
    return Sobol() if sampler == "sobol" else registry.build("samplers", sampler)


@attrs.frozen(kw_only=True)
class Sampling:
    """How to draw scenarios: `samples` of them, in `blocks` independent units of work.

    `tolerance` is the error allowed to quadrature, in units of value. A table keeps up to
    `kept_parts` independent estimates beside their mean. In the case of a mixture in which
    quantiles are shared, the remaining opponents get `independent_samples` samples, if that is set.
    With `whole_auctions`, every scenario has a bid of every opponent, and gives both the win
    probabilities and the payments. With `for_slopes`, a method that has slopes comes before one
    that is quicker at tables.
    """

    samples: int
    blocks: int
    seed: int
    tolerance: float
    sampler: Any = attrs.field(default="sobol", converter=sampler_from)
    integration: Integration = "auto"
    kept_parts: int = 1
    independent_samples: int | None = None
    whole_auctions: bool = False
    for_slopes: bool = False

    @property
    def draws_values(self) -> bool:
        """Whether the sampler is a `ValueSampler`, which gives values rather than points."""
        return hasattr(self.sampler, "draw_values")

    @property
    def per_block(self) -> int:
        return max(1, self.samples // self.blocks)

    def draws(self, block: int, shape: tuple[int, int]) -> Floats:
        """Uniform numbers for mixed strategies, when the sampler's points all go to values."""
        return np.random.default_rng(derived_seed(self.seed, block, 0)).random(shape)

    def points(self, block: int, dimensions: int) -> Floats:
        if not dimensions:
            return np.zeros((1, 0))
        seed = derived_seed(self.seed, block)
        points = np.asarray(self.sampler(self.per_block, dimensions, seed), dtype=np.float64)
        fits = points.ndim == 2 and points.shape[1] == dimensions and len(points)
        if not (fits and points.min() >= 0 and points.max() <= 1):
            raise PluginError(
                f"sampler {self.sampler!r} must give (n, {dimensions}) points of the unit cube"
            )
        return points


@attrs.frozen(eq=False)
class WithWorth(Scenarios):
    """Scenarios in which the bidder's awards are worth (groups, n, k) `added` more than stated."""

    added: Floats = attrs.field(kw_only=True)

    def tilted(self, award: int, least: Floats | float) -> Scenarios:
        """The scenarios reweighted by how far one award's added worth exceeds `least`."""
        return Scenarios(
            self.bids, self.weights * (self.added[..., award] - least), self.global_bidder
        )


@attrs.frozen(eq=False)
class CorrelatedGlobal(GlobalBidder):
    """A global bidder whose normal score has (groups, n) conditional `means` and this `spread`."""

    means: Floats = attrs.field(kw_only=True)
    spread: float = attrs.field(kw_only=True)


@attrs.frozen(eq=False)
class Opponents:
    """Builds the scenarios of opposing bids that one bidder faces. `choose` sets the fields.

    Attributes:
        global_bidder: the opponent whose bid is left out of the scenarios, if any.
        global_dimensions: 1 if the global bidder's bid is sampled, 0 if quadrature is used.
        absent: further opponents who are left out.
        tilt: an award, by whose added worth the scenarios are weighted.
    """

    problem: Problem
    sampling: Sampling
    global_bidder: int | None
    global_dimensions: int
    absent: tuple[int, ...] = ()
    tilt: int | None = None

    @property
    def domain(self) -> Domain:
        return self.problem.domain

    @cached_property
    def drawn(self) -> list[int]:
        return [
            index
            for index in self.problem.others
            if index not in (self.global_bidder, *self.absent)
        ]

    @cached_property
    def dimensions(self) -> int:
        """The dimension of the integral that is left to sampling."""
        values = sum(len(self.domain.bidders[index].values) for index in self.drawn)
        hidden = self.domain.model.hidden if self.domain.model else 0
        return values + hidden + self.global_dimensions + len(self.domain.occasional)

    @cached_property
    def partners(self) -> tuple[int, ...]:
        """The opponents whose bids follow from the own values when a mixture shares quantiles."""
        problem = self.problem
        indices = draws.partners_of(self.domain, problem.own)
        settled = all(
            draws.settles(problem.bidder, partner)
            and partner.participation == 1
            and not isinstance(strategy, Mixed)
            for partner, strategy in map(problem.others.__getitem__, indices)
        )
        return indices if settled and problem.private and not self.sampling.draws_values else ()

    @cached_property
    def dependence(self) -> float:
        """The probability of the case in which scenarios must be redrawn for each own value."""
        problem, correlation = self.problem, self.domain.correlation
        if self.partners and isinstance(correlation, Mixture):
            return correlation.probability
        return float(
            self.domain.modelled_worth or not draws.is_independent(self.domain, problem.own)
        )

    @cached_property
    def _may_sum(self) -> bool:
        auto = self.sampling.integration == "auto" and not self.sampling.draws_values
        return auto and self.problem.private

    @cached_property
    def summable(self) -> bool:
        """Whether an exact sum over all combinations of opposing bids may replace sampling."""
        return self._may_sum and (self.domain.independent or bool(self.partners))

    @cached_property
    def _factors(self) -> list[Factor] | None:
        """The factors of the exact sum, or None if there is none or it is too large."""
        if self.global_dimensions or not self._may_sum:
            return None
        correlation, most = self.domain.correlation, _EXACT_PREMIUM * self.sampling.samples
        if self.summable:
            return factors_of(self.problem, self.drawn, None, most)
        if isinstance(correlation, Mixture) and not self.dependence:  # The bidder is not in it.
            return factors_of(self.problem, self.drawn, correlation, most)
        return None

    @property
    def exact_terms(self) -> int | None:
        """The number of scenarios of `shared`, if they are an exact sum."""
        return None if self._factors is None else count_terms(self._factors)

    @property
    def filled_blocks(self) -> int:
        """How many of the blocks hold scenarios of `shared`."""
        if self.exact_terms is None:
            return self.sampling.blocks
        return min(1 << (self.exact_terms // FEW_SCENARIOS).bit_length(), self.sampling.blocks)

    def shared(self, block: int) -> Scenarios:
        """One block of the scenarios common to all own values. Weights sum to 1 over blocks."""
        if self._factors is not None:
            return self._summed(block, self._factors)
        if self.sampling.draws_values:
            drawn = self.from_sampler(block, [None])
        elif self.problem.private and (self.domain.independent or self.dependence):
            points = self.sampling.points(block, self.dimensions)
            drawn = self._equally_weighted(self._independent_bids(points)[None], points)
        else:  # The others are correlated among themselves, or their values affect the own worth.
            values = self.problem.bidder.low[None]  # Any would do.
            drawn = self.given(block, values, self.points_given_values(block))
        if self.tilt is None:
            return drawn
        assert isinstance(drawn, WithWorth)
        return drawn.tilted(self.tilt, self.domain.added_worth(self.problem.own)[0, self.tilt])

    def points_given_values(self, block: int) -> Floats:
        """The uniform numbers for `given`. The first is for a sampled global bid, and the last
        ones decide who stays away."""
        extra = self.global_dimensions + len(self.domain.occasional)
        return self.sampling.points(
            block, draws.given_dimensions(self.domain, self.problem.own) + extra
        )

    def given(self, block: int, values: Floats, points: Floats) -> Scenarios:
        """A group of scenarios for each of the (q, d) own values, drawn conditionally on it."""
        columns = slice(self.global_dimensions, -len(self.domain.occasional) or None)
        states = draws.states_given(self.domain, self.problem.own, values, points[:, columns])
        return self.in_states(block, states, points)

    def _independent_bids(self, points: Floats) -> Floats:
        bids = np.zeros((len(points), len(self.domain.bidders), self.domain.width))
        column = self.global_dimensions
        for index in self.drawn:
            bidder = self.domain.bidders[index]
            strategy = self.problem.profile[bidder.name]
            if bidder.sorted_values and not isinstance(strategy, Mixed):
                points, own = points.copy(), slice(column, column + len(bidder.values))
                points[:, own] = bidder.in_order(points[:, own])
            if isinstance(strategy, Mixed) or bidder.rows:  # One coordinate picks the bid.
                made, masses = bid_atoms(bidder, strategy)
                picks = np.searchsorted(np.cumsum(masses[:-1]), points[:, column], side="right")
                bids[:, index, : strategy.shape[1]] = made[picks]
            elif isinstance(strategy, PiecewiseConstant):
                constant_bids(bidder, strategy, points, column, bids, index)
            else:
                values = [p.quantile(points[:, column + k]) for k, p in enumerate(bidder.values)]
                bids[:, index, : strategy.shape[1]] = strategy(np.stack(values, axis=1))
            column += len(bidder.values)
        return bids

    def in_states(self, block: int, states: Floats, points: Floats) -> Scenarios:
        """The scenarios for the (groups, n) states that were drawn from the n `points`."""
        rows, profile, lots = states.reshape(-1, states.shape[-1]), self.problem.profile, None
        if profile.mixed:
            lots = self.sampling.draws(block, (states.shape[1], len(profile)))
            lots = np.tile(lots, (len(states), 1))
        bids = profile.bids(self.domain, rows, self.problem.own, lots)
        drawn = self._equally_weighted(bids.reshape(*states.shape[:2], *bids.shape[1:]), points)
        if drawn.global_bidder and not draws.is_independent(
            self.domain, drawn.global_bidder.bidder
        ):
            means, spread = draws.score_given_rest(
                self.domain, drawn.global_bidder.bidder, self.problem.own, states
            )
            fields = attrs.asdict(drawn.global_bidder, recurse=False)
            return attrs.evolve(
                drawn, global_bidder=CorrelatedGlobal(**fields, means=means, spread=spread)
            )
        if self.problem.private:
            return drawn
        own = self.problem.own
        stated = self.problem.bidder.worth_at(states[..., self.domain.value_columns[own]])
        added = worth_in(self.domain, own, states) - stated
        return WithWorth(drawn.bids, drawn.weights, drawn.global_bidder, added=added)

    def _equally_weighted(self, bids: Floats, points: Floats) -> Scenarios:
        weights = np.full(bids.shape[:2], 1 / (len(points) * self.sampling.blocks))
        quantiles = np.broadcast_to(points[:, 0], weights.shape) if self.global_dimensions else None
        attendance = points[:, points.shape[1] - len(self.domain.occasional) :]
        bids = self.domain.nearest_allowed(bids)
        bids = self.domain.with_absences(bids, attendance, present=self.problem.own)
        return Scenarios(bids, weights, self.global_bidder_at(quantiles))

    def global_bidder_at(self, quantiles: Floats | None) -> GlobalBidder | None:
        if self.global_bidder is None:
            return None
        prior = self.domain.bidders[self.global_bidder].values[0]
        tolerance = self.sampling.tolerance * (prior.high - prior.low)
        return GlobalBidder(self.global_bidder, prior.low, prior.high, tolerance, quantiles)

    def _summed(self, block: int, factors: list[Factor]) -> Scenarios:
        stop = self.exact_terms if block < self.filled_blocks else 0
        terms = terms_of(factors, np.arange(block, stop, self.filled_blocks))
        bids = np.zeros((1, len(terms.masses), len(self.domain.bidders), self.domain.width))
        for index, made in terms.bids.items():
            bids[0, :, index, : made.shape[1]] = made
        return Scenarios(bids, terms.masses[None], self.global_bidder_at(None))

    def from_sampler(self, block: int, own_values: Sequence[Floats | None]) -> Scenarios:
        sampler, blocks = self.sampling.sampler, self.sampling.blocks
        count, seed = self.sampling.per_block, derived_seed(self.sampling.seed, block)
        drawn = [
            sampler.draw_values(self.domain, self.problem.own, v, count, seed) for v in own_values
        ]
        shape = (count, self.domain.value_columns[-1].stop)
        for values, weights in drawn:
            fits = np.shape(values) == shape and np.shape(weights) == (count,)
            if not (
                fits and np.isfinite(values).all() and np.all(weights * np.isfinite(weights) >= 0)
            ):
                raise PluginError(
                    f"sampler {sampler!r} must give finite {shape} values and {count} weights ≥ 0"
                )
        values, weights = (np.array(part, dtype=np.float64) for part in zip(*drawn, strict=True))
        for own, group in zip(own_values, values, strict=True):
            mine = self.problem.bidder.low if own is None else own
            group[:, self.domain.value_columns[self.problem.own]] = mine
        attendance = np.random.default_rng(derived_seed(seed))
        found = self.in_states(
            block, values, attendance.random((count, len(self.domain.occasional)))
        )
        return attrs.evolve(found, weights=weights / (count * blocks))
