"""What one bidder's opponents may bid: as an exact finite sum where possible, else as samples."""

from collections.abc import Sequence
from functools import cached_property
from itertools import starmap
from math import prod
from typing import Any

import attrs
import numpy as np

from cabne_pipeline import registry
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import PluginError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Rival, Scenarios
from cabne_pipeline.records.prior import GaussianCopula, Mixture
from cabne_pipeline.records.settings import Integration
from cabne_pipeline.records.state import derived_seed
from cabne_pipeline.records.strategy import Mixed, PiecewiseConstant
from cabne_pipeline.strategies.masses import bid_atoms, has_finite_bids
from cabne_pipeline.strategies.quantiles import constant_bids
from cabne_pipeline.values import correlation as draws

# An exact sum may have this many terms for each sample that it saves.
_EXACT_PREMIUM = 4
# The share of ε that quadrature may be off by.
TOLERANCE_SHARE = 1e-3
# For sizing up a problem before its real number of samples is chosen.
PROVISIONAL_SAMPLES = 64
# A sum this short is not worth dividing among workers.
FEW_SCENARIOS = 256


def _sampler(sampler: Any) -> Any:
    return registry.build("samplers", sampler) if isinstance(sampler, str) else sampler


@attrs.frozen(kw_only=True)
class Sampling:
    """`samples` scenarios in `blocks` independent parts, which are also the units of work.

    `tolerance` is the error allowed to quadrature, in units of value. A table keeps up to
    `kept_parts` independent estimates beside their mean.
    """

    samples: int
    blocks: int
    seed: int
    tolerance: float
    sampler: Any = attrs.field(default="sobol", converter=_sampler)
    integration: Integration = "auto"
    kept_parts: int = 1

    @property
    def draws_values(self) -> bool:
        """Is the sampler a `ValueSampler`, which gives values rather than points?"""
        return hasattr(self.sampler, "draw_values")

    @property
    def per_block(self) -> int:
        return max(1, self.samples // self.blocks)

    def draws(self, block: int, shape: tuple[int, int]) -> Floats:
        """For mixed strategies, where the points are taken up by the values."""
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
class Opponents:
    """The scenarios of a problem. `choose` decides the fields.

    Attributes:
        rival: the opponent whose bid is left out of the scenarios, if any.
        rival_dimensions: 1 if he takes a coordinate of the samples, 0 if quadrature takes him.
        summable: may an exact sum stand in for samples?
    """

    problem: Problem
    sampling: Sampling
    rival: int | None
    rival_dimensions: int
    summable: bool

    @property
    def domain(self) -> Domain:
        return self.problem.domain

    @cached_property
    def drawn(self) -> list[int]:
        return [index for index in self.problem.others if index != self.rival]

    @cached_property
    def dimensions(self) -> int:
        """Of the integral that is left to sampling."""
        return self._count_values(self.drawn) + self.rival_dimensions

    def _count_values(self, bidders: Sequence[int]) -> int:
        return sum(len(self.domain.bidders[index].values) for index in bidders)

    @cached_property
    def dependence(self) -> float:
        """The probability of the case in which the opponents' values depend on one's own."""
        if draws.is_independent(self.domain, self.problem.own):
            return 0.0
        correlation = self.domain.correlation
        if isinstance(correlation, Mixture) and not self.sampling.draws_values:
            return correlation.probability
        return 1.0

    @cached_property
    def _atoms(self) -> list[tuple[Floats, Floats]] | None:
        """Each opponent's bids and their masses, if the sum over all of them is small enough."""
        drawn = [pair for index, pair in self.problem.others.items() if index != self.rival]
        if not self.summable or self.rival_dimensions or not all(starmap(has_finite_bids, drawn)):
            return None
        constant = [each for _, each in drawn if isinstance(each, PiecewiseConstant)]
        most = _EXACT_PREMIUM * self.sampling.samples
        # Counting first bids is quick, and mostly shows that the sum is too large.
        if prod(len(np.unique(each.bids[:, 0])) for each in constant) > most:
            return None
        atoms = list(starmap(bid_atoms, drawn))
        return atoms if prod(len(masses) for _, masses in atoms) <= most else None

    @property
    def exact_terms(self) -> int | None:
        """The number of scenarios of `shared`, if they are an exact sum."""
        return None if self._atoms is None else prod(len(masses) for _, masses in self._atoms)

    @property
    def filled_blocks(self) -> int:
        """How many of the blocks hold scenarios of `shared`."""
        return 1 if (self.exact_terms or np.inf) < FEW_SCENARIOS else self.sampling.blocks

    def shared(self, block: int) -> Scenarios:
        """A block of the scenarios that hold whatever one's own value; all weights sum to 1."""
        if self._atoms is not None:
            return self._summed(block, self._atoms)
        if self.sampling.draws_values:
            return self._from_sampler(block, [None])
        if not self.domain.independent and not self.dependence:  # Only the others are correlated.
            extra = self.rival_dimensions
            points = self.sampling.points(block, draws.joint_dimensions(self.domain) + extra)
            values = draws.joint_values(self.domain, points[:, extra:])
            return self._equally_weighted(self._bids_at(block, values[None]), points)
        points = self.sampling.points(block, self.dimensions)
        return self._equally_weighted(self._independent_bids(self.drawn, points)[None], points)

    def given(self, block: int, values: Floats) -> Scenarios:
        """A block of the dependent case, with a group for each of the (q, d) own values."""
        domain, extra = self.domain, self.rival_dimensions
        if self.sampling.draws_values:
            return self._from_sampler(block, list(values))
        if isinstance(domain.correlation, GaussianCopula):
            matrix = domain.correlation.matrix
            points = self.sampling.points(block, len(matrix) - values.shape[1] + extra)
            joint = draws.copula_values(domain, matrix, self.problem.own, values, points[:, extra:])
            return self._equally_weighted(self._bids_at(block, joint), points)
        assert isinstance(domain.correlation, Mixture)
        partners = [k for k in self.drawn if domain.names[k] in domain.correlation.bidders]
        loners = [k for k in self.drawn if k not in partners]
        mixing = [k for k in partners if isinstance(self.problem.others[k][1], Mixed)]
        points = self.sampling.points(block, self._count_values(loners) + extra + len(mixing))
        bids = np.repeat(self._independent_bids(loners, points)[None], len(values), axis=0)
        for index in partners:
            partner, theirs = domain.bidders[index], values
            if partner.values != domain.bidders[self.problem.own].values:
                quantiles = draws.own_quantiles(domain, self.problem.own, values).T
                theirs = np.stack(
                    [p.quantile(u) for p, u in zip(partner.values, quantiles, strict=True)], axis=1
                )
            strategy, lots = self.problem.profile[partner.name], None
            if index in mixing:
                lots = np.tile(points[:, -1 - mixing.index(index)], len(values))
                theirs = np.repeat(theirs, len(points), axis=0)
            own = strategy(theirs, lots).reshape(len(values), -1, strategy.shape[1])
            bids[:, :, index, : own.shape[2]] = own
        return self._equally_weighted(bids, points)

    @cached_property
    def given_is_certain(self) -> bool:
        """Does one's own value settle all that is left to sample in the dependent case?"""
        correlation = self.domain.correlation
        return (
            isinstance(correlation, Mixture)
            and not self.sampling.draws_values
            and not self.rival_dimensions
            and not self.problem.profile.mixed
            and all(self.domain.names[index] in correlation.bidders for index in self.drawn)
        )

    def _independent_bids(self, bidders: Sequence[int], points: Floats) -> Floats:
        bids = np.zeros((len(points), len(self.domain.bidders), self.domain.width))
        column = self.rival_dimensions
        for index in bidders:
            bidder = self.domain.bidders[index]
            strategy = self.problem.profile[bidder.name]
            if bidder.sorted_values and not isinstance(strategy, Mixed):
                points, own = points.copy(), slice(column, column + len(bidder.values))
                points[:, own] = bidder.in_order(points[:, own])
            if isinstance(strategy, PiecewiseConstant):
                constant_bids(bidder, strategy, points, column, bids, index)
            elif isinstance(strategy, Mixed):  # One coordinate picks both the value and the draw.
                made, masses = bid_atoms(bidder, strategy)
                picks = np.searchsorted(np.cumsum(masses[:-1]), points[:, column], side="right")
                bids[:, index, : strategy.shape[1]] = made[picks]
            else:
                values = [p.quantile(points[:, column + k]) for k, p in enumerate(bidder.values)]
                bids[:, index, : strategy.shape[1]] = strategy(np.stack(values, axis=1))
            column += len(bidder.values)
        return bids

    def _bids_at(self, block: int, values: Floats) -> Floats:
        rows, profile, lots = values.reshape(-1, values.shape[-1]), self.problem.profile, None
        if profile.mixed:
            lots = self.sampling.draws(block, (values.shape[1], len(profile)))
            lots = np.tile(lots, (len(values), 1))
        bids = profile.bids(self.domain, rows, self.problem.own, lots)
        return bids.reshape(*values.shape[:2], *bids.shape[1:])

    def _equally_weighted(self, bids: Floats, points: Floats) -> Scenarios:
        weights = np.full(bids.shape[:2], 1 / (len(points) * self.sampling.blocks))
        quantiles = np.broadcast_to(points[:, 0], weights.shape) if self.rival_dimensions else None
        return Scenarios(self.domain.nearest_allowed(bids), weights, self.rival_at(quantiles))

    def rival_at(self, quantiles: Floats | None) -> Rival | None:
        if self.rival is None:
            return None
        prior = self.domain.bidders[self.rival].values[0]
        tolerance = self.sampling.tolerance * (prior.high - prior.low)
        return Rival(self.rival, prior.low, prior.high, tolerance, quantiles)

    def _summed(self, block: int, atoms: list[tuple[Floats, Floats]]) -> Scenarios:
        terms = np.arange(
            block, self.exact_terms if block < self.filled_blocks else 0, self.filled_blocks
        )
        bids = np.zeros((1, len(terms), len(self.domain.bidders), self.domain.width))
        weights = np.ones((1, len(terms)))
        for index, (made, masses) in zip(self.drawn, atoms, strict=True):
            terms, atom = np.divmod(terms, len(masses))
            bids[0, :, index, : made.shape[1]] = made[atom]
            weights *= masses[atom]
        return Scenarios(bids, weights, self.rival_at(None))

    def _from_sampler(self, block: int, own_values: Sequence[Floats | None]) -> Scenarios:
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
        return Scenarios(self._bids_at(block, values), weights / (count * blocks))
