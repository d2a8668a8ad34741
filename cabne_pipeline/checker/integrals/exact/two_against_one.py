"""Expected outcomes where two bidders win together or lose to a third, as in LLG.

One opponent's bids are summed one by one, and the other's distribution function and its integral
are read from running sums. With the own bid b, the partner's bid x and the global bid g, a local
bidder wins if g < b + x. Without reserves, a core rule then charges

    r₁ + s·(g − r₁ − r₂),  held between max(g − x, 0) and min(g, b),

where r₁ and r₂ are the reference payments and s is the bidder's share of the weights. A mechanism
states these in its `split`. The proxy and proportional rules have this form with the reference
zero, and with a further floor if the partner has a reserve.

A truthful bid that cannot be integrated in closed form is rounded down and up to a fine grid. The
chance to win and the rebate are monotone in that bid, so the two results enclose the true one.
Because grids and chords have a finest size, a proof against two truthful opponents, or under VCG
weights, keeps a slack of the order of 1e-5 of the range of values.
"""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE, llg_global_bidder
from cabne_pipeline.auctions.xor.allocation.shares import net_bids
from cabne_pipeline.checker.integrals.exact.distribution import (
    Distribution,
    distribution_of_atoms,
    distribution_of_uniform,
)
from cabne_pipeline.checker.integrals.exact.opponents import (
    Atoms,
    Opponent,
    Spread,
    grid_size,
    opponents_of,
)
from cabne_pipeline.checker.integrals.exact.split_payment import REFERENCES, WEIGHTS, Terms
from cabne_pipeline.checker.integrals.exact.sums import ExactProblem
from cabne_pipeline.checker.integrals.exact.three_sums import (
    Field,
    sum_core_rebates,
    sum_vcg_rebates,
    sum_wins,
)
from cabne_pipeline.checker.integrals.outcomes import ROUNDING, Outcomes, rounding_allowance
from cabne_pipeline.records.fields import Floats

_MOST_KNOTS = 2**21
_MOST_SUMMED = 2**16
# Finer chords would use up the work that is better spent on more bids.
_FINEST_CHORDS = 1e-5
# Covers rounding in powers of weights, and in weights that are differences of bids.
_WEIGHT_ERROR = 1e-8


def _is_uniform(opponent: Opponent) -> bool:
    return isinstance(opponent, Spread) and opponent.prior.distribution == "uniform"


