"""A bidder's utility at finitely many values, and the best deviation found so far at each."""

import attrs
import numpy as np

from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.checker.values.cells import Checks, flattened
from cabne_pipeline.expectation.payoffs import Payoffs, Table
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.strategies.grids import distinct_rows


@attrs.define(eq=False, kw_only=True)
class Deviations:
    """A running record of the best bid found at each checked value. A *check* is a value and the
    lottery played there. Neighbouring cells share vertices, so several checks may have one value.

    Attributes:
        played, value_of: each check's lottery, and its row of the `values`.
        bid_of, played_utilities: for each bid of those lotteries, its row of the first table and
            its expected utility.
        radii: how much less each check may earn, because of near ties and rounding.
        values, earned: the (k, d) distinct values, and the least played utility at each.
        bids, utilities: the best of the bids tried at each distinct value, and its utility.
        tables: the expected outcomes of all bids tried.
    """

    payoffs: Payoffs
    checks: Checks
    played: Lotteries
    value_of: Indices
    bid_of: Indices
    played_utilities: Floats
    radii: Floats
    values: Floats
    earned: Floats
    bids: Floats
    utilities: Floats
    tables: list[Table]

    @classmethod
    def as_played(cls, integrals: Integrals, checks: Checks, ties: bool = True) -> "Deviations":
        """Starts the record with only the played bids. The radii are zero if `ties` is False."""
        (values, played), payoffs = flattened(checks), integrals.payoffs
        (points, value_of), (bids, bid_of) = distinct_rows(values), distinct_rows(played.bids)
        table, at, radii = payoffs.table(bids), values[played.owners], np.zeros(len(values))
        if ties:
            table, settled = integrals.settled(table)
            radii = played.mean(integrals.radii(at, played.bids, settled[bid_of]))
        utilities, earned = table.utilities(at, bid_of[:, None])[:, 0], np.full(len(points), np.inf)
        np.minimum.at(earned, value_of, played.mean(utilities))
        found = cls(
            payoffs=payoffs,
            checks=checks,
            played=played,
            value_of=value_of,
            bid_of=bid_of,
            played_utilities=utilities,
            radii=radii,
            values=points,
            earned=earned,
            bids=np.zeros((len(points), bids.shape[1])),
            utilities=np.full(len(points), -np.inf),
            tables=[table],
        )
        found.offer(value_of[played.owners], played.bids, utilities)
        if payoffs.linear:
            found.share(table)
        return found

    @property
    def worth(self) -> Floats:
        """At each value, the signed worth of each award."""
        return self.payoffs.problem.worth_at(self.values)

    @property
    def losses(self) -> Floats:
        """The largest gain found at each value."""
        return self.utilities - self.earned

    @property
    def gains(self) -> Floats:
        """The largest gain found at each check, over the lottery that is played there."""
        gains = self.utilities[self.value_of] - self.played.mean(self.played_utilities)
        return np.maximum(gains, 0)

    @property
    def floors(self) -> Floats:
        """A lower bound on the played utility at each check, allowing for ties and rounding."""
        return self.played.mean(self.played_utilities) - self.radii

    @property
    def tried(self) -> Table:
        """One table of all the bids tried, in the order in which they were tried."""
        columns = zip(*((each.bids, each.wins, each.payments) for each in self.tables), strict=True)
        bids, wins, payments = map(np.concatenate, columns)
        kept = [each.parts for each in self.tables if each.parts is not None]
        parts = np.concatenate(kept, axis=1) if len(kept) == len(self.tables) else None
        return Table(self.payoffs, bids, wins, payments, parts)

    def table(self, bids: Floats) -> Table:
        """Tabulates the expected outcomes of these bids, and records the bids as tried."""
        self.tables.append(self.payoffs.table(bids))
        return self.tables[-1]

    def offer(self, rows: Indices, bids: Floats, utilities: Floats) -> None:
        """Keeps each bid whose utility beats the best one so far at its row of the values."""
        rising = np.argsort(utilities, kind="stable")  # Of repeated rows, the last one sticks.
        rising = rising[utilities[rising] > self.utilities[rows[rising]]]
        self.bids[rows[rising]], self.utilities[rows[rising]] = bids[rising], utilities[rising]

    def share(self, table: Table) -> None:
        """Tries every bid of the table at every value, and keeps those that do better."""
        index, utilities = table.best(self.values)
        self.offer(np.arange(len(index)), table.bids[index], utilities)

    def try_bids(self, rows: Indices, bids: Floats) -> Floats:
        """Tries (m, r) bids, each at its own row of the values, and returns their utilities."""
        distinct, index = distinct_rows(bids)
        table = self.table(distinct)
        utilities = table.utilities(self.values[rows], index[:, None])[:, 0]
        # Outcomes do not depend on the value (Lemma 1), so all values share the table.
        if self.payoffs.linear:
            self.share(table)
        else:
            self.offer(rows, table.bids[index], utilities)
        return utilities
