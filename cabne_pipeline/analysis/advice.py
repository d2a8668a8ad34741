"""Advice for one bidder: the best bid, what it brings, and what a slightly different one costs."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.analysis.outlook import Outlook, checked_rows
from cabne_pipeline.files.lookup import as_mechanism
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.display import as_html, as_text, wording
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, array_field, number, positive
from cabne_pipeline.records.mechanism import Mechanism

# A printed record shows the advice at this many values.
_SHOWN = 5
# Under some rules ever higher bids pay, so a bid moves to a better neighbour only this often.
_MOST_MOVES = 20


@attrs.frozen(kw_only=True, repr=False)
class Advice:
    """One bidder's best bids at n values, if the others keep to a profile.

    Attributes:
        values, bids: (n, d) and (n, r).
        win_probability: (n,), the chance to win anything. For a seller it is the chance to sell.
        payment: (n,), the expected payment. In a procurement the bidder receives it, and a seller's
            is negative.
        utility: (n,), the expected utility. A seller's is the gain over keeping the good.
        profit: (n,), the expected worth won less payment. It differs from `utility` only where that
            is not linear.
        lower_bids, higher_bids: (n, r), the bids with every amount a little lower, and higher.
        cost_of_lower, cost_of_higher: (n,), the expected utility that those bids give up.
    """

    bidder: Bidder
    procurement: bool
    values: Floats = array_field()
    bids: Floats = array_field()
    win_probability: Floats = array_field()
    payment: Floats = array_field()
    utility: Floats = array_field()
    profit: Floats = array_field()
    lower_bids: Floats = array_field()
    higher_bids: Floats = array_field()
    cost_of_lower: Floats = array_field()
    cost_of_higher: Floats = array_field()

    def to_rows(self) -> list[dict[str, Any]]:
        """A row for each of the values, as `pandas.DataFrame` takes them. Several values or bids
        stand in a row as a list."""
        arrays = attrs.asdict(self, recurse=False, filter=lambda _, each: hasattr(each, "ndim"))
        return [
            {key: np.squeeze(each[row]).tolist() for key, each in arrays.items()}
            for row in range(len(self.values))
        ]

    def _rows(self, row: int) -> list[tuple[str, str]]:
        def listed(amounts: Floats) -> str:
            return ", ".join(f"{each:.6g}" for each in amounts[row])

        says, paid = wording(self.procurement), self.procurement or self.bidder.seller
        utility = [("expected utility", f"{self.utility[row]:.4g}")] * bool(self.bidder.utility)
        return [
            (says.value, listed(self.values)),
            (f"best {says.bid}", listed(self.bids)),
            (
                f"chance to {'sell' if self.bidder.seller else 'win'}",
                f"{self.win_probability[row]:.4g}",
            ),
            ("expects to be paid" if paid else "expects to pay", f"{abs(self.payment[row]):.4g}"),
            ("expected profit", f"{self.profit[row]:.4g}"),
            *utility,
            ("lower", f"{listed(self.lower_bids)} would cost {self.cost_of_lower[row]:.2g}"),
            ("higher", f"{listed(self.higher_bids)} would cost {self.cost_of_higher[row]:.2g}"),
        ]

    def _first_rows(self) -> list[tuple[str, str]]:
        rows = [each for row in range(len(self.values))[:_SHOWN] for each in self._rows(row)]
        more = len(self.values) - _SHOWN
        return rows + [("note", f"{more:,} more are in the arrays")] * (more > 0)

    def __repr__(self) -> str:
        return as_text(f"Advice for {self.bidder.name}", self._first_rows())

    def _repr_html_(self) -> str:
        return as_html(f"Advice for {self.bidder.name}", self._first_rows())


def advise(
    domain: Domain,
    mechanism: Mechanism | str,
    profile: Any,
    bidder: str,
    values: ArrayLike,
    *,
    change: float = 0.05,
    **overrides: Any,
) -> Advice:
    """Finds a bidder's best bids at (n, d) values, with the chance to win, payment and profit.

    The others play `profile`, which may be in any form that `certify` takes and need not be an
    equilibrium. The advice also says what it would cost to make every bid lower or higher by the
    share `change`, or by one step if bids come in larger steps. The other keywords are those of
    `expected_utility`.

    Example:
        Against one truthful rival under first price, it is best to bid half of the value.

        >>> import cabne_pipeline as cabne
        >>> domain = cabne.get_domain("single-item", bidders=2)
        >>> advice = cabne.advise(domain, "first-price", "truthful", "B1", [0.8])
        >>> advice.bids.round(2).tolist(), advice.utility.round(2).tolist()
        ([[0.4]], [0.16])
    """
    change = number("change", positive("change", change), 0, 1)
    outlook = Outlook.of(domain, as_mechanism(mechanism), profile, bidder, overrides)
    who = outlook.bidder
    values = checked_rows("values", values, len(who.values))
    if not len(values):
        raise InputError("values must have one or more rows")
    options, utilities = _around(outlook, values, outlook.best_bids(values), change)
    chances, payments = outlook.chances_and_payments(values, options[:, 0])
    owned = who.worth_at(values)[:, 0] * who.seller
    return Advice(
        bidder=who,
        procurement=domain.procurement,
        values=values,
        bids=options[:, 0],
        win_probability=np.clip(1 - chances if who.seller else chances, 0, 1),
        payment=payments,
        utility=utilities[:, 0] - owned,
        profit=outlook.profits(values, options[:, 0]) - owned,
        lower_bids=options[:, 1],
        higher_bids=options[:, 2],
        cost_of_lower=np.maximum(utilities[:, 0] - utilities[:, 1], 0),
        cost_of_higher=np.maximum(utilities[:, 0] - utilities[:, 2], 0),
    )


def _around(outlook: Outlook, values: Floats, bids: Floats, change: float) -> tuple[Floats, Floats]:
    """The (n, 3, r) best, lower and higher bids, and their (n, 3) utilities. If a neighbour beats
    the bid that was found, it takes that bid's place."""
    allowed = outlook.bidder.allowed
    for _ in range(_MOST_MOVES):
        moves = np.maximum(change * bids, allowed.step or 0.0)
        options = allowed.nearest(
            np.stack([bids, np.maximum(bids - moves, 0), bids + moves], axis=1)
        )
        utilities = outlook.utilities(values, options)
        rounding = 1e-9 * outlook.payoffs.problem.domain.stakes
        best = (utilities + np.array([rounding, 0, 0])).argmax(axis=1)
        if not best.any():
            break
        bids = options[np.arange(len(bids)), best]
    return options, utilities
