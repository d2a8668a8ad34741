"""Expected outcomes by running the auction for every bid in every scenario."""

from collections.abc import Iterator

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import SelfChecking, checked_outcome
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.prospects import prospects_of
from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE, market_of
from cabne_pipeline.auctions.xor.allocation.shares import net_bids
from cabne_pipeline.expectation.blocks import Block, pooled
from cabne_pipeline.expectation.method import Method
from cabne_pipeline.expectation.scenarios import CorrelatedGlobal, Opponents, WithWorth
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.values.utility import utility_of

# Auctions per call of the mechanism: enough to hide Python, few enough to stay in cache.
_BATCH = 2**15


@attrs.define(eq=False, slots=False)
class Simulation(Method):
    """Computes expected outcomes by running the auction for every bid in every scenario."""

    opponents: Opponents

    @property
    def name(self) -> str:
        return "importance" if self.smooth else "simulation"

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        return pooled(workers, Block.sums, self.filled(only), parts, simulate_outcomes, bids)


def _auctions(
    problem: Problem, scenarios: Scenarios, group: int, bids: Floats
) -> Iterator[tuple[slice, Floats, Floats]]:
    """For slices of the (m, r) bids: everyone's bids in the m·n auctions, and (m, n) weights."""
    domain, own, global_bidder = problem.domain, problem.own, scenarios.global_bidder
    others, weights, slots = scenarios.bids[group], scenarios.weights[group], bids.shape[1]
    if not len(others):
        return
    if global_bidder is not None:
        market, others = market_of(domain, problem.mechanism.reserve), others.copy()
        others[:, global_bidder.bidder, 0] = -1.0
        rest = problem.thresholds(others, weights).welfare
    size = max(1, _BATCH * 3 // (len(others) * max(3, len(domain.bidders))))
    for start in range(0, len(bids), size):
        part = bids[start : start + size]
        rows = np.repeat(others[None], len(part), axis=0)
        rows[:, :, own, :slots] = part[:, None]
        chances = np.broadcast_to(weights, rows.shape[:2])
        if global_bidder is not None and global_bidder.quantiles is not None:
            # Importance sampling: draw the global bid only from the range in which it loses.
            top, prior = rest[:, 0], domain.bidders[global_bidder.bidder].values[0]
            for slot, net in enumerate(net_bids(part, market.reserve[own, :slots]).T):
                top = np.maximum(top, rest[:, slot + 1] + net[:, None])
            loses = prior.cdf((top + market.reserve[global_bidder.bidder, 0]) * (1 + TIE_TOLERANCE))
            shares = global_bidder.quantiles[group] * loses
            if isinstance(global_bidder, CorrelatedGlobal):
                loses, shares = _given_the_rest(global_bidder, group, loses)
            rows[:, :, global_bidder.bidder, 0] = prior.quantile(shares)
            chances = weights * loses
        yield slice(start, start + size), rows.reshape(-1, *rows.shape[2:]), chances


def _given_the_rest(
    global_bidder: CorrelatedGlobal, group: int, below: Floats
) -> tuple[Floats, Floats]:
    """The conditional probability that the global quantile is `below` these, and a draw there."""
    from scipy.special import ndtr, ndtri

    assert global_bidder.quantiles is not None
    chances = ndtr((ndtri(below) - global_bidder.means[group]) / global_bidder.spread)
    drawn = ndtr(
        global_bidder.means[group]
        + global_bidder.spread * ndtri(global_bidder.quantiles[group] * chances)
    )
    return chances, np.minimum(drawn, below)


def simulate_outcomes(
    opponents: Opponents, scenarios: Scenarios, bids: Floats
) -> tuple[Floats, Floats]:
    """Expected win probabilities and payments, as from a `Tabulator`, using only `outcome`."""
    problem, outcome = opponents.problem, opponents.problem.mechanism.outcome
    if (
        isinstance(outcome, SelfChecking)
        and problem.domain.xor_sale
        and scenarios.global_bidder is None
    ):
        return outcome.table(problem.mechanism, problem.domain, problem.own, scenarios, bids)
    return run_auctions(problem, scenarios, bids)


def run_auctions(problem: Problem, scenarios: Scenarios, bids: Floats) -> tuple[Floats, Floats]:
    """Expected win probabilities and payments, from one auction for each bid in each scenario."""
    wins, payments = np.zeros((*bids.shape[:2], problem.awards)), np.zeros(bids.shape[:2])
    for group, own in enumerate(bids):
        for part, auctions, chances in _auctions(problem, scenarios, group, own):
            won, paid = problem.outcomes(auctions)
            wins[group, part] = np.einsum("mn,mnr->mr", chances, won.reshape(*chances.shape, -1))
            payments[group, part] = np.einsum("mn,mn->m", chances, paid.reshape(chances.shape))
    return wins, payments


def simulate_utilities(
    problem: Problem, scenarios: Scenarios, values: Floats, bids: Floats
) -> Floats:
    """(q, c) expected non-linear utilities at (q, d) values, for (q or 1, c, r) bids."""
    worth, (count, slots) = problem.worth_at(values)[:, None], bids.shape[1:]
    if len(scenarios.bids) > 1:
        groups = enumerate(np.broadcast_to(bids, (len(values), count, slots)))
        return np.vstack([_utilities(problem, scenarios, k, worth[[k]], own) for k, own in groups])
    if len(bids) == 1:
        return _utilities(problem, scenarios, 0, worth, bids[0])
    paired = np.repeat(worth[:, 0], count, axis=0)[None]
    return _utilities(problem, scenarios, 0, paired, bids.reshape(-1, slots)).reshape(-1, count)


def _utilities(
    problem: Problem, scenarios: Scenarios, group: int, worth: Floats, bids: Floats
) -> Floats:
    """(q, m) expected utilities, for a (q, m or 1, k) signed worth and (m, r) bids."""
    domain, mechanism, own = problem.domain, problem.mechanism, problem.own
    worth = np.broadcast_to(worth, (len(worth), len(bids), problem.awards))
    utilities = np.zeros(worth.shape[:2])
    for part, auctions, weights in _auctions(problem, scenarios, group, bids):
        outcome = checked_outcome(mechanism, domain, auctions)
        ends = prospects_of(mechanism, domain, own, auctions, outcome)
        (bid, scenario), wins = np.divmod(ends.auctions, weights.shape[1]), ends.awards >= 0
        chances, costs = weights[bid, scenario] * ends.chances, domain.sign * ends.prices
        if isinstance(scenarios, WithWorth):
            costs = costs - domain.sign * wins * scenarios.added[group, scenario, ends.awards]
        for row, stated in enumerate(worth[:, part]):
            gains = utility_of(domain, own, wins * stated[bid, ends.awards] - costs, ends.prices)
            utilities[row, part] = np.bincount(bid, chances * gains, len(weights))
    return utilities
