"""Who bids on what, and what it is worth to them."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.records.allocations import list_allocations
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.bidder import Bidder, groups
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import (
    Flags,
    Floats,
    FrozenMap,
    Indices,
    checked,
    flag,
    positive,
    whole,
)
from cabne_pipeline.records.prior import GaussianCopula, Mixture, Prior
from cabne_pipeline.records.signals import SignalModel
from cabne_pipeline.records.spillovers import extremes, spillover
from cabne_pipeline.records.utility import ROI

MAX_UNITS = 1000
# The bid of one who stays away from a sale. It misses every reserve, even a reserve of zero, and is
# too small to change any sum.
ABSENT = -1e-300


def _units(units: Any) -> Mapping[str, int] | None:
    if units is None:
        return None
    if not isinstance(units, Mapping):
        raise InputError(f"units must give a number for each good, as in {{'A': 2}}, not {units!r}")
    return FrozenMap({g: whole(f"the units of {g!r}", n, 1, MAX_UNITS) for g, n in units.items()})


def _bidders(bidders: Iterable[Bidder]) -> tuple[Bidder, ...]:
    return tuple(bidders)


@attrs.frozen(repr=False)
class Domain:
    """The bidders of an auction. Goods are whatever their bundles name.

    `symmetric` declares groups of interchangeable bidders. Symmetry is detected without it;
    a declaration that is false is an error. There is one unit of a good, unless `units` says
    otherwise. In a `procurement`, a buyer takes all of the goods at a total price of at most `cap`,
    or nothing: values are then costs, bids are prices asked, and payments go to the bidders.
    Under a `model`, values are signals of what the goods are worth.
    """

    bidders: tuple[Bidder, ...] = attrs.field(converter=_bidders)
    name: str = attrs.field(default="custom", kw_only=True)
    correlation: Mixture | GaussianCopula | None = attrs.field(default=None, kw_only=True)
    symmetric: tuple[tuple[str, ...], ...] = attrs.field(default=(), converter=groups, kw_only=True)
    units: Mapping[str, int] | None = attrs.field(default=None, converter=_units, kw_only=True)
    procurement: bool = attrs.field(default=False, validator=checked(flag), kw_only=True)
    cap: float | None = attrs.field(default=None, kw_only=True)
    model: SignalModel | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not self.bidders or not all(isinstance(bidder, Bidder) for bidder in self.bidders):
            raise InputError("a domain needs one or more Bidder records")
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise InputError(f"two bidders are named {twice!r}")
        for group in self.symmetric:
            for name in group:
                self.index(name)
        self._check_correlation()
        self._check_model()
        if self.procurement:
            self._check_procurement()
        elif self.cap is not None:
            raise InputError("cap is for a procurement; a bidder in a sale may have a budget")
        self._check_units()

    def _check_units(self) -> None:
        for good in (self.units or {}).keys() - set(self.goods):
            raise InputError(f"units: no bundle has the good {good!r}, only {list(self.goods)}")
        for bidder in self.bidders:
            for bundle in bidder.awards if bidder.stated_worth else ():
                for good in Counter(bundle) - Counter(self.stock):
                    raise InputError(
                        f"bidder {bidder.name!r}: bundle {list(bundle)} has {bundle.count(good)} "
                        f"units of {good!r}, but the domain's units are {self.stock[good]}"
                    )

    def _check_procurement(self) -> None:
        if self.cap not in (None, math.inf):
            positive("cap", self.cap)
        for bidder in self.bidders:
            if bidder.budget is not None:
                raise InputError(f"bidder {bidder.name!r}: a supplier has no budget; use the cap")
            if bidder.seller or isinstance(bidder.utility, ROI):
                raise InputError(
                    f"bidder {bidder.name!r}: sellers and returns on investment are for sales"
                )
            if bidder.participation < 1 and self.cap == math.inf:
                raise InputError(f"{bidder.name!r} may stay away, so the cap must be finite")
        if not len(self.allocations):
            most = {
                good: sum(max(bundle.count(good) for bundle in b.awards) for b in self.bidders)
                for good in self.goods
            }
            short = [
                f"; at most {n} of {g!r} is on offer" for g, n in most.items() if n < self.stock[g]
            ]
            raise InputError(
                f"the bidders' bundles cannot cover the goods {dict(self.stock)}, "
                f"since each bidder wins at most one{''.join(short)}"
            )
        for index in np.flatnonzero(self.allocations.all(axis=0) & (self.cap == math.inf)):
            raise InputError(
                f"the goods cannot be covered without {self.names[index]!r}, "
                "so the cap must be finite"
            )

    def _check_correlation(self) -> None:
        match self.correlation:
            case Mixture(bidders=group):
                sizes = {len(self.bidders[self.index(name)].values) for name in group}
                if len(set(group)) < max(2, len(group)) or len(sizes) > 1:
                    raise InputError(
                        "a mixture needs two or more different bidders with equally many values"
                    )
            case GaussianCopula(matrix=matrix):
                count = self.value_columns[-1].stop
                if len(matrix) != count:
                    raise InputError(
                        f"the copula's matrix has {len(matrix)} rows, but there are {count} values"
                    )
            case None:
                pass
            case other:
                raise InputError(f"correlation must be a Mixture or GaussianCopula, not {other!r}")

    def _check_model(self) -> None:
        if not isinstance(self.model, SignalModel | None):
            raise InputError(f"model must be a SignalModel, not {self.model!r}")
        sampled = self.model is not None and self.model.sampler is not None
        if sampled and self.correlation:
            raise InputError("give a correlation or a model with a sampler, not both")
        for bidder, spills in zip(self.bidders, self.spillovers, strict=True):
            if (sampled or self.correlation) and (bidder.sorted_values or bidder.rows):
                kind = "sorted values" if bidder.sorted_values else "observed rows"
                raise InputError(f"bidder {bidder.name!r}: {kind} cannot be correlated")
            if spills is not None and self.modelled_worth:
                raise InputError(
                    f"bidder {bidder.name!r}: the model has a worth, so his own must not name "
                    "the others' values"
                )

    def index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"no bidder is named {name!r}; there are {', '.join(self.names)}")
        return self.names.index(name)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(bidder.name for bidder in self.bidders)

    @cached_property
    def goods(self) -> tuple[str, ...]:
        named = (good for each in self.bidders for bundle in each.awards for good in bundle)
        return tuple(sorted(set(named)))

    @cached_property
    def stock(self) -> Mapping[str, int]:
        """The units of every good."""
        return FrozenMap({good: (self.units or {}).get(good, 1) for good in self.goods})

    @cached_property
    def width(self) -> int:
        """The most bids that any bidder makes, which sizes the last axis of an array of bids."""
        return max(bidder.shape[1] for bidder in self.bidders)

    @cached_property
    def most_awards(self) -> int:
        """The most awards that any bidder has, which sizes the last axis of win probabilities."""
        return max(len(bidder.awards) for bidder in self.bidders)

    @cached_property
    def xor(self) -> bool:
        """Whether every bidder makes one bid for each award, as in XOR bidding."""
        return all(bidder.bids is None for bidder in self.bidders)

    @cached_property
    def xor_sale(self) -> bool:
        """Whether this is a sale of one unit of each good by XOR bids, as in the paper."""
        return self.xor and not self.procurement and max(self.stock.values()) == 1

    @cached_property
    def plain(self) -> bool:
        """Whether the goods, the bidders and the bundles' worth are all as in the paper's model."""
        usual = all(b.plain and b.participation == 1 and not b.seller for b in self.bidders)
        return self.xor_sale and usual and not self.modelled_worth

    @cached_property
    def has_sellers(self) -> bool:
        return any(bidder.seller for bidder in self.bidders)

    @cached_property
    def occasional(self) -> tuple[int, ...]:
        """The indices of the bidders who may stay away."""
        return tuple(k for k, bidder in enumerate(self.bidders) if bidder.participation < 1)

    @property
    def absent_bid(self) -> float:
        """What stands for each bid of one who stays away: an amount that cannot win."""
        return 2 * self.price_cap if self.procurement else ABSENT

    def with_absences(self, bids: Floats, draws: Floats, present: int | None = None) -> Floats:
        """Marks who stays away from (…, n, bidders, width) auctions, in place, and returns them.

        `draws` are n rows of uniform numbers, with a column for each `occasional` bidder. The
        bidder at the index `present` always takes part.
        """
        for index, own in zip(self.occasional, draws.T, strict=True):
            if index != present:
                bidder = self.bidders[index]
                bids[..., own >= bidder.participation, index, : bidder.shape[1]] = self.absent_bid
        return bids

    def absentees(self, bids: Floats) -> Flags:
        """(n, bidders): who stays away from these (n, bidders, width) auctions."""
        absent = np.zeros(bids.shape[:2], np.bool_)
        if self.occasional:
            absent[:, self.occasional] = bids[:, self.occasional, 0] == self.absent_bid
        return absent

    @cached_property
    def spillovers(self) -> tuple[Floats | None, ...]:
        """For each bidder, the slopes of the awards' worth in the others' signals, or None."""
        return tuple(spillover(self.bidders, each) for each in self.bidders)

    @property
    def modelled_worth(self) -> bool:
        return self.model is not None and self.model.worth is not None

    def is_interdependent(self, index: int) -> bool:
        """Whether this bidder's worth may depend on others' signals or on hidden values."""
        return self.modelled_worth or self.spillovers[index] is not None

    @cached_property
    def private(self) -> bool:
        """Whether values are private: each bidder's worth depends only on the own values."""
        return not any(map(self.is_interdependent, range(len(self.bidders))))

    def added_worth(self, index: int) -> Floats:
        """(2, k): the least and the most that others' signals add to a bidder's stated worth."""
        slopes = self.spillovers[index]
        if slopes is None:
            return np.zeros((2, len(self.bidders[index].awards)))
        return extremes(self.bidders, slopes)

    @cached_property
    def top_worths(self) -> tuple[Floats, ...]:
        """For each bidder, the most that each award can be worth."""
        tops = [each.top_worth + self.added_worth(k)[1] for k, each in enumerate(self.bidders)]
        if self.model is None or self.model.worth is None:
            return tuple(tops)
        high = self.model.high or max(float(each.max()) for each in tops)
        return tuple(np.full(len(each), high) for each in tops)

    @cached_property
    def scalar(self) -> bool:
        """Whether every bidder has one value and one bid."""
        return all(bidder.shape == (1, 1) for bidder in self.bidders)

    @cached_property
    def fits_grids(self) -> bool:
        """Whether every bidder has so few values and bids that grids can cover them."""
        return all(bidder.fits_grids for bidder in self.bidders)

    @property
    def sign(self) -> float:
        """1 in a sale and −1 in a procurement: the payoff is this times worth less payment."""
        return -1.0 if self.procurement else 1.0

    @cached_property
    def allocations(self) -> Indices:
        """The feasible allocations, in the form that `list_allocations` describes."""
        awards = tuple(bidder.awards for bidder in self.bidders)
        return list_allocations(awards, tuple(self.stock.items()), self.procurement)

    @cached_property
    def price_cap(self) -> float:
        """The most that a procurement pays: `cap`, or else the highest cost of any allocation."""
        if self.cap is not None:
            return float(self.cap)
        pairs = zip(self.top_worths, self.allocations.T, strict=True)
        costs = [np.append(0.0, tops)[won] for tops, won in pairs]
        return float(np.sum(costs, axis=0).max())

    def nearest_allowed(self, bids: Floats) -> Floats:
        """Round (…, bidders, width) bids to allowed ones, in place, and return them."""
        for index, bidder in enumerate(self.bidders):
            if bidder.allowed is not ANY_BID:
                own = bids[..., index, : bidder.shape[1]]
                own[...] = bidder.allowed.nearest(own)
        return bids

    @cached_property
    def value_columns(self) -> tuple[slice, ...]:
        """Each bidder's columns in an array that holds all values side by side."""
        stops = accumulate((len(bidder.values) for bidder in self.bidders), initial=0)
        return tuple(slice(start, stop) for start, stop in pairwise(stops))

    @cached_property
    def scale(self) -> float:
        """The value range: the widest range of a worth, or the largest if nothing is uncertain."""
        widest = self._range_of_worth(lambda prior: prior.high - prior.low)
        return widest or max(float(tops.max()) for tops in self.top_worths) or 1.0

    @cached_property
    def stakes(self) -> float:
        """The yardstick for ε and for losses: the value range `scale`, without thin tails."""
        return self._range_of_worth(lambda prior: prior.spread) or self.scale

    def _range_of_worth(self, width: Callable[[Prior], float]) -> float:
        if self.model and self.modelled_worth and self.model.high:
            return self.model.high
        widths = np.array([width(prior) for each in self.bidders for prior in each.values])
        return max(
            each.range_of_worth(widths[own])
            + (0.0 if slopes is None else float((np.abs(slopes) @ widths).max()))
            for each, own, slopes in zip(
                self.bidders, self.value_columns, self.spillovers, strict=True
            )
        )

    @property
    def long_tailed(self) -> bool:
        return self.stakes < self.scale / 2

    @property
    def independent(self) -> bool:
        """Whether the values have no correlation, and no sampler that might introduce one."""
        if self.model is not None and self.model.sampler is not None:
            return False
        match self.correlation:
            case Mixture(probability=probability):
                return probability == 0
            case GaussianCopula(matrix=matrix):
                return bool(np.array_equal(matrix, np.eye(len(matrix))))
        return True

    def __repr__(self) -> str:
        return f"Domain({self.name!r}, bidders={list(self.names)}, goods={list(self.goods)})"


def check_domain(domain: object) -> None:
    """Raise `InputError` unless this is a `Domain`."""
    if not isinstance(domain, Domain):
        raise InputError(f"expected a Domain, as from get_domain, not {repr(domain)[:60]}")
