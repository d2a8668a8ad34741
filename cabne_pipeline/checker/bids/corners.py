"""Bounds the utility in a box of XOR bids from the outcomes at its corners (Theorems D and G).

The chance to win one of a set of bundles is largest where the bids on that set are highest and the
others lowest. Scenarios with the same award at all corners are thus *decided*, and each other one
is credited with its best possible award. The payment is bounded separately: by the bids, by the
thresholds plus a surcharge, or by the payments at the corners.

Amounts are signed: in a procurement, the *least* bid of a box is the one with the highest prices.

For a bound from below, the likeliest and the unlikeliest corners change places. Prices are then
taken at the highest bids, or the undecided scenarios are charged the width of the box.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.checker.bids.boxes import ABOVE, BELOW, Bounds, Boxes
from cabne_pipeline.checker.bids.surcharges import Band, Surcharges
from cabne_pipeline.checker.integrals.exact.method import ExactSums
from cabne_pipeline.checker.integrals.outcomes import Outcomes
from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.strategies.grids import distinct_rows

# Boxes stop being split at this multiple of the highest value. Higher bids are still covered.
_FARTHEST = 2.0**30
# A ceiling is raised by this factor, which keeps corners off the round amounts where ties gather.
_IRRATIONAL = 1 + 2**0.5 / 100
# Against a global bid of uniform density f, utility exceeds its chord by at most _BEND·f·width².
_BEND = 1 / 4 + 1 / 16


class _Chances(NamedTuple):
    """(m, r): the least and the most that the chance to win each bundle can be in each box."""

    least: Floats
    most: Floats


@attrs.frozen(eq=False)
class Corners:
    """The `Cover` for a bidder who pays the bid or the threshold, for one bid under a monotone
    rule, and for any efficient rule whose `surcharges` are known piece by piece."""

    integrals: Integrals
    surcharges: Surcharges | None = None

    @property
    def _problem(self) -> Problem:
        return self.integrals.problem

    @cached_property
    def _monotone(self) -> bool:
        """Does the bound rest on the rule's claim that chances and payments never fall?"""
        return self.surcharges is None and not self._problem.has_thresholds

    @cached_property
    def _free_wins(self) -> bool:
        """Whether the additional auctions that a higher bid wins might cost the bidder nothing."""
        return self._monotone and self._problem.mechanism.pricing == "other"

    @cached_property
    def ceiling(self) -> Floats:
        """(r,) amounts that a best response need not exceed (docs/checker.md, "The ceiling")."""
        problem, allowed = self._problem, self._problem.bidder.allowed
        if self._free_wins:
            return np.array([min(allowed.highest, MAX_BID)])
        if self.surcharges is not None:
            tops = np.full(problem.slots, self.surcharges.ceiling)
        elif problem.domain.procurement:  # No higher price is ever accepted.
            tops = np.full(problem.slots, highest_price(self.integrals))
        elif problem.may_lower_to_worth or problem.slots == 1:
            tops = problem.domain.top_worths[problem.own]
        else:
            tops = np.full(problem.slots, efficient_ceiling(self.integrals))
        return np.minimum(
            allowed.at_least(_IRRATIONAL * tops + (allowed.step or 0)), allowed.highest
        )

    @cached_property
    def cuts(self) -> list[Floats]:
        """Cuts at the reserve, the budget and the price cap, where a best bid often lies."""
        problem = self._problem
        limit = problem.bidder.allowed.highest
        if problem.domain.procurement:
            limit = np.nextafter(problem.domain.price_cap, np.inf)
        least = np.nextafter(0, 1)  # Halving never reaches a jump at zero.
        extremes = [least] * (self._free_wins and self._copes_with(least))
        return [np.unique([reserve, limit, *extremes]) for reserve in problem.reserves]

    @property
    def narrowest(self) -> float:
        """The relative width below which a side is not split, because ties blur its bids."""
        return 0.0 if self._free_wins else 16 * TIE_TOLERANCE

    def _copes_with(self, bid: float) -> bool:
        with suppress(InputError), np.errstate(all="ignore"):
            self.integrals.ledger(np.array([[bid]]))
            return True
        return False

    def try_claim(self, bids: Floats) -> None:
        """Raises `NotMonotone` if these bids and earlier ones refute the claim to be monotone."""
        if self._monotone:
            self.integrals.ledger(bids)
            self.integrals.ledger.check_monotone(
                self._problem.mechanism.name, self._problem.top_value
            )

    def _at_corners(self, boxes: Boxes, corners: Floats) -> Outcomes:
        """The outcomes at the (2^r, m, r) corners, in arrays with leading axes (2^r, m)."""
        count, size, slots = corners.shape
        if slots == 1:
            values = np.repeat(boxes.values, count, axis=0)
            found = self.integrals.outcomes(values, corners.swapaxes(0, 1).reshape(-1, 1))
            return Outcomes._make(
                a.reshape(size, count, *a.shape[1:]).swapaxes(0, 1) for a in found
            )
        distinct, index = distinct_rows(corners.reshape(-1, slots))
        return self.integrals.outcomes(boxes.values, distinct).take(index.reshape(count, size))

    def bounds(self, boxes: Boxes, sense: int, slacks: Floats) -> Bounds:
        """Bounds the utility in each box from `ABOVE` or `BELOW`, by its corners' outcomes."""
        problem, low, widths = self._problem, boxes.low, boxes.high - boxes.low
        far_out = low[:, 0] >= _FARTHEST * problem.top_value
        endless = self._free_wins & (boxes.high[:, 0] >= MAX_BID)
        if (endless & far_out).any() and self._copes_with(MAX_BID):
            endless &= ~far_out
        high = np.where(endless[:, None], low, boxes.high)
        least, most = (high, low) if problem.domain.procurement else (low, high)

        # Corner S has the most on the bundles in the set S, and the least on the others.
        raised = (np.arange(2**problem.slots)[:, None, None] >> np.arange(problem.slots) & 1) > 0
        found = self._at_corners(boxes, np.where(raised, most, least))
        certain = np.maximum(found.wins.sum(axis=2), 1)  # Weights may add up to a little more.
        likeliest = np.minimum((found.wins * raised).sum(axis=2) + found.doubts, certain).T
        # Reversing takes each set to the corner of its complement, where it is least likely to win.
        unlikeliest = np.maximum((found.wins * ~raised).sum(axis=2) - found.doubts, 0)[::-1].T
        likeliest[endless] = 1
        alone = 1 << np.arange(problem.slots)
        chances = _Chances(unlikeliest[:, alone], likeliest[:, alone])

        # Theorem G is Theorem D for one bid, with additional wins priced at 0 or at the least bid.
        prices = np.zeros(low.shape) if self._free_wins else problem.domain.sign * least
        # The rebate is what a winner pays less than the bid. Under first price it is zero, and the
        # bound is the surplus at the box's lowest bids, under the most favourable chances.
        rebate = (found.wins[0] * prices).sum(axis=1) - found.payments[0]
        bounds = Bounds(
            prices=prices,
            rest=rebate + sense * found.errors[0],
            gaining=likeliest if sense == ABOVE else unlikeliest,
            losing=unlikeliest if sense == ABOVE else likeliest,
            bid=least,
            wins=found.wins[0],
            at_bid=rebate - found.doubts[0] * (problem.top_value + least.max(axis=1)),
            sides=widths * np.sqrt(chances.most) * ~(far_out & self._free_wins)[:, None],
            inherited=low[:, :0],
        )
        if self._monotone:
            self.try_claim(low[:0])
            return self._by_monotonicity(bounds, found, widths[:, 0], sense)
        bounds = self._by_thresholds(bounds, chances, widths, sense)
        if self.surcharges is None:
            return bounds
        return self._less(self.surcharges.within(boxes, slacks), bounds, boxes, sense)

    def _by_thresholds(
        self, bounds: Bounds, chances: _Chances, widths: Floats, sense: int
    ) -> Bounds:
        """Adjusts the bounds for a winner who pays the threshold, or a bid between the corners."""
        problem, undecided = self._problem, (chances.most - chances.least).sum(axis=1)
        # Where the award is undecided, so is the worth that the others' signals add.
        at_stake = np.ptp(np.append(problem.domain.added_worth(problem.own), 0))
        if sense == BELOW and problem.mechanism.pricing == "bid":
            bounds = bounds._replace(prices=bounds.prices + widths)
        elif sense == BELOW:
            at_stake += widths.max(axis=1)
        return bounds._replace(rest=bounds.rest + sense * undecided * at_stake)

    def _by_monotonicity(
        self, bounds: Bounds, found: Outcomes, widths: Floats, sense: int
    ) -> Bounds:
        """Adjusts the bounds for one bid whose payment lies between the payments at the two ends.

        Against a uniform global bidder, the chance and the payment stay within a multiple of the
        squared width of their chords. Additional wins are then priced at the ratio of the two
        rises.

        Let the global bid have the density f, and the interval the width w. The chance to win π
        rises no faster than f, so it stays within f·w − (π(h) − π(l)) of its chord. For each bid of
        the partner, the expected rebate has a closed form whose second derivative is at least −f/2.
        The payment is b·π less the rebate, so apart from the error in π it lies at most
        (1/4 + 1/16)·f·w² below its chord. Utility exceeds its own chord by no more than these
        amounts.
        """
        (wins, payments, doubts, errors), method = found, self.integrals.payoffs.method
        if sense == BELOW:
            rebate = (wins[1] * bounds.prices)[:, 0] - payments[1]
            return bounds._replace(rest=rebate - errors[1] - doubts[1] * widths)
        if not (isinstance(method, ExactSums) and (density := method.density)):
            return bounds
        rise, reach = wins[1, :, 0] - wins[0, :, 0], self._problem.top_value + bounds.bid[:, 0]
        # The chance rises more slowly if the global bidder's range ends within the box.
        bent = reach * (np.abs(density * widths - rise) + 2 * doubts.sum(axis=0))
        bent += _BEND * density * widths**2 + errors.max(axis=0)
        more = payments[1] - payments[0] - bounds.prices[:, 0] * rise
        better = (bent < more) & (rise > 0)
        extra = np.where(better, more, 0) / np.where(better, rise, 1)
        return bounds._replace(
            prices=bounds.prices + extra[:, None],
            rest=bounds.rest + extra * wins[0, :, 0] + better * bent,
            at_bid=bounds.at_bid + extra * wins[0, :, 0],
        )

    def _less(self, band: Band, bounds: Bounds, boxes: Boxes, sense: int) -> Bounds:
        """Subtracts the surcharge from bounds at threshold prices. In the core it is at least 0."""
        floor = 0.0 if self._problem.mechanism.pricing == "core" else -np.inf
        matters = bounds.sides + band.bends + np.abs(band.slopes) > 0
        return bounds._replace(
            rest=bounds.rest - np.maximum(band.extreme(boxes.low, boxes.high, -sense), floor),
            at_bid=bounds.at_bid - band.extreme(boxes.low, boxes.low, ABOVE),
            # Halve all relevant sides alike, so that the boxes stay on few lines (surcharges.py).
            sides=(boxes.high - boxes.low) * matters,
            inherited=np.column_stack(band),
        )


def highest_price(integrals: Integrals) -> float:
    """In a procurement, a price above which the bidder wins in no scenario."""
    found = integrals.thresholds
    highest = (4 * found.tolerances[:, None] - found.levels).max(initial=0.0)
    return float(highest) or integrals.problem.top_value


def efficient_ceiling(integrals: Integrals) -> float:
    """An amount that a best response need not exceed in an efficient sale.

    A bidder whose highest bid exceeds every threshold by the others' best welfare wins for sure.
    Lowering all that bidder's bids by one amount then changes neither the award nor the core.
    """
    problem, found = integrals.problem, integrals.thresholds
    # A bundle that the bidder cannot get must not raise the ceiling.
    levels = np.minimum(found.levels.max(axis=1), found.welfare[:, 0])
    highest = float((levels + found.welfare[:, 0]).max()) + 2 * problem.top_reserve
    return highest + problem.top_value / 64
