"""Branch and bound over all bids, for many values at once.

At every value, the boxes always cover every bid up to a ceiling, above which no bid does better. A
pair of a box and a value is dropped only after its bound is counted in the result, so the result is
valid however the boxes were chosen.
"""

from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.bids.boxes import ABOVE, Boxes, Cover, Pairs, packed, utilities_of
from cabne_pipeline.checker.bids.splitting import halved
from cabne_pipeline.checker.hints import Hints, Tier
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.kernels.pauses import check
from cabne_pipeline.kernels.progress import doing
from cabne_pipeline.records.fields import Floats, Indices

# The work for one round, for one box and for one pair, beyond that of the tables.
_ROUND_WORK, _BOX_WORK, _PAIR_WORK = 4e5, 600.0, 10.0
# An extra round is negligible once the open boxes take as much work as this many rounds.
_MANY_ROUNDS = 16
# These limit the memory: boxes that are split in one round, their pairs, and all pairs kept.
_BOXES_AT_ONCE, _PAIRS_AT_ONCE, _KEPT_PAIRS = 2**16, 2**21, 2**24
# A round splits the boxes whose bound lies at least this share of the way from the largest loss to
# the largest bound.
_PROMISING, _MOST_HALVINGS = 1 / 4, 6
# To save work, a cover may be looser by this share of a box's bound less the largest loss.
_LOOSER = 2 / 3
# A tier aims for its `enough` if that exceeds the largest loss by this share of its slack.
_WITHIN_REACH = 1 / 5
# About this many bids of each round are remembered, to show where good bids lie.
_REMEMBERED = 16


class Covered(NamedTuple):
    """The result of bounding all bids: none gains more than `upper` at any of the values.

    `bids` holds the best bid found at each value, and `gains` its approximate gain. `visited` holds
    some further corners of the boxes that were split.
    """

    upper: float
    gains: Floats
    bids: Floats
    visited: Floats


class _Open(NamedTuple):
    """Boxes whose `bounds` on the gain are still too large at the values paired with them."""

    boxes: Boxes
    bounds: Floats
    sides: Floats
    pairs: Pairs

    def take(self, index: np.ndarray) -> "_Open":
        boxes = Boxes._make(column[index] for column in self.boxes)
        return _Open(boxes, self.bounds[index], self.sides[index], self.pairs.take(index))

    @property
    def sizes(self) -> Indices:
        return self.pairs.stops - self.pairs.starts


def _joined(these: _Open, those: _Open) -> _Open:
    boxes = Boxes._make(map(np.concatenate, zip(these.boxes, those.boxes, strict=True)))
    rows = np.append(these.pairs.listed(), those.pairs.rows)
    pairs = packed(np.append(these.sizes, those.sizes), rows)
    return _Open(
        boxes, np.append(these.bounds, those.bounds), np.vstack([these.sides, those.sides]), pairs
    )


