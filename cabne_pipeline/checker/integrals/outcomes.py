"""The expected outcome of a bid, together with bounds on its error."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import blame
from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.records.errors import PluginError
from cabne_pipeline.records.fields import Floats

# Sixteen times the relative error of one floating-point operation.
ROUNDING = 2.0**-49
# A chance that falls by less than this is put down to rounding in the sums.
_NOISE = 1e-9


class Outcomes(NamedTuple):
    """For m bids, the (m, k) chances of the awards and the (m,) signed expected payments.

    Scenarios with a probability of at most `doubts` may end in another award than was counted. The
    expected *rebate*, which is the winning bid less the payment, is correct to within `errors`.
    """

    wins: Floats
    payments: Floats
    doubts: Floats
    errors: Floats

    @classmethod
    def between(
        cls, bids: Floats, least_win: Floats, most_win: Floats, least: Floats, most: Floats
    ) -> "Outcomes":
        """The outcomes of single bids, from bounds on the chance to win and on the rebate."""
        wins = (least_win + most_win) / 2
        payments = bids * wins - (least + most) / 2
        return cls(wins[:, None], payments, np.abs(most_win - wins), (most - least) / 2)

    @classmethod
    def joined(cls, parts: list["Outcomes"]) -> "Outcomes":
        """The outcomes of all the parts' bids, one part after the other."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: np.ndarray) -> "Outcomes":
        """The outcomes of the bids that `index` selects."""
        return Outcomes._make(column[index] for column in self)

    def blended(self, other: "Outcomes", share: float) -> "Outcomes":
        """The mixture that gives `other` with probability `share`, and these outcomes otherwise."""
        pairs = zip(self, other, strict=True)
        return Outcomes._make((1 - share) * own + share * theirs for own, theirs in pairs)


def rounding_allowance(terms: float, reach: Floats) -> Floats:
    """Bounds the error in a utility from ties and from rounding in a sum of `terms` terms, when no
    value, bid or reserve exceeds `reach`."""
    return ((terms + 256) * ROUNDING + 16 * TIE_TOLERANCE) * reach


class NotMonotone(PluginError):
    """Raised when the bids tried refute a rule's claim to be monotone."""


@attrs.define(eq=False)
class Ledger:
    """A cache of the outcomes of single bids, so that each is computed only once."""

    compute: Callable[[Floats], Outcomes]
    bids: Floats = attrs.field(factory=lambda: np.zeros(0))
    known: Outcomes | None = None

    def __call__(self, bids: Floats) -> Outcomes:
        """The outcomes of (m, 1) bids."""
        distinct, index = np.unique(bids[:, 0], return_inverse=True)
        if (new := np.setdiff1d(distinct, self.bids, assume_unique=True)).size:
            found, every = self.compute(new[:, None]), np.append(self.bids, new)
            order = np.argsort(every, kind="stable")
            found = found if self.known is None else Outcomes.joined([self.known, found])
            self.bids, self.known = every[order], found.take(order)
        assert self.known is not None
        return self.known.take(np.searchsorted(self.bids, distinct)[index])

    def check_monotone(self, rule: str, top_value: float) -> None:
        """Raises `NotMonotone` if a higher bid in the cache wins less often or pays less."""
        if self.known is None:
            return
        wins, payments, doubts, errors = self.known
        errors = errors + doubts * self.bids + rounding_allowance(0, np.abs(payments) + top_value)
        for what, amounts, error in (
            ("chance to win", wins[:, 0], doubts + _NOISE),
            ("expected payment", payments, errors),
        ):
            least = amounts - error
            for fall in np.flatnonzero(amounts + error < np.maximum.accumulate(least))[:1]:
                before, after = self.bids[[least[: fall + 1].argmax(), fall]].tolist()
                fault = f"a bidder's {what} falls as his bid rises from {before} to {after}"
                raise NotMonotone(*blame(rule, f"declares itself monotone, but {fault}").args)
