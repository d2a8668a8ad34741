"""The samples and the lattice with which a round of any search measures its losses."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cabne_pipeline.auctions.limits import is_large
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation.method import BidCost, Regime
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.expectation.scenarios import PROVISIONAL_SAMPLES, TOLERANCE_SHARE, Sampling
from cabne_pipeline.heuristics.lattice import Lattice, search_axes
from cabne_pipeline.heuristics.many_bids import better_bids, effort_for
from cabne_pipeline.heuristics.sizes import BID_STEP, Growth, resolution, samples_for
from cabne_pipeline.heuristics.slopes import has_exact_slopes
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.result import Phase
from cabne_pipeline.records.state import Reply, Response, State, derived_seed
from cabne_pipeline.records.strategy import Cellwise, Mixed, PiecewiseLinear, lotteries_of
from cabne_pipeline.strategies.cells import cell_vertices
from cabne_pipeline.strategies.grids import value_axes
from cabne_pipeline.strategies.inspection import extreme_values, some_bids
from cabne_pipeline.strategies.masses import heaviest_atom
from cabne_pipeline.values.correlation import is_independent, own_values, partners_of

# Sets the search's random stream apart from the certificate's, whatever the seeds.
_SEARCH = 0
# A round only has to point the way, so it takes this many times fewer samples than a certificate.
_FEWER = 8
# Where a mixture shares quantiles, fewer values are left to sample. That case takes fewer by the
# same factor again, but at least this many.
_LEAST_INDEPENDENT_SAMPLES = 2**9
# For quick and for costly tables: the samples in one thread's block, and the fewest samples that
# are worth dividing among threads.
_QUICK_BLOCKS, _COSTLY_BLOCKS, _MOST_BLOCKS = (2**15, 2**13), (2**10, 2**8), 16
# Values on each axis whose bids show where a lattice should be dense.
_PLAYED_POINTS = 17
# The most values at which the loss of one bid is measured.
_MEASURED = 1537
# The values at which a loss is measured in a large auction.
_RANDOM_VALUES, _EXTREME_VALUES = 64, 128
# The points on each axis of values and of bids where utility is smooth. They grow with the square
# root of the resolution.
SMOOTH_POINTS = Growth(factor=1 / 8, least=33, most=257)


class RoundSizes(NamedTuple):
    samples: int
    bid_points: int


def round_sizes(payoffs: Payoffs, epsilon: float) -> RoundSizes:
    """The samples and the lattice of one round. The cheaper it is to price a bid, the denser is the
    lattice. Each tuple below has an entry for one bid, two bids, and so on."""
    full, slots = samples_for(payoffs, epsilon), payoffs.problem.slots
    if payoffs.problem.large:
        return RoundSizes(2**12 if has_exact_slopes(payoffs) else 2**10, bid_points=0)
    match payoffs.method.regime:
        case Regime.HIGHEST_BID:
            return RoundSizes(samples=2**12, bid_points=513)
        case Regime.THRESHOLDS:
            return RoundSizes(samples=min(full // 4, 2**16), bid_points=(257, 97)[slots - 1])
        case Regime.PIECES:
            return RoundSizes(samples=max(full // _FEWER, 2**12), bid_points=(257, 97)[slots - 1])
        case Regime.SMOOTH:
            points = SMOOTH_POINTS.points(resolution(payoffs, epsilon) ** 0.5)
            return RoundSizes(max(full // (_FEWER if payoffs.linear else 2), 128), points)
        case Regime.BISECTED:
            return RoundSizes(full // _FEWER, bid_points=257)
        case Regime.CORRELATED:
            return RoundSizes(full // _FEWER, bid_points=129)
        case Regime.MANY_THRESHOLDS:
            return RoundSizes(max(full // _FEWER, 2**11), bid_points=17 if slots == 3 else 9)
    if is_a_line_integral(payoffs):
        return RoundSizes(max(full // _FEWER // 8, 2**8), bid_points=(49, 33, 17, 9)[slots - 1])
    return RoundSizes(max(full // _FEWER, 2**11), bid_points=(49, 17, 9, 6)[slots - 1])


def is_a_line_integral(payoffs: Payoffs) -> bool:
    """Whether a global bidder is integrated out and only one value is left to sample. Few samples
    then suffice, and the time is better spent on a dense lattice of bids."""
    method = payoffs.method
    return method.smooth and payoffs.linear and method.opponents.dimensions == 1


def round_payoffs(state: State, name: str, profile: StrategyProfile | None = None) -> Payoffs:
    """A bidder's expected utilities in this round. All inner rounds use the same samples, and each
    outer round draws new and more samples."""
    settings, index = state.settings, state.domain.index(name)
    outer = state.phase is Phase.OUTER
    sampling = Sampling(
        samples=PROVISIONAL_SAMPLES,
        blocks=1,
        seed=derived_seed(settings.seed, _SEARCH, index, state.iteration if outer else 0),
        tolerance=state.epsilon * TOLERANCE_SHARE,
        sampler=settings.sampler,
        integration=settings.integration,
    )
    problem = Problem(state.domain, state.mechanism, profile or state.profile, index)
    payoffs = Payoffs(problem, sampling, settings.workers)
    samples = settings.samples or round_sizes(payoffs, state.epsilon).samples
    if outer:
        samples = settings.outer_samples or 2 * samples
    return in_blocks(payoffs, samples << state.level)


def in_blocks(payoffs: Payoffs, samples: int, **changes: Any) -> Payoffs:
    """The payoffs on this many samples, divided into blocks that threads can share."""
    per_block, least = _QUICK_BLOCKS if payoffs.method.bid_cost is BidCost.NONE else _COSTLY_BLOCKS
    least = per_block if is_a_line_integral(payoffs) else least
    blocks = 1 if samples < least else min(max(samples // per_block, 2), _MOST_BLOCKS)
    independent_samples = min(samples, max(samples // _FEWER, _LEAST_INDEPENDENT_SAMPLES))
    return payoffs.resampled(
        samples=samples, blocks=blocks, independent_samples=independent_samples, **changes
    )


def played_lattice(payoffs: Payoffs, count: int) -> Lattice:
    """A lattice with `count` bids on each axis, dense around the bids that are played."""
    bidder = payoffs.bidder
    values = grid_points(value_axes(bidder, _PLAYED_POINTS))
    return Lattice(
        payoffs, search_axes(payoffs, some_bids(payoffs.problem.strategy, values), count)
    )


def careful(payoffs: Payoffs, epsilon: float, level: int) -> Payoffs:
    """The payoffs on enough samples to tell how a certificate would turn out."""
    full = samples_for(payoffs, epsilon)
    wanted = full if payoffs.method.regime is Regime.SMOOTH else full // 4 << level
    return in_blocks(payoffs, max(payoffs.sampling.samples, wanted))


def bid_step(state: State) -> float:
    """How far apart the bids of a lottery may be."""
    return float(BID_STEP * state.epsilon / 2**state.level)


class Regrets(NamedTuple):
    """At (n, d) values, the (n, r) best bids that a round finds, and what they gain."""

    values: Floats
    better: Floats
    losses: Floats


def measured(state: State, profile: StrategyProfile) -> Response:
    """The losses of a profile that is to be played as it is."""
    return response_from(profile, {name: regrets(state, name, profile) for name in state.leaders})


def response_from(profile: StrategyProfile, found: Mapping[str, Regrets]) -> Response:
    """The response that reports these losses, and proposes no move."""
    replies = {
        name: Reply(profile[name], profile[name], each.losses) for name, each in found.items()
    }
    return Response(replies, profile)


def regrets(state: State, name: str, profile: StrategyProfile, roughly: bool = False) -> Regrets:
    """One bidder's losses at the strategy's control points or cells. If `roughly`, bids that are
    costly to price get only the samples of a round."""
    if is_large(state.domain, state.mechanism):
        return _sampled_regrets(round_payoffs(state, name, profile), state.iteration)
    strategy, payoffs = profile[name], round_payoffs(state, name, profile)
    on_more_samples = careful(payoffs, state.epsilon, level=0)
    if not (roughly and on_more_samples.method.bid_cost is BidCost.FULL):
        payoffs = on_more_samples
    if isinstance(strategy, PiecewiseLinear):
        values = strategy.points
        played = Lotteries.certain(strategy.bids.reshape(len(values), -1))
    else:
        assert isinstance(strategy, Cellwise)
        values, played = strategy.partition.centres, lotteries_of(strategy)
        if isinstance(strategy, Mixed):
            values = cell_vertices(payoffs.bidder, strategy.partition)[0].mean(axis=1)
    possible = np.flatnonzero(payoffs.bidder.is_in_order(values))
    values, played = values[possible], played.take(possible)
    if len(values) > _MEASURED and strategy.shape == (1, 1):
        some = np.linspace(0, len(values) - 1, _MEASURED).astype(np.int64)
        values, played = values[some], played.take(some)
    count = round_sizes(payoffs, state.epsilon).bid_points
    lattice = grid_points(search_axes(payoffs, played.bids, count))
    table = payoffs.table(np.concatenate([played.bids, lattice]))
    options = table if payoffs.linear else payoffs.table(lattice)
    entries, best = options.best(values)
    earned = table.utilities(values[played.owners], np.arange(len(played.bids))[:, None])
    return Regrets(values, options.bids[entries], np.maximum(best - played.mean(earned[:, 0]), 0))


def _sampled_regrets(payoffs: Payoffs, iteration: int) -> Regrets:
    """The losses in a large auction, at fresh random and extreme values. Better bids are chosen
    on the round's samples, and priced on others."""
    bidder, seed = payoffs.bidder, derived_seed(payoffs.sampling.seed, iteration)
    rng = np.random.default_rng(seed)
    drawn = own_values(bidder, rng.random((_RANDOM_VALUES, len(bidder.values))))
    values = np.vstack([drawn, extreme_values(bidder, _EXTREME_VALUES, rng)])
    played = some_bids(payoffs.problem.strategy, values)
    better = better_bids(payoffs, values, played, effort_for(payoffs, thorough=False))
    pricing = payoffs.resampled(samples=4 * payoffs.sampling.samples, seed=derived_seed(seed, 1))
    utilities = pricing(values, np.stack([played, better], axis=1))
    return Regrets(values, better, np.maximum(utilities[:, 1] - utilities[:, 0], 0))


def with_entry_values(problem: Problem, grid: Floats) -> Floats:
    """A grid of one value, with the values added that just meet the reserves. Bids bend there."""
    pairs = zip(problem.reserves, problem.bidder.truthful(grid[:, None]).T, strict=True)
    return np.union1d(grid, [np.interp(reserve, bids, grid) for reserve, bids in pairs])


def has_tails(domain: Domain, index: int) -> bool:
    """Whether a bidder's extreme values may say ever more about the others', as under a copula."""
    return not (is_independent(domain, index) or partners_of(domain, index))


def has_heavy_atom(state: State, name: str) -> bool:
    """Whether one of the bidder's values is so likely that a tie with its bid matters."""
    bidder = state.domain.bidders[state.domain.index(name)]
    return heaviest_atom(bidder) * state.domain.stakes > state.epsilon


def moving_problems(state: State) -> list[Problem]:
    """The decision problems of the bidders whose strategies a search changes."""
    indices = map(state.domain.index, state.leaders)
    return [Problem(state.domain, state.mechanism, state.profile, k) for k in indices]