@attrs.define(eq=False)
class Branching:
    """The branch and bound at (k, d) `values`, where the played utility is at least `floors`.
    `incumbent` is the largest gain that is known to be possible, or that no splitting can rule
    out."""

    problem: Problem
    cover: Cover
    values: Floats
    floors: Floats
    hints: Hints
    incumbent: float
    _upper: float = attrs.field(default=-np.inf, init=False)
    _work: float = attrs.field(default=0.0, init=False)

    def __attrs_post_init__(self) -> None:
        self._worth = self.problem.worth_at(self.values)
        self._gains = np.full(len(self.values), -np.inf)
        self._bids = np.zeros((len(self.values), self.problem.slots))
        self._visited = []

    _worth: Floats = attrs.field(init=False)
    _gains: Floats = attrs.field(init=False)
    _bids: Floats = attrs.field(init=False)
    _visited: list[Floats] = attrs.field(init=False)

    def run(self, cases: Indices) -> Covered:
        """Bounds the gain of all bids. Values with the same number in `cases` face the same
        distribution of opposing bids, and so share their boxes."""
        pending = [self._bounded(self._roots(cases), Tier(0.0, -np.inf, 0.0))]
        while pending and (tier := self._tier()):
            live = self._above(pending.pop(), tier)
            if not len(live.bounds):
                continue
            if self._work_for(live) > _MANY_ROUNDS * (_ROUND_WORK + self.hints.round_work):
                self._note_blur(live)
            chosen = self._promising(live)
            with doing(f"the loss is between {self.incumbent:.3g} and {live.bounds.max():.3g}"):
                check()
                rest, split = live.take(~chosen), self._split(live.take(chosen), tier)
            if rest.sizes.sum() + split.sizes.sum() > _KEPT_PAIRS:
                pending += [rest, split]
            else:
                pending.append(_joined(rest, split))
        upper = max([self._upper, *(each.bounds.max(initial=-np.inf) for each in pending)])
        return Covered(float(upper), self._gains, self._bids, np.vstack(self._visited))

    def _roots(self, cases: Indices) -> _Open:
        pairs = packed(np.bincount(cases), np.argsort(cases, kind="stable"))
        high = np.tile(self.cover.ceiling, (len(pairs.starts), 1))
        if self.problem.bidder.allowed.sorted:
            high = np.minimum.accumulate(high, axis=1)
        boxes = Boxes(0 * high, high, self.values[pairs.rows[pairs.starts]], high[:, :0])
        return _Open(boxes, np.full(len(high), np.inf), high, pairs)

    def _tier(self) -> Tier | None:
        return next((each for each in self.hints.tiers if self._work < each.work), None)

    def _work_for(self, live: _Open) -> float:
        boxes, pairs = len(live.bounds), float(live.sizes.sum())
        return (_BOX_WORK + self.hints.bid_work) * boxes + _PAIR_WORK * pairs

    def _aim(self, tier: Tier) -> float:
        """The bound on the gain at or below which a box is not split any further."""
        slacks = [each.slack for each in self.hints.tiers] or [0.0]
        if tier.enough > self.incumbent + tier.slack * _WITHIN_REACH:
            return min(tier.enough, self.incumbent + max(slacks))
        return self.incumbent + tier.slack

    def _above(self, live: _Open, tier: Tier) -> _Open:
        kept = live.bounds > self._aim(tier)
        self._upper = max(self._upper, live.bounds[~kept].max(initial=-np.inf))
        return live.take(kept)

    def _note_blur(self, live: _Open) -> None:
        """Raises `incumbent` to the bound on single bids, which no splitting can improve. Wide ties
        can make that bound loose."""
        top = live.take(np.argsort(-live.bounds, kind="stable")[:_REMEMBERED])
        points = self.cover.bounds(top.boxes._replace(high=top.boxes.low), ABOVE, 0 * top.bounds)
        most = utilities_of(self.problem, points, self._worth, top.pairs)[0]
        blurred = float((most - self.floors[top.pairs.listed()]).max())
        self.incumbent = max(self.incumbent, min(blurred, top.bounds[0]))

    def _promising(self, live: _Open) -> np.ndarray:
        order = np.argsort(-live.bounds, kind="stable")
        least = self.incumbent + _PROMISING * (live.bounds[order[0]] - self.incumbent)
        if self._work_for(live) < _ROUND_WORK + self.hints.round_work:
            least = -np.inf
        affordable = (self.hints.tiers[-1].work - self._work) / (_BOX_WORK + self.hints.bid_work)
        count = min(
            np.count_nonzero(live.bounds >= least),
            np.searchsorted(np.cumsum(live.sizes[order]), _PAIRS_AT_ONCE),
            int(min(affordable / 4, _BOXES_AT_ONCE)),
        )
        chosen = np.zeros(len(order), np.bool_)
        chosen[order[: max(count, 1)]] = True
        return chosen

    def _split(self, live: _Open, tier: Tier) -> _Open:
        far = live.bounds - self.incumbent > 2 * (self._aim(tier) - self.incumbent)
        # While a round's overhead outweighs the work on its boxes, halve them several times.
        spare = (_ROUND_WORK + self.hints.round_work) / self._work_for(live)
        sides = min(live.sides.shape[1], 2)
        times = np.where(far, np.clip(np.log2(spare) // sides * sides, 2, _MOST_HALVINGS), sides)
        parents, low, high = halved(
            self.problem, self.cover, live.boxes, live.sides, times.astype(int)
        )
        whole = np.bincount(parents, minlength=len(far)) == 0
        self._upper = max(self._upper, live.bounds[whole].max(initial=-np.inf))
        self.incumbent = max(self.incumbent, live.bounds[whole].max(initial=-np.inf))
        parts = live.take(parents)
        if not parents.size:
            return parts._replace(pairs=packed(parents, parents))
        return self._bounded(parts._replace(boxes=parts.boxes._replace(low=low, high=high)), tier)

    def _bounded(self, live: _Open, tier: Tier) -> _Open:
        """Bounds these boxes, never above their parents' bounds, and keeps the pairs still open."""
        bounds = self.cover.bounds(live.boxes, ABOVE, _LOOSER * (live.bounds - self.incumbent))
        most, earned = utilities_of(self.problem, bounds, self._worth, live.pairs)
        count, best = len(live.bounds), np.full(len(self.values), -1)
        highest, sizes, rows = np.empty(count), np.empty(count, int), np.empty(len(most), int)
        _note_best(earned, self.floors, *live.pairs, self._gains, best)
        self._bids[best >= 0] = bounds.bid[best[best >= 0]]
        self.incumbent = max(self.incumbent, self._gains.max())
        aim = self._aim(tier)
        left = _sift(most, self.floors, live.bounds, aim, *live.pairs, highest, sizes, rows)
        self._upper = max(self._upper, left)
        self._visited.append(bounds.bid[:: count // _REMEMBERED + 1])
        self._work += _ROUND_WORK + self.hints.round_work + self._work_for(live)
        boxes = live.boxes._replace(inherited=bounds.inherited)
        return _Open(boxes, highest, bounds.sides, packed(sizes, rows[: sizes.sum()].copy()))


@kernel
def _note_best(
    earned: Floats,
    floors: Floats,
    starts: Indices,
    stops: Indices,
    rows: Indices,
    gains: Floats,
    best: Indices,
) -> None:
    """At each value where a box's corner beats the `gains` so far, records that box in `best`."""
    pair = 0
    for box in range(len(starts)):
        for row in rows[starts[box] : stops[box]]:
            if earned[pair] - floors[row] > gains[row]:
                gains[row], best[row] = earned[pair] - floors[row], box
            pair += 1


@kernel
def _sift(
    most: Floats,
    floors: Floats,
    caps: Floats,
    aim: float,
    starts: Indices,
    stops: Indices,
    rows: Indices,
    highest: Floats,
    sizes: Indices,
    kept: Indices,
) -> float:
    """Keeps the pairs whose gain may exceed the `aim`, and gives the largest bound of the rest."""
    pair, count, left = 0, 0, -np.inf
    for box in range(len(starts)):
        before, top = count, -np.inf
        for row in rows[starts[box] : stops[box]]:
            gain = most[pair] - floors[row]
            gain = gain if gain < caps[box] else caps[box]
            top, left = max(top, gain), max(left, -np.inf if gain > aim else gain)
            kept[count] = row
            pair, count = pair + 1, count + int(gain > aim)
        highest[box], sizes[box] = top if count > before else -np.inf, count - before
    return left
