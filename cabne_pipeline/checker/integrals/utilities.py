"""A bidder's expected utilities, with bounds on the errors from near ties and rounding."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.checker.integrals.exact.method import ExactSums
from cabne_pipeline.checker.integrals.outcomes import Ledger, Outcomes, rounding_allowance
from cabne_pipeline.checker.integrals.ties import NearTies, paired_doubts, price_errors
from cabne_pipeline.expectation.given import Given
from cabne_pipeline.expectation.method import PAIRS_AT_ONCE
from cabne_pipeline.expectation.methods.bisection import Bisection
from cabne_pipeline.expectation.methods.simulation import Simulation, run_auctions
from cabne_pipeline.expectation.payoffs import Payoffs, Table
from cabne_pipeline.expectation.scenarios import TOLERANCE_SHARE, Opponents
from cabne_pipeline.kernels.pauses import check
from cabne_pipeline.records.fields import Flags, Floats
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.values.utility import utility_of

# A played bid's auctions are run one by one if near ties could cost this share of the target,
# unless that would take more than this many auctions.
_MATTERS, _MOST_AUCTIONS = 1 / 50, 2**22


def surplus_of(problem: Problem, worth: Floats, prices: Floats) -> Floats:
    """The utility of winning awards of this signed worth at these signed prices."""
    if problem.bidder.utility is None:
        return worth - prices
    return utility_of(problem.domain, problem.own, worth - prices, prices)


@attrs.frozen(eq=False)
class Integrals:
    """The expected outcomes from `payoffs`, with bounds on their errors.

    For a `proof`, the bounds include rounding. Without `payments`, only the chances are to be used.
    """

    payoffs: Payoffs
    proof: bool = False
    payments: bool = True

    @property
    def problem(self) -> Problem:
        return self.payoffs.problem

    @cached_property
    def thresholds(self) -> Thresholds:
        """The bidder's thresholds in all the scenarios of the sums."""
        return self.payoffs.method.thresholds(self.payoffs.workers)

    @cached_property
    def _ties(self) -> NearTies | None:
        """The near ties, or None where every auction is run and the rule itself breaks ties."""
        problem = self.problem
        efficient = problem.mechanism.efficient and problem.domain.xor_sale
        tabled = efficient and not isinstance(self.payoffs.method, Simulation | Bisection)
        if problem.has_thresholds or (tabled and problem.bidder.utility is None):
            return NearTies(problem, self.thresholds, self.payments)
        return None

    @cached_property
    def _error(self) -> float:
        """The part of the error in the rebate that is the same for every bid."""
        method = self.payoffs.method
        within_ties = price_errors(self.problem, self.thresholds).sum() if self._ties else 0.0
        return method.error + (1 - method.opponents.dependence) * float(within_ties)

    @cached_property
    def _reach(self) -> float:
        """A bound on the bidder's highest value, and on the others' welfare plus any reserve."""
        others = sum(float(bid_pool(*each).max()) for each in self.problem.others.values())
        return max(others + self.problem.top_reserve, self.problem.top_value)

    def _allowances(self, bids: Floats) -> tuple[Floats, Floats]:
        """The doubts and the errors of (m, r) bids, leaving out a mixture's dependent case."""
        method, problem = self.payoffs.method, self.problem
        if isinstance(method, ExactSums):
            return method.independent_case(bids)[2:]
        doubts = self._ties.doubts(bids) if self._ties else np.zeros(len(bids))
        doubts *= 1 - method.opponents.dependence
        errors = self._error + doubts * self._price_at_stake(bids)
        if self.proof:
            reach = np.maximum(bids.max(axis=1), self._reach)
            errors += rounding_allowance(method.terms + len(problem.profile) ** 2, reach)
        return doubts, errors

    def _price_at_stake(self, bids: Floats) -> Floats:
        """How far a rebate may be off in a scenario that is in doubt."""
        problem = self.problem
        added = float(np.ptp(np.append(problem.domain.added_worth(problem.own), 0)))
        if problem.has_thresholds or not self.payments:
            return np.full(len(bids), added)
        undeclared = problem.mechanism.pricing == "other"
        return np.asarray(added + bids.max(axis=1) + undeclared * self._reach)

    def _outcomes(self, bids: Floats) -> Outcomes:
        check()
        wins, payments = self.payoffs.method.sums(bids, self.payoffs.workers, 1, None)
        return Outcomes(wins[0], payments[0], *self._allowances(bids))

    @cached_property
    def ledger(self) -> Ledger:
        """The cached outcomes of single bids, leaving out a mixture's dependent case."""
        method = self.payoffs.method
        return method.independent_case if isinstance(method, ExactSums) else Ledger(self._outcomes)

    def outcomes(self, values: Floats, bids: Floats) -> Outcomes:
        """The outcomes of (m, r) bids, allowed or not. The values matter only in a mixture."""
        if isinstance(self.payoffs.method, ExactSums):
            return self.payoffs.method.outcomes(values, bids)
        return self.ledger(bids) if bids.shape[1] == 1 else self._outcomes(bids)

    def radii(self, values: Floats, bids: Floats, settled: Flags | None = None) -> Floats:
        """Bounds the error in the utility of each of (q, r) bids at its row of the (q, d) values.
        Nothing is in doubt for the `settled` bids, whose auctions were run one by one."""
        problem, method = self.problem, self.payoffs.method
        if isinstance(method, ExactSums):
            doubts, errors = method.outcomes(values, bids)[2:]
        else:
            doubts, errors = self._allowances(bids)
            if settled is not None:
                errors = errors - settled * doubts * self._price_at_stake(bids)
                doubts = doubts * ~settled
            for rows, found in self._dependent_case(values):
                share, own = method.opponents.dependence, bids[rows]
                more = share * paired_doubts(problem, found, own)
                within = price_errors(problem, found).reshape(len(own), -1).sum(axis=1)
                doubts[rows] += more
                errors[rows] += share * within + more * self._price_at_stake(own)
        if not doubts.any():
            return errors
        surplus = surplus_of(problem, problem.worth_at(values), problem.domain.sign * bids)
        stakes = surplus.max(axis=1, initial=0.0) - surplus.min(axis=1, initial=0.0)
        return np.asarray(errors + doubts * stakes)

    def _dependent_case(self, values: Floats) -> Iterator[tuple[slice, Thresholds]]:
        """Yields slices of the values, each with its thresholds in a mixture's dependent case."""
        opponents = self.payoffs.method.opponents
        if not (opponents.dependence and self._ties):
            return
        given = Given(opponents)
        size = max(1, PAIRS_AT_ONCE // given.terms)
        for block, start in product(range(given.filled_blocks), range(0, len(values), size)):
            check()
            rows = slice(start, start + size)
            drawn = given.scenarios(block, values[rows])
            others = drawn.bids.reshape(-1, *drawn.bids.shape[2:])
            yield rows, self.problem.thresholds(others, drawn.weights.ravel())

    def settled(self, table: Table) -> tuple[Table, Flags]:
        """Runs the auctions one by one for bids whose near ties matter. Returns the corrected table
        and flags for those bids. This needs an exact sum, and not too many auctions."""
        payoffs, problem, method = self.payoffs, self.problem, self.payoffs.method
        none = np.zeros(len(table.bids), np.bool_)
        if method.sampled or method.opponents.dependence or isinstance(method, ExactSums):
            return table, none
        target = payoffs.sampling.tolerance / TOLERANCE_SHARE
        rows = self._allowances(table.bids)[0] * problem.domain.stakes > _MATTERS * target
        opponents = Opponents(problem, payoffs.sampling, None, 0)
        if not rows.any() or (opponents.exact_terms or np.inf) * rows.sum() > _MOST_AUCTIONS:
            return table, none
        blocks = map(opponents.shared, range(opponents.filled_blocks))
        parts = [run_auctions(problem, each, table.bids[None, rows]) for each in blocks]
        wins, payments = table.wins.copy(), table.payments.copy()
        wins[rows], payments[rows] = (np.sum(each, axis=0)[0] for each in zip(*parts, strict=True))
        return Table(payoffs, table.bids, wins, payments), rows
