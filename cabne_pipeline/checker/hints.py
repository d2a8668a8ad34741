"""Advice on how the checker should spend its work. A bad hint can make ε loose, never too small."""

from typing import NamedTuple

import attrs

from cabne_pipeline.records.fields import Floats


class Tier(NamedTuple):
    """One tier of the branch and bound over bids, which lasts until the total `work` is reached. A
    box is split if its bound exceeds the largest loss found by more than `slack`. But if the bound
    `enough` is within reach, the tier aims for that instead."""

    slack: float
    enough: float
    work: float


@attrs.frozen(kw_only=True, eq=False)
class Hints:
    """The advice for one bidder. Work is estimated in nanoseconds.

    Attributes:
        samples: the number of scenarios to draw, unless they can be summed exactly.
        most_samples: how many scenarios may be in memory at once, under a stated confidence.
        exact: whether to prefer the sums of `integrals/exact` to samples.
        bids: (m, r) bids that are worth trying at every value.
        grid: for a strategy without cells, the values at which to report the loss, and the
            probability that each stands for. Extra values at the end have no probability.
        tiers: how far to split boxes of bids, from the finest aim to the loosest.
        round_work, bid_work: the work for one table of bids, and for each bid in it.
        value_slack, most_values: how much a box of values may add to ε before it is split, and how
            many such boxes there may be.
        most_listed: the most bids that may be tried one by one, where bids come in discrete steps.
    """

    samples: int
    most_samples: int
    exact: bool
    bids: Floats
    grid: tuple[Floats, Floats] | None
    tiers: tuple[Tier, ...]
    round_work: float
    bid_work: float
    value_slack: float
    most_values: int
    most_listed: float
