"""What one bidder's opponents may bid: as an exact finite sum where possible, else as samples."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any

import attrs
import numpy as np

from cabne_pipeline import registry
from cabne_pipeline.auctions.guard import has_plugin_tabulate
from cabne_pipeline.auctions.market import bundle_reserves, wins_alone
from cabne_pipeline.numerics import values as draws
from cabne_pipeline.numerics.lookup import constant_bids
from cabne_pipeline.numerics.masses import bid_atoms, has_finite_bids
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import PluginError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism, Rival, Scenarios
from cabne_pipeline.records.prior import GaussianCopula, Mixture
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import Integration
from cabne_pipeline.records.state import derived_seed
from cabne_pipeline.records.strategy import PiecewiseConstant, Truthful

# An exact sum may have this many terms for each sample that it saves.
_EXACT_PREMIUM = 4
# For sizing up a problem before its real number of samples is chosen.
PROVISIONAL_SAMPLES = 64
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

    def points(self, block: int, dimensions: int) -> Floats:
        if not dimensions:
            return np.zeros((1, 0))
        count, seed = max(1, self.samples // self.blocks), derived_seed(self.seed, block)
        points = np.asarray(self.sampler(count, dimensions, seed), dtype=np.float64)
        fits = points.ndim == 2 and points.shape[1] == dimensions and len(points)
        if not (fits and points.min() >= 0 and points.max() <= 1):
            raise PluginError(
                f"sampler {self.sampler!r} must give (n, {dimensions}) points of the unit cube"
            )
        return points


def find_rival(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, own: int
) -> int | None:
    """A truthful opponent without atoms who only wins alone: his bid can be integrated out."""
    for index, bidder in enumerate(domain.bidders):
        if (
            index != own
            and mechanism.efficient
            and isinstance(profile[bidder.name], Truthful)
            and len(bidder.bid_bundles) == 1
            and draws.is_independent(domain, index)
            and wins_alone(domain, index)
            and bidder.values[0].continuous
        ):
            return index
    return None


@attrs.frozen(eq=False)
class Opponents:
    """The view from the seat of bidder `own`."""

    domain: Domain
    mechanism: Mechanism
    profile: StrategyProfile
    own: int
    sampling: Sampling

    @cached_property
    def reserves(self) -> Floats:
        """Those of the bidder's own bundles."""
        reserves = bundle_reserves(self.domain, self.mechanism.reserve)
        return reserves[self.own, : len(self.domain.bidders[self.own].bid_bundles)]

    @cached_property
    def _custom(self) -> bool:
        return hasattr(self.sampling.sampler, "draw_values")

    @cached_property
    def rival(self) -> int | None:
        integration = self.sampling.integration
        # Under pay-as-bid, thresholds are cheaper than anything a rival saves.
        unhelpful = integration == "auto" and self.mechanism.pricing == "bid"
        if (
            integration == "plain"
            or unhelpful
            or self._custom
            or has_plugin_tabulate(self.mechanism)
        ):
            return None
        return find_rival(self.domain, self.mechanism, self.profile, self.own)

    @cached_property
    def uniform_rival(self) -> bool:
        return (
            self.rival is not None
            and self.domain.bidders[self.rival].values[0].distribution == "uniform"
        )

    @cached_property
    def tabulated(self) -> bool:
        """Can the mechanism's own fast path sum over these scenarios?"""
        return (
            self.mechanism.tabulate is not None
            and self.domain.bidders[self.own].utility is None
            and (self.rival is None or self.uniform_rival)
        )

    @cached_property
    def _rival_dimensions(self) -> int:
        """The rival takes a coordinate of the samples unless quadrature takes him."""
        by_quadrature = self.tabulated and self.sampling.integration == "auto"
        return int(self.rival is not None and not by_quadrature)

    @cached_property
    def drawn(self) -> list[int]:
        return [k for k in range(len(self.domain.bidders)) if k not in (self.own, self.rival)]

    @cached_property
    def dimensions(self) -> int:
        """Of the integral that is left to sampling."""
        return self._count_values(self.drawn) + self._rival_dimensions

    def _count_values(self, bidders: Sequence[int]) -> int:
        return sum(len(self.domain.bidders[index].values) for index in bidders)

    @cached_property
    def dependence(self) -> float:
        """The probability of the case in which the opponents' values depend on one's own."""
        if draws.is_independent(self.domain, self.own):
            return 0.0
        correlation = self.domain.correlation
        return (
            correlation.probability
            if isinstance(correlation, Mixture) and not self._custom
            else 1.0
        )

    @cached_property
    def _jointly(self) -> bool:
        """Are the opponents correlated in the case where one's own value says nothing?"""
        return not self.domain.independent and not self.dependence

    @cached_property
    def summable(self) -> bool:
        """May exact sums stand in for samples?"""
        return self.sampling.integration == "auto" and not self._jointly and not self._custom

    @cached_property
    def _atoms(self) -> list[tuple[Floats, Floats]] | None:
        """Each opponent's bids and their masses, if the sum over all of them is small enough."""
        bidders = [self.domain.bidders[index] for index in self.drawn]
        strategies = [self.profile[bidder.name] for bidder in bidders]
        constant = [each for each in strategies if isinstance(each, PiecewiseConstant)]
        if not self.summable or self._rival_dimensions:
            return None
        if not all(map(has_finite_bids, bidders, strategies)):
            return None
        most = _EXACT_PREMIUM * self.sampling.samples
        # Counting first bids is quick, and mostly shows that the sum is too large.
        if prod(len(np.unique(each.bids[:, 0])) for each in constant) > most:
            return None
        atoms = list(map(bid_atoms, bidders, strategies))
        return atoms if prod(len(masses) for _, masses in atoms) <= most else None

    @property
    def exact_terms(self) -> int | None:
        """The number of scenarios of `shared`, if they are an exact sum."""
        return None if self._atoms is None else prod(len(masses) for _, masses in self._atoms)

    @property
    def filled_blocks(self) -> int:
        """How many of the blocks hold scenarios of `shared`. A short sum is not worth dividing."""
        return 1 if (self.exact_terms or np.inf) < FEW_SCENARIOS else self.sampling.blocks

    def shared(self, block: int) -> Scenarios:
        """A block of the scenarios that hold whatever one's own value; all weights sum to 1."""
        if self._atoms is not None:
            return self._summed(block, self._atoms)
        if self._custom:
            return self._from_sampler(block, [None])
        if self._jointly:
            extra = self._rival_dimensions
            points = self.sampling.points(block, draws.joint_dimensions(self.domain) + extra)
            values = draws.joint_values(self.domain, points[:, extra:])
            return self._equally_weighted(self._bids_at(values[None]), points)
        points = self.sampling.points(block, self.dimensions)
        return self._equally_weighted(self._independent_bids(self.drawn, points)[None], points)

    def given(self, block: int, values: Floats) -> Scenarios:
        """A block of the dependent case, with a group for each of the (q, d) own values."""
        domain, extra = self.domain, self._rival_dimensions
        if self._custom:
            return self._from_sampler(block, list(values))
        if isinstance(domain.correlation, GaussianCopula):
            matrix = domain.correlation.matrix
            points = self.sampling.points(block, len(matrix) - values.shape[1] + extra)
            joint = draws.copula_values(domain, matrix, self.own, values, points[:, extra:])
            return self._equally_weighted(self._bids_at(joint), points)
        assert isinstance(domain.correlation, Mixture)
        partners = [k for k in self.drawn if domain.names[k] in domain.correlation.bidders]
        loners = [k for k in self.drawn if k not in partners]
        points = self.sampling.points(block, self._count_values(loners) + extra)
        bids = np.repeat(self._independent_bids(loners, points)[None], len(values), axis=0)
        for index in partners:
            partner, theirs = domain.bidders[index], values
            if partner.values != domain.bidders[self.own].values:
                quantiles = draws.own_quantiles(domain, self.own, values).T
                theirs = np.stack(
                    [p.quantile(u) for p, u in zip(partner.values, quantiles, strict=True)], axis=1
                )
            own = self.profile[partner.name](theirs)
            bids[:, :, index, : own.shape[1]] = own[:, None]
        return self._equally_weighted(bids, points)

    @cached_property
    def given_is_certain(self) -> bool:
        """Does one's own value settle all that is left to sample in the dependent case?"""
        correlation = self.domain.correlation
        return (
            isinstance(correlation, Mixture)
            and not self._custom
            and not self._rival_dimensions
            and all(self.domain.names[index] in correlation.bidders for index in self.drawn)
        )

    def _independent_bids(self, bidders: Sequence[int], points: Floats) -> Floats:
        bids = np.zeros((len(points), len(self.domain.bidders), self.domain.width))
        column = self._rival_dimensions
        for index in bidders:
            bidder = self.domain.bidders[index]
            strategy = self.profile[bidder.name]
            if isinstance(strategy, PiecewiseConstant):
                constant_bids(bidder, strategy, points, column, bids, index)
            else:
                values = [p.quantile(points[:, column + k]) for k, p in enumerate(bidder.values)]
                bids[:, index, : strategy.shape[1]] = strategy(np.stack(values, axis=1))
            column += len(bidder.values)
        return bids

    def _bids_at(self, values: Floats) -> Floats:
        bids = self.profile.bids(self.domain, values.reshape(-1, values.shape[-1]), self.own)
        return bids.reshape(*values.shape[:2], *bids.shape[1:])

    def _equally_weighted(self, bids: Floats, points: Floats) -> Scenarios:
        weights = np.full(bids.shape[:2], 1 / (len(points) * self.sampling.blocks))
        quantiles = np.broadcast_to(points[:, 0], weights.shape) if self._rival_dimensions else None
        return Scenarios(bids, weights, self.rival_at(quantiles))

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
        count, seed = (
            max(1, self.sampling.samples // blocks),
            derived_seed(self.sampling.seed, block),
        )
        drawn = [sampler.draw_values(self.domain, self.own, v, count, seed) for v in own_values]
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
        return Scenarios(self._bids_at(values), weights / (count * blocks))
