"""Who bids on what, and what it is worth to them."""

from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate, pairwise

import attrs
import numpy as np

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Flags, Floats, checked, flag, names, read_only
from cabne_pipeline.records.prior import GaussianCopula, Mixture, Prior
from cabne_pipeline.records.utility import Utility

Bundle = tuple[str, ...]


def _groups(groups: Iterable[Iterable[str]]) -> tuple[tuple[str, ...], ...]:
    return tuple(names(group) for group in groups)


def _priors(values: Prior | Iterable[Prior], bidder: "Bidder") -> tuple[Prior, ...]:
    return (values,) * len(bidder.bundles) if isinstance(values, Prior) else tuple(values)


@attrs.frozen
class Bidder:
    """A bidder with d valued XOR `bundles`, who bids on those and on `extra_bundles` (r in all).

    An extra bundle is worth nothing, as in the paper. With `free_disposal` it is worth as much as
    the valued bundle that it contains. A `utility` of None is linear.
    """

    name: str
    bundles: tuple[Bundle, ...] = attrs.field(converter=_groups)
    values: tuple[Prior, ...] = attrs.field(
        converter=attrs.Converter(_priors, takes_self=True)  # type: ignore[call-overload, misc]
    )
    extra_bundles: tuple[Bundle, ...] = attrs.field(default=(), converter=_groups, kw_only=True)
    free_disposal: bool = attrs.field(default=False, validator=checked(flag), kw_only=True)
    utility: Utility | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a bidder's name must be some text, not {self.name!r}")
        problem = self._problem()
        if problem:
            raise InputError(f"bidder {self.name!r}: {problem}")

    def _problem(self) -> str | None:
        if not self.bundles:
            return "needs at least one bundle"
        for bundle in self.bid_bundles:
            if not bundle or not all(isinstance(good, str) and good for good in bundle):
                return f"a bundle must name one or more goods, not {list(bundle)}"
            if len(set(bundle)) < len(bundle):
                return f"bundle {list(bundle)} names a good twice"
        if len({frozenset(bundle) for bundle in self.bid_bundles}) < len(self.bid_bundles):
            return "lists the same bundle twice"
        if not all(isinstance(prior, Prior) for prior in self.values):
            return "values must be priors, as made by cabne.prior"
        if len(self.values) != len(self.bundles):
            return f"has {len(self.bundles)} bundles but {len(self.values)} values"
        if self.utility is not None and not callable(self.utility):
            return f"utility must be a function of the payoff, not {self.utility!r}"
        if self.worth.sum(axis=1).max() > 1:
            return "with free disposal, an extra bundle may contain at most one valued bundle"
        return None

    @property
    def bid_bundles(self) -> tuple[Bundle, ...]:
        return self.bundles + self.extra_bundles

    @property
    def shape(self) -> tuple[int, int]:
        """(d, r), as of his strategies."""
        return len(self.values), len(self.bid_bundles)

    @cached_property
    def worth(self) -> Floats:
        """The (r, d) matrix that takes values to the worth of each bundle bid on."""
        extra = [
            [self.free_disposal and set(valued) <= set(bundle) for valued in self.bundles]
            for bundle in self.extra_bundles
        ]
        return read_only([*np.eye(len(self.bundles)), *extra])

    @cached_property
    def low(self) -> Floats:
        return read_only([prior.low for prior in self.values])

    def is_rare(self, values: Floats) -> Flags:
        """Which of (n, d) values lie on a long tail, beyond all typical ones."""
        ends = [prior.typical[-1] if prior.long_tailed else np.inf for prior in self.values]
        return np.asarray((values > ends).any(axis=1))

    @property
    def spread(self) -> float:
        return max(prior.spread for prior in self.values)

    @cached_property
    def high(self) -> Floats:
        return read_only([prior.high for prior in self.values])


def _bidders(bidders: Iterable[Bidder]) -> tuple[Bidder, ...]:
    return tuple(bidders)


@attrs.frozen(repr=False)
class Domain:
    """The bidders of an auction. Goods are whatever their bundles name.

    `symmetric` declares groups of interchangeable bidders. Symmetry is detected without it;
    a declaration that is false is an error.
    """

    bidders: tuple[Bidder, ...] = attrs.field(converter=_bidders)
    name: str = attrs.field(default="custom", kw_only=True)
    correlation: Mixture | GaussianCopula | None = attrs.field(default=None, kw_only=True)
    symmetric: tuple[tuple[str, ...], ...] = attrs.field(
        default=(), converter=_groups, kw_only=True
    )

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

    def index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"no bidder is named {name!r}; there are {', '.join(self.names)}")
        return self.names.index(name)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(bidder.name for bidder in self.bidders)

    @cached_property
    def goods(self) -> tuple[str, ...]:
        named = (good for each in self.bidders for bundle in each.bid_bundles for good in bundle)
        return tuple(sorted(set(named)))

    @cached_property
    def width(self) -> int:
        """The most bundles that any bidder bids on: the last axis of a batch of bids."""
        return max(len(bidder.bid_bundles) for bidder in self.bidders)

    @cached_property
    def value_columns(self) -> tuple[slice, ...]:
        """Each bidder's columns in an array that holds all values side by side."""
        stops = accumulate((len(bidder.values) for bidder in self.bidders), initial=0)
        return tuple(slice(start, stop) for start, stop in pairwise(stops))

    @cached_property
    def scale(self) -> float:
        """The value range: the widest support, or the largest value if nothing is uncertain."""
        priors = [prior for bidder in self.bidders for prior in bidder.values]
        widest = max(prior.high - prior.low for prior in priors)
        return widest or max(prior.high for prior in priors) or 1.0

    @cached_property
    def stakes(self) -> float:
        """What losses are measured against: as `scale`, but without thin tails."""
        return max(prior.spread for each in self.bidders for prior in each.values) or self.scale

    @property
    def long_tailed(self) -> bool:
        return self.stakes < self.scale / 2

    @property
    def independent(self) -> bool:
        match self.correlation:
            case Mixture(probability=probability):
                return probability == 0
            case GaussianCopula(matrix=matrix):
                return bool(np.array_equal(matrix, np.eye(len(matrix))))
        return True

    def __repr__(self) -> str:
        return f"Domain({self.name!r}, bidders={list(self.names)}, goods={list(self.goods)})"


def check_domain(domain: object) -> None:
    if not isinstance(domain, Domain):
        raise InputError(f"expected a Domain, as from get_domain, not {repr(domain)[:60]}")
