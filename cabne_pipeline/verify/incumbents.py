"""The best bid known at each value, while it is being improved."""

import attrs
import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs, Table
from cabne_pipeline.records.fields import Floats, Indices


@attrs.define(eq=False)
class Incumbents:
    """At each of the distinct (k, d) `values`: the best of the (k, r) `bids` and its utility.

    `earned` is the utility of the bid played there; where cells meet, the least of them.
    """

    payoffs: Payoffs
    values: Floats
    earned: Floats
    bids: Floats
    utilities: Floats
    tables: list[Table] = attrs.field(factory=list)

    @property
    def worth(self) -> Floats:
        """At each value, the signed worth of each award."""
        return self.payoffs.problem.worth_at(self.values)

    @property
    def losses(self) -> Floats:
        return self.utilities - self.earned

    @property
    def tried(self) -> Table:
        """All tables as one, in their order."""
        columns = zip(*((each.bids, each.wins, each.payments) for each in self.tables), strict=True)
        bids, wins, payments = map(np.concatenate, columns)
        kept = [each.parts for each in self.tables if each.parts is not None]
        parts = np.concatenate(kept, axis=1) if len(kept) == len(self.tables) else None
        return Table(self.payoffs, bids, wins, payments, parts)

    def table(self, bids: Floats) -> Table:
        """The table of these bids, which now count as tried."""
        self.tables.append(self.payoffs.table(bids))
        return self.tables[-1]

    def offer(self, rows: Indices, bids: Floats, utilities: Floats) -> None:
        rising = np.argsort(utilities, kind="stable")  # Of repeated rows, the last one sticks.
        rising = rising[utilities[rising] > self.utilities[rows[rising]]]
        self.bids[rows[rising]], self.utilities[rows[rising]] = bids[rising], utilities[rising]

    def share(self, table: Table) -> None:
        """Offers every bid of the table at every value."""
        index, utilities = table.best(self.values)
        self.offer(np.arange(len(index)), table.bids[index], utilities)
