"""Expected utilities of one bid against smooth strategies, next to free of noise.

Scenarios lie on rays from the origin of the unit cube. Between two neighbours the threshold is
taken to run straight, so a bid wins a share of that stretch and utility has no steps.
"""

from functools import lru_cache

import attrs
import numpy as np

from cabne_pipeline.expectation.given import Given
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.expectation.sorted_thresholds import win_terms
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.kernels.lookup import count_up_to
from cabne_pipeline.records.fields import Floats, read_only
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.records.prior import Mixture
from cabne_pipeline.values.samplers import Sobol
from cabne_pipeline.values.utility import utility_of

# The points on a lone ray, and on each of several; and the rays for all values, and for each.
_ALONE, _EACH, _SHARED_RAYS, _OWN_RAYS = 257, 49, 256, 32


@lru_cache(maxsize=16)
def _rays(dimensions: int, count: int, coin: float | None) -> tuple[Floats, Floats]:
    """(rays, k, dimensions) points, and the (rays, k − 1) probabilities between them. The last
    dimension may be a mixture's `coin`, which stays put."""
    if coin is not None:
        points, masses = _rays(dimensions - 1, count, None)
        sides = [np.pad(points, ((0, 0), (0, 0), (0, 1)), constant_values=side) for side in (0, 1)]
        return read_only(np.vstack(sides)), read_only(
            np.vstack([coin * masses, (1 - coin) * masses])
        )
    # A ray ends on the face where one coordinate is 1.
    ends = np.ones((1, 1))
    if dimensions > 1:
        across = Sobol()(count // dimensions // 2 * 2 or 1, dimensions - 1, 0)
        ends = np.vstack([np.insert(across, face, 1, axis=1) for face in range(dimensions)])
    # Towards its ends, where bids are steepest in a quantile, the points lie closer.
    even = np.linspace(0, 1, _EACH if dimensions > 1 else _ALONE)
    reach = even - np.sin(2 * np.pi * even) / 7
    reach[-1] = 1
    masses = np.tile(np.diff(reach**dimensions) / len(ends), (len(ends), 1))
    return read_only(reach[:, None] * ends[:, None]), read_only(masses)


@attrs.define
class _OnRays:
    """A sampler that leaves the `masses` of its latest points behind."""

    count: int
    coin: float | None
    masses: Floats = attrs.field(factory=lambda: np.ones((1, 0)))

    def __call__(self, count: int, dimensions: int, seed: int) -> Floats:
        points, self.masses = _rays(dimensions, self.count, self.coin)
        return points.reshape(-1, dimensions).copy()


def has_rays(payoffs: Payoffs) -> bool:
    opponents = payoffs.method.opponents
    drawn = (
        len(payoffs.problem.others) > len(opponents.partners) and not payoffs.problem.profile.mixed
    )
    by_points = not (payoffs.sampling.draws_values or payoffs.problem.domain.occasional)
    return payoffs.problem.has_thresholds and drawn and by_points


def smooth_utilities(payoffs: Payoffs, values: Floats, bids: Floats, level: int) -> Floats:
    """(q, c), at (q, 1) values for (q, c) bids, where `has_rays`. Each `level` doubles the rays."""
    problem, correlation = payoffs.problem, payoffs.problem.domain.correlation
    tosses = isinstance(correlation, Mixture) and not payoffs.method.opponents.partners
    coin = correlation.probability if tosses and isinstance(correlation, Mixture) else None
    sums, share = np.zeros((2, *bids.shape)), payoffs.method.opponents.dependence
    for weight, own in ((1 - share, None), (share, values)):
        if weight:
            sampler = _OnRays((_SHARED_RAYS if own is None else _OWN_RAYS) << level, coin)
            drawn = payoffs.resampled(
                sampler=sampler, integration="plain", blocks=1
            ).method.opponents
            scenarios = drawn.shared(0) if own is None else Given(drawn).scenarios(0, own)
            sums += weight * _summed(payoffs, scenarios, sampler.masses, bids)
    margins = problem.worth_at(values)
    if problem.mechanism.pricing == "bid":
        margins = margins - problem.domain.sign * bids
    if problem.bidder.utility is not None:
        margins = utility_of(problem.domain, problem.own, margins, bids)
    return np.asarray(sums[0] * margins + sums[1])


def _summed(payoffs: Payoffs, scenarios: Scenarios, masses: Floats, bids: Floats) -> Floats:
    """(2, q, c): the chance to win, and the mean of what else a win brings."""
    problem, groups = payoffs.problem, len(scenarios.bids)
    found, extras = win_terms(problem, scenarios)
    levels = np.clip(found.levels[:, 0] + problem.reserves[0], -1e100, 1e100)
    signed = (problem.domain.sign * bids).reshape(groups, -1)
    order = np.argsort(signed)
    sums, shape = np.zeros((groups, 4, signed.shape[1] + 1)), (groups, len(masses), -1)
    rising = np.take_along_axis(signed, order, axis=1)
    _add_ramps(levels.reshape(shape), extras.reshape(shape), masses.copy(), rising, sums)
    totals = np.cumsum(sums[:, :2, :-1], axis=2) + sums[:, 2:, :-1]
    totals = np.take_along_axis(totals, np.argsort(order)[:, None], axis=2)
    return np.asarray(totals.transpose(1, 0, 2).reshape(2, *bids.shape))


@kernel
def _add_ramps(levels: Floats, extras: Floats, masses: Floats, bids: Floats, sums: Floats) -> None:
    """The first two rows of a group's `sums` hold from their bid on, the others for it alone."""
    for group in range(len(levels)):
        own, rising = sums[group], bids[group]
        for ray in range(len(masses)):
            level, extra = levels[group, ray], extras[group, ray]
            for step in range(masses.shape[1]):
                low, high = (step, step + 1) if level[step] < level[step + 1] else (step + 1, step)
                mass, rise = masses[ray, step], extra[high] - extra[low]
                bid = count_up_to(rising, np.nextafter(level[low], -np.inf))
                while bid < len(rising) and rising[bid] < level[high]:
                    won = (rising[bid] - level[low]) / (level[high] - level[low])
                    own[2, bid] += mass * won
                    own[3, bid] += mass * won * (extra[low] + rise * won / 2)
                    bid += 1
                own[0, bid] += mass
                own[1, bid] += mass * (extra[low] + rise / 2)