@attrs.frozen(eq=False)
class TwoAgainstOne:
    """Exact sums for any of the three bidders in such an auction, under an efficient rule."""

    problem: ExactProblem
    name = "two-against-one"

    @cached_property
    def _is_alone(self) -> bool:
        return llg_global_bidder(self.problem.domain) == self.problem.own

    @cached_property
    def _opponents(self) -> tuple[Opponent, Opponent]:
        """The opponent whose bids are summed, and the one whose distribution function is read."""
        found, global_bidder = opponents_of(self.problem), llg_global_bidder(self.problem.domain)
        first, second = sorted(
            found,
            key=lambda k: isinstance(found[k], Spread) if self._is_alone else k == global_bidder,
        )
        return found[first], found[second]

    @cached_property
    def _shares_core(self) -> bool:
        return self.problem.mechanism.pricing == "core" and not self._is_alone

    @cached_property
    def _split(self) -> Terms | None:
        split = self.problem.mechanism.split
        if split is None or not self._shares_core:
            return None
        return Terms(
            REFERENCES.index(split.reference),
            WEIGHTS.index(split.weight),
            float(split.exponent),
            split.common_level,
            bool(split.exponent) and split.weight != "bid",
            self._own_reserve,
            self._opponents[0].reserve,
            max(self.problem.slack / 2, _FINEST_CHORDS * self.problem.domain.scale),
        )

    @property
    def applies(self) -> bool:
        """Is the payment known well enough to be integrated?"""
        summed, read = self._opponents
        if not self._shares_core:
            return self.problem.mechanism.pricing != "other"
        if self._split is None or isinstance(summed, Spread):
            return False
        return not self._split.curved or _is_uniform(read)

    @cached_property
    def _own_reserve(self) -> float:
        return float(self.problem.first_reserves[self.problem.own])

    @cached_property
    def _reach(self) -> float:
        tops = sum(each.top for each in self._opponents)
        return self.problem.top_value + tops + float(self.problem.first_reserves.max())

    @cached_property
    def _fields(self) -> list[Field]:
        """The opponents; or, if their bids must be rounded, the worst and the best case."""
        (summed, read), reserves = self._opponents, self.problem.first_reserves
        atoms = summed.rounded(grid_size(self.problem, _MOST_SUMMED))
        cdfs: list[Distribution]
        if isinstance(read, Atoms):
            cdfs = [distribution_of_atoms(read)] * 2
        elif _is_uniform(read):
            cdfs = [distribution_of_uniform(read)] * 2
        else:
            cdfs = list(
                map(distribution_of_atoms, read.rounded(grid_size(self.problem, _MOST_KNOTS)))
            )
        sign, top_reserve = -1.0 if self._is_alone else 1.0, float(reserves.max())
        cases = zip(atoms[::-1] if self._is_alone else atoms, cdfs[::-1], strict=True)
        fields = [
            Field(each.nets, each.masses, each.reserve, cdf, sign, top_reserve)
            for each, cdf in cases
        ]
        return fields[:1] if atoms[0] is atoms[1] and cdfs[0] is cdfs[1] else fields

    @property
    def terms(self) -> int:
        summed = self._opponents[0]
        return (
            len(summed.nets) if isinstance(summed, Atoms) else grid_size(self.problem, _MOST_SUMMED)
        )

    @property
    def cost(self) -> float:
        summed, read = self._opponents
        each = 10.0 if self.problem.mechanism.pricing == "bid" else 25.0
        if self._split is not None:
            each = 80.0 if _is_uniform(read) else 300.0
            if self._split.curved:
                each += 50 * (self.problem.domain.scale / self._split.tolerance) ** 0.5
        is_exact = isinstance(summed, Atoms) and (isinstance(read, Atoms) or _is_uniform(read))
        return each * (1 if is_exact else 2) * self.terms + 500

    def __call__(self, bids: Floats, /) -> Outcomes:
        bids = np.require(bids, np.float64, ["C", "W"])
        nets = net_bids(bids, np.array(self._own_reserve))
        cases = [self._bounds(field, bids, nets) for field in self._fields]
        worst, best = cases[0], cases[-1]
        error = self._allowance(np.maximum(bids, self._reach))
        return Outcomes.between(bids, worst[0], best[1], worst[2] - error, best[3] + error)

    def _bounds(self, field: Field, bids: Floats, nets: Floats) -> tuple[Floats, ...]:
        least, most, rebates, errors = np.zeros((4, len(bids)))
        sum_wins(field, bids, nets, least, most)
        if self._split is not None:
            sum_core_rebates(field, self._split, nets, rebates, errors)
        elif self.problem.mechanism.pricing != "bid":
            sum_vcg_rebates(field, nets, rebates)
        return least, most, rebates - errors, rebates + errors

    def _allowance(self, reach: Floats) -> Floats:
        terms = max(len(field.nets) + 16 * len(field.cdf.knots) for field in self._fields)
        error, shift = rounding_allowance(terms, reach), ROUNDING * reach
        if self._split is not None and (self._split.curved or self._split.exponent not in (0, 1)):
            error += _WEIGHT_ERROR * reach
            if self._split.curved:
                # The engine takes a weight within the tie tolerance of zero for zero.
                shift += 4 * TIE_TOLERANCE * reach
        # A length `shift` of a uniform bid's range may have been given the wrong outcome.
        return np.asarray(error + shift * self._fields[0].cdf.slopes.max() * reach)
