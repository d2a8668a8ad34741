"""The search for better bids where no lattice can cover them.

1. Each value starts from the best of several bids: the played one, truthful bids that are shaded by
   a share or by an amount, and bids that just beat the opponents' bids or meet the reserves or the
   cap. These revive bids that never win, whose gradient is zero.
2. Those bids climb the gradient of expected utility, on fresh scenarios at every step.
3. Where the gain is largest, line searches move each bid alone, all bids on one good, and all bids.

In a sale of units, dynamic programming replaces the first two steps. Every bid that is found at one
value is tried at all others. Nothing here is a bound.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.slopes import has_exact_slopes, slopes
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.state import derived_seed
from cabne_pipeline.strategies.inspection import bid_pool

# The shares of the truthful bids, and of the highest of them, by which starting bids are shaded.
_SHADINGS = np.array([0.0, 0.02, 0.1, 0.2, 0.35, 0.5, 0.7])
# The quantiles of the opponents' bids at which further starting bids lie.
_QUANTILES = np.array([0.1, 0.5, 0.9, 1.0])
# As shares of the spread of the truthful bids: the first and last width of the smoothing, and the
# first and last length of a step.
_WIDTHS, _LENGTHS = (0.03, 0.004), (0.01, 0.001)
# In the running mean of a gradient's size, earlier steps fade by this factor.
_FADING = 0.9
# The moves along a line, as shares of that spread. Each sweep shortens them by a factor.
_MOVES, _SHORTER = np.outer([1, -1], [0.01, 0.03, 0.08, 0.2, 0.5]).ravel(), 0.5
# A bid this much higher, as a share of the highest value, wins the ties of the played bid.
_NUDGE = 1e-9
_GRID_POINTS = 1025
# Bids of these many times the highest value show whether ever higher bids keep paying off.
_FAR, _FARTHER = 1e3, 1e6


class Effort(NamedTuple):
    """The steps of the ascent and the scenarios in each; the values at which lines are searched,
    and how often."""

    steps: int
    scenarios: int
    line_values: int
    sweeps: int


def effort_for(payoffs: Payoffs, thorough: bool) -> Effort:
    """A certificate is `thorough`, and a round of a search is not. Without exact slopes, the
    gradient is noisier and costlier, so there are more steps with fewer scenarios."""
    steps, scenarios = (30, 1024) if has_exact_slopes(payoffs) else (60, 128)
    return Effort(2 * steps, scenarios, 16, 6) if thorough else Effort(steps // 2, scenarios, 0, 0)


def better_bids(payoffs: Payoffs, values: Floats, played: Floats, effort: Effort) -> Floats:
    """The best (q, r) bids found at (q, d) values. On the scenarios of `payoffs`, none earns less
    than the `played` bid. Their gains must be measured on other scenarios, or noise counts too."""
    problem, bidder = payoffs.problem, payoffs.bidder
    nudged = played + problem.domain.sign * _NUDGE * problem.top_value
    found = _on_a_grid(payoffs, values, played)
    if found is None:
        seed = derived_seed(payoffs.sampling.seed)
        rough = payoffs.resampled(samples=effort.scenarios, blocks=1, seed=seed)
        start = _best(rough, values, _starts(payoffs, values, played))
        found = _climbed(rough, values, start, effort.steps)
    best = _best(payoffs, values, np.stack([played, nudged, found], axis=1))
    if not effort.sweeps:
        return best
    earned = payoffs(values, np.stack([played, best], axis=1))
    worst = np.argsort(earned[:, 0] - earned[:, 1], kind="stable")[: effort.line_values]
    lines = (bidder.spread or problem.top_value) * np.kron(_directions(bidder), _MOVES[:, None])
    lines = np.vstack([np.zeros(problem.slots), lines])
    for sweep in range(effort.sweeps):
        best[worst] = _best(payoffs, values[worst], best[worst, None] + _SHORTER**sweep * lines)
    return _best(payoffs, values, best[:, None])


def _on_a_grid(payoffs: Payoffs, values: Floats, played: Floats) -> Floats | None:
    """The best of all bids on a fine grid, where the method can find that."""
    if not payoffs.linear:
        return None
    amounts = np.linspace(0, payoffs.bidder.top_bids.max(), _GRID_POINTS)
    return payoffs.method.best_on_grid(payoffs.problem.worth_at(values), amounts, played)


def _best(payoffs: Payoffs, values: Floats, options: Floats) -> Floats:
    """Each value's best bid among its (q, c, r) `options`. If utility is linear in the values, one
    table serves them all, and so the other values' options are tried too."""
    options = payoffs.bidder.allowed.nearest(np.maximum(options, 0))
    if not payoffs.linear:
        return np.asarray(options[np.arange(len(values)), payoffs(values, options).argmax(axis=1)])
    table = payoffs.table(options.reshape(-1, options.shape[-1]))
    return np.asarray(table.bids[table.best(values)[0]])


