"""What the checker is advised to do. A bad hint can make ε loose, and never too small."""

from typing import NamedTuple

import attrs

from cabne_pipeline.records.fields import Floats


class Stage(NamedTuple):
    """Until this much `work` has been done, a box of bids is split if its bound is more than
    `slack` above the largest loss found. But if an ε that is small `enough` is within reach, that
    is aimed for."""

    slack: float
    enough: float
    work: float


@attrs.frozen(kw_only=True, eq=False)
class Hints:
    """The advice for one bidder. Work is counted in nanoseconds or so.

    Attributes:
        samples: the number of scenarios to draw, unless they can be summed exactly.
        most_samples: how many may be held at once, under a stated confidence.
        exact: whether to prefer the sums of `integrals/exact` to samples.
        bids: (m, r) bids that are worth trying at every value.
        grid: if his strategy has no cells, the values at which to show the loss, and the
            probability that each of the first ones stands for.
        stages: how far to split boxes of bids, from the finest aim to the loosest.
        round_work, bid_work: the work for one table of bids, and for each bid in it.
        value_slack, most_values: how much a box of values may add to ε before it is split, and how
            many such boxes there may be.
        most_listed: how many bids in steps may be tried one by one.
    """

    samples: int
    most_samples: int
    exact: bool
    bids: Floats
    grid: tuple[Floats, Floats] | None
    stages: tuple[Stage, ...]
    round_work: float
    bid_work: float
    value_slack: float
    most_values: int
    most_listed: float
