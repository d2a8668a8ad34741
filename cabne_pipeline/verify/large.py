"""A bidder's loss in an auction with too many values, bids or allocations for the checker.

Better bids are chosen on one sample of the opponents' values, and their gains are measured on
another. The gains are taken at random values of the bidder, which give the mean loss, and at the
values where the loss tends to be largest. For a strategy with cells, those are the vertices of all
cells, so that the paper's Theorem 2 covers every value. Otherwise they lie at and near corners of
the value space, and the result is an estimate.
"""

import numpy as np

from cabne_pipeline.checker.integrals.margins import RISK, error_margin
from cabne_pipeline.expectation.payoffs import Payoffs, Table
from cabne_pipeline.heuristics.many_bids import better_bids, effort_for, endless_gain
from cabne_pipeline.heuristics.slopes import has_exact_slopes
from cabne_pipeline.records.certificate import ENDLESS_GAINS, BidderLoss, Witness
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import derived_seed
from cabne_pipeline.records.strategy import Cellwise, lotteries_of
from cabne_pipeline.strategies.cells import cell_ranges, possible_vertices
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.strategies.inspection import extreme_values
from cabne_pipeline.values.correlation import joint_dimensions, joint_states
from cabne_pipeline.verify.losses import RISK_OF_AN_ESTIMATE, Finding, noise_of

# The random values, and the scenarios on which gains are measured: where thresholds price the bids,
# where auctions must be run, and where each value needs auctions of its own.
_BY_THRESHOLDS, _BY_AUCTIONS, _VALUE_BY_VALUE = (1000, 2**15), (300, 2**13), (100, 2**12)
# Bids are chosen on this many times fewer scenarios.
_FEWER = 4
# The number of the largest gains that get a standard error.
_CONTENDERS = 64
# The number of values at which huge bids are tried.
_FOR_HUGE_BIDS = 4


def large_loss(payoffs: Payoffs, settings: CertifySettings, bounding: bool) -> Finding:
    """The largest loss that a search finds. With `bounding`, a strategy that has cells is tried at
    all their vertices."""
    problem, bidder, seed = payoffs.problem, payoffs.bidder, payoffs.sampling.seed
    count, samples = _BY_THRESHOLDS if has_exact_slopes(payoffs) else _BY_AUCTIONS
    count, samples = (count, samples) if payoffs.linear else _VALUE_BY_VALUE
    pricing = payoffs.resampled(samples=settings.samples or samples)
    choosing = payoffs.resampled(
        samples=max(pricing.sampling.samples // _FEWER, 1), blocks=2, seed=derived_seed(seed, 1, 0)
    )
    rng, domain = np.random.default_rng(seed), problem.domain
    drawn = joint_states(domain, rng.random((count, joint_dimensions(domain))))
    values = np.vstack(
        [drawn[:, domain.value_columns[problem.own]], extreme_values(bidder, count // 2, rng)]
    )
    searched, covered = len(values), bounding and isinstance(problem.strategy, Cellwise)
    values = np.vstack([values, _vertices(payoffs)]) if covered else values
    played = _played(payoffs, values)
    better = _deviations(choosing, values, played, searched)
    if (
        endless := endless_gain(choosing, values[:_FOR_HUGE_BIDS], better[:_FOR_HUGE_BIDS])
    ) is not None:
        better[:_FOR_HUGE_BIDS] = endless
    table, earned, entries = _table_with(pricing, values, played, better)
    gains = np.maximum(table.utilities(values, entries[:, None])[:, 0] - earned, 0)

    rows = np.argsort(-gains, kind="stable")[:_CONTENDERS]
    errors = pricing.standard_errors(values[rows], played.take(rows), better[rows])
    margin = error_margin(pricing.sampling.blocks, RISK if covered else RISK_OF_AN_ESTIMATE)
    totals, worst = gains[rows] + margin * errors, rows[0]
    gain = float(gains[worst]) * bool(gains[worst] > noise_of(pricing, float(errors[0]), 0.0))
    bid = _worst_bid(pricing, values[worst], played.take(rows[:1]))
    at, made, instead = (tuple(each.tolist()) for each in (values[worst], bid, better[worst]))
    figures = BidderLoss(
        epsilon=float(totals.max()),
        sampling_error=float(errors[totals.argmax()]),
        witness=Witness(bidder.name, at, made, instead if gain else made, gain, float(errors[0])),
        mean_loss=float(gains[:count].mean()),
        mean_utility=float(earned[:count].mean()),
        random_values=0 if covered else count,
        values=values[:count],
        losses=gains[:count],
        integration=pricing.method.name,
        samples=pricing.method.terms,
        bids_tried=len(distinct_rows(better)[0]),
        bid_ceiling=float(better.max()),
    )
    return Finding(
        figures, None if endless is None else ENDLESS_GAINS, tuple(pricing.method.caveats)
    )


def _vertices(payoffs: Payoffs) -> Floats:
    """The vertices of every cell. One on an upper face lies just within its cell."""
    strategy, bidder = payoffs.problem.strategy, payoffs.bidder
    assert isinstance(strategy, Cellwise)
    first, last, occupied = cell_ranges(bidder, strategy.partition)
    vertices = possible_vertices(bidder, first[occupied], last[occupied])
    return vertices.reshape(-1, vertices.shape[-1])


def _played(payoffs: Payoffs, values: Floats) -> Lotteries:
    strategy = payoffs.problem.strategy
    if isinstance(strategy, Cellwise):
        return lotteries_of(strategy).take(strategy.partition.locate(values).astype(np.int64))
    return Lotteries.certain(payoffs.bidder.allowed.nearest(strategy(values)))


def _table_with(
    payoffs: Payoffs, values: Floats, played: Lotteries, more: Floats
) -> tuple[Table, Floats, Indices]:
    """A table of the played bids and `more`, what is earned at each value, and the latter's
    rows."""
    distinct, index = distinct_rows(np.vstack([played.bids, more]))
    table, (own, others) = payoffs.table(distinct), np.split(index, [len(played.bids)])
    return table, played.mean(table.utilities(values[played.owners], own[:, None])[:, 0]), others


def _worst_bid(payoffs: Payoffs, value: Floats, lottery: Lotteries) -> Floats:
    return lottery.no_better_than_mean(0, payoffs(value[None], lottery.bids[None])[0])


def _deviations(payoffs: Payoffs, values: Floats, played: Lotteries, count: int) -> Floats:
    """The best bids found at the values. The first `count` get a search of their own. The rest
    choose among all bids that are played or found, and those that then gain most are searched."""
    effort, bids = effort_for(payoffs, thorough=True), played.bids[played.starts[:-1]]
    found = better_bids(payoffs, values[:count], bids[:count], effort)
    if count >= len(values):
        return found
    table, earned, _ = _table_with(payoffs, values, played, found)
    entries, utilities = table.best(values)
    worst: Indices = np.argsort(earned - utilities, kind="stable")[: count // 4]
    table += payoffs.table(better_bids(payoffs, values[worst], table.bids[entries[worst]], effort))
    return np.asarray(table.bids[table.best(values)[0]])