def _starts(payoffs: Payoffs, values: Floats, played: Floats) -> Floats:
    """The (q, any, r) bids of the first step."""
    sign, truth = payoffs.problem.domain.sign, payoffs.bidder.truthful(values)[:, None]
    shadings = sign * _SHADINGS[:, None]
    by_amount = truth - shadings[1:] * truth.max(axis=2, keepdims=True)
    revived = sign * np.maximum(sign * by_amount, sign * played[:, None])
    levels = _levels(payoffs)
    # No amount of such a bid should leave the bidder with a loss if it wins.
    gaining = sign * np.minimum(sign * levels, sign * truth)
    return np.hstack([played[:, None], truth * (1 - shadings), by_amount, revived, gaining])


def _levels(payoffs: Payoffs) -> Floats:
    """The (any, r) bids at which a bidder begins to win, however far they lie from the values."""
    problem, domain = payoffs.problem, payoffs.problem.domain
    pools = [bid_pool(*each).ravel() for each in problem.others.values()]
    opposing = np.quantile(np.concatenate(pools or [np.zeros(1)]), _QUANTILES)
    amounts = opposing + domain.sign * _NUDGE * problem.top_value
    if domain.procurement and np.isfinite(domain.price_cap):
        amounts = np.append(amounts, domain.price_cap)
    return np.vstack([problem.reserves, np.maximum(amounts[:, None], problem.reserves)])


def endless_gain(payoffs: Payoffs, values: Floats, better: Floats) -> Floats | None:
    """A huge bid that beats the `better` bids at one of the values, and that also beats a smaller
    bid of its kind. None if there is no such sign that ever higher bids keep paying off."""
    problem, count = payoffs.problem, len(values)
    if problem.pays_within_bids:
        return None
    kinds = problem.top_value * _directions(problem.bidder)
    far, farther = (
        payoffs(values, np.broadcast_to(times * kinds, (count, *kinds.shape)))
        for times in (_FAR, _FARTHER)
    )
    known = np.maximum(far, payoffs(values, better[:, None]))
    gains = (farther - known).max(axis=0)
    endless = gains.max() > _NUDGE * _FARTHER * problem.top_value
    return problem.bidder.allowed.nearest(_FARTHER * kinds[gains.argmax()]) if endless else None


def _climbed(payoffs: Payoffs, values: Floats, bids: Floats, steps: int) -> Floats:
    """The bids after these steps of gradient ascent, averaged over the last third of them."""
    unit, seed = payoffs.bidder.spread or payoffs.problem.top_value, payoffs.sampling.seed
    limits, rng = np.array([0, MAX_BID]), np.random.default_rng(seed)
    widths, lengths = (unit * np.geomspace(*ends, steps) for ends in (_WIDTHS, _LENGTHS))
    path, sizes = [], np.zeros((len(values), 1))
    for step, (width, length) in enumerate(zip(widths, lengths, strict=True), start=1):
        fresh = payoffs.resampled(seed=derived_seed(seed, step))
        rises = slopes(fresh, values, bids, width, limits[:, None, None], rng)
        sizes += (1 - _FADING) * (np.max(rises**2, axis=1, keepdims=True) - sizes)
        bids = bids + length * rises / np.sqrt(np.maximum(sizes / (1 - _FADING**step), 1e-300))
        bids = np.clip(bids, *limits)
        path.append(bids)
    return np.asarray(np.mean(path[-max(steps // 3, 1) :], axis=0))


def _directions(bidder: Bidder) -> Floats:
    """The (any, r) sets of bids that move together: each alone, all, and all on one good. Bids
    for units move from the first up to any other, and from there to the last."""
    slots = bidder.shape[1]
    groups = np.vstack([np.tri(slots), np.tri(slots).T]) if bidder.sorted_bids else np.eye(slots)
    if bidder.bids is None:
        goods = sorted({good for bundle in bidder.awards for good in bundle})
        groups = np.array([[good in bundle for bundle in bidder.awards] for good in goods], float)
    return np.unique(np.vstack([np.eye(slots), np.ones(slots), groups]), axis=0)
