"""A proof for any number of bids, where winners pay their bid or their threshold."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE
from cabne_pipeline.expectation.payoffs import Payoffs, Table
from cabne_pipeline.expectation.scenarios import Sampling
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.records.certificate import BidderLoss
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.settings import CertifySettings, default_epsilon
from cabne_pipeline.records.strategy import Cellwise, Mixed
from cabne_pipeline.strategies.masses import has_finite_bids
from cabne_pipeline.verify.checks import cell_checks, flattened
from cabne_pipeline.verify.deviations import Scrutiny, find_deviations
from cabne_pipeline.verify.enclosure import MOST_WORK, ProofProblem, allowance
from cabne_pipeline.verify.losses import figures_of

_MOST_TERMS = 2**22
# The work for one played bid in one scenario.
_PAIR_COST = 10.0
_BID_POINTS = (1025, 65, 13, 7)


@attrs.frozen(eq=False)
class ByThresholds:
    """The enclosures of a bound on an exact sum, with ties and rounding allowed for."""

    problem: ProofProblem

    @cached_property
    def _payoffs(self) -> Payoffs:
        # An exact sum may have four terms for each sample.
        sampling = Sampling(samples=_MOST_TERMS // 4, blocks=1, seed=0, tolerance=0.0)
        return Payoffs(self.problem, sampling)

    @property
    def obstacle(self) -> str | None:
        for other, strategy in self.problem.others.values():
            if not has_finite_bids(other, strategy):
                return f"the bids of {other.name!r} are not finitely many, so they are sampled"
        name, strategy = self.problem.bidder.name, self.problem.strategy
        terms = self._payoffs.method.opponents.exact_terms
        if not isinstance(strategy, Cellwise):
            return f"the strategy of {name!r} is not piecewise constant"
        most = min(int(MOST_WORK / _PAIR_COST / len(strategy.bids)), _MOST_TERMS)
        if terms is None or terms > most:
            return (
                f"the sums for {name!r} are too large: the others have more than {most:,} "
                "combinations of bids; use fewer cells"
            )
        return None

    def prove(self, settings: CertifySettings) -> BidderLoss:
        payoffs = attrs.evolve(self._payoffs, workers=settings.workers or self._payoffs.workers)
        bidder, target = payoffs.bidder, settings.epsilon or default_epsilon(self.problem.domain)
        strategy = self.problem.strategy
        assert isinstance(strategy, Cellwise)
        checks, points = cell_checks(bidder, strategy), _BID_POINTS[strategy.shape[1] - 1]
        values, played = flattened(checks)
        outcomes = _Outcomes(payoffs)
        scrutiny = Scrutiny(value_points=0, bid_points=points, target=target)
        found = find_deviations(payoffs, values, played, scrutiny, outcomes.table)
        reach = played.mean(np.maximum(played.bids.max(axis=1), outcomes.reach))
        # Both the played bid's utility and the best are sums, and so is a lottery's mean.
        terms = (payoffs.method.opponents.exact_terms or 0) + int(played.sizes.max()) - 1
        rounding = 2 * allowance(terms, reach)
        found = attrs.evolve(found, allowances=found.allowances + rounding)
        figures = figures_of(payoffs, checks, found, 0.0)
        witness = figures.witness
        pair = outcomes.table(np.array([witness.bid, witness.better_bid]))
        gain = np.diff(pair.utilities(np.array([witness.value]))[0])[0] - rounding.max()
        gain = min(gain, witness.gain) if isinstance(strategy, Mixed) else gain
        return attrs.evolve(figures, witness=attrs.evolve(witness, gain=max(float(gain), 0.0)))


@attrs.frozen(eq=False)
class _Outcomes:
    """Tables in which the rule itself settles every auction that is close to a tie."""

    payoffs: Payoffs

    @cached_property
    def _scenarios(self) -> tuple[Floats, Floats, Floats]:
        """Everyone's bids; the thresholds, with their reserves; and the weights."""
        found = self.payoffs.method.opponents.shared(0)
        levels = self.payoffs.problem.thresholds(found.bids[0], found.weights[0]).levels
        return found.bids[0], np.ascontiguousarray(levels + self.payoffs.reserves), found.weights[0]

    @cached_property
    def reach(self) -> float:
        """At least the bidder's highest value, and the others' welfare with any reserve."""
        others = self._scenarios[0].max(axis=(0, 2)).sum() + self.payoffs.reserves.max()
        return float(max(others, self.payoffs.bidder.high.max()))

    def table(self, bids: Floats) -> Table:
        problem, slots = self.payoffs.problem, bids.shape[1]
        others, thresholds, weights = self._scenarios
        wins, payments = np.zeros(bids.shape), np.zeros(len(bids))
        close = np.zeros(len(weights), np.int64)
        for index, bid in enumerate(np.array(bids)):
            width = 8 * TIE_TOLERANCE * max(self.reach, bid.max())
            count, paid = _sum_clear(thresholds, weights, bid, width, wins[index], close)
            payments[index] = wins[index] @ bid if problem.mechanism.pricing == "bid" else paid
            if count:
                auctions, chances = others[close[:count]], weights[close[:count]]
                auctions[:, problem.own, :slots] = bid
                won, charged = problem.outcomes(auctions)
                wins[index] += chances @ won
                payments[index] += chances @ charged
        return Table(self.payoffs, bids, wins, payments)


@kernel
def _sum_clear(
    thresholds: Floats, weights: Floats, bid: Floats, width: float, wins: Floats, close: Indices
) -> tuple[int, float]:
    """Adds up the scenarios in which one option leads by more than `width`, and lists the rest.
    Gives their number, and the mean threshold of the bundle won."""
    count, paid = 0, 0.0
    for row in range(len(weights)):
        winner, first, second = -1, 0.0, -np.inf
        for slot in range(len(bid)):
            lead = bid[slot] - thresholds[row, slot]
            if lead > first:
                winner = slot
            first, second = max(first, lead), max(second, min(first, lead))
        if first - second <= width:
            close[count] = row
            count += 1
        elif winner >= 0:
            wins[winner] += weights[row]
            paid += weights[row] * thresholds[row, winner]
    return count, paid
