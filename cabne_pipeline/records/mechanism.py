"""An auction rule, and the capabilities that it may offer."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, Protocol

import attrs

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import (
    Floats,
    FrozenMap,
    checked,
    choice,
    frozen_map,
    number,
)

Reserve = float | Mapping[str, float]


@attrs.frozen(eq=False)
class GlobalBidder:
    """An opponent who can only win alone and whose one bid is uniform on [low, high].

    This bid is left out of the scenarios and integrated over the range in which it loses: by
    quadrature to within `tolerance`, or at one of the (groups, n) `quantiles` of that range.
    """

    bidder: int
    low: float
    high: float
    tolerance: float
    quantiles: Floats | None = None


@attrs.frozen(eq=False)
class Scenarios:
    """What the opponents may bid: (groups, n, bidders, width) bids with (groups, n) weights.

    With independent values there is one group; otherwise there is one for each own value. A rule's
    `tabulate(domain, bidder, scenarios, bids)` gets the bidder's position and own
    (groups, m, r) bids. It returns the weighted sums, over each group's scenarios, of the bidder's
    (groups, m, k) probabilities of winning each bundle and (groups, m) payments.
    """

    bids: Floats
    weights: Floats
    global_bidder: GlobalBidder | None = None


class OutcomeRule(Protocol):
    """A mechanism's allocation and payments, as a function of everyone's bids."""

    def __call__(self, domain: Domain, bids: Floats, /) -> tuple[Floats, Floats]:
        """From (n, bidders, width) bids to the (n, bidders, most_awards) chances of the awards,
        and (n, bidders) expected payments. Entries past a bidder's last are zero."""


class Prices(Protocol):
    """The payments for each result of a random allocation, which non-linear utilities need."""

    def __call__(self, domain: Domain, bids: Floats, /) -> tuple[Floats, Floats]:
        """From (n, bidders, width) bids to each bidder's payment on winning each award, as (n,
        bidders, most_awards), and on winning nothing, as (n, bidders)."""


class Breakpoints(Protocol):
    """A function that gives the own bids at which a bidder's outcome can change its form."""

    def __call__(self, domain: Domain, bidder: int, bids: Floats, /) -> Floats:
        """From the others' (n, bidders, width) bids to (n, r or 1, any) amounts for each own bid.

        While no own bid meets or passes one of these amounts, the bidder's win probabilities are
        constant and the payment is affine.
        """


class Pieces(Protocol):
    """A function that gives the planes at which a winner's payment can change its form."""

    def __call__(self, domain: Domain, bidder: int, bids: Floats, /) -> Floats:
        """From (n, bidders, width) bids to (n, any, r + 1) planes a · own bids + c = 0, as (a, c).

        The payment is affine while the bidder crosses no plane and wins the same bundle.
        """


class Tabulator(Protocol):
    """A fast way to compute a bidder's expected allocation and payment for many bids."""

    def __call__(
        self, domain: Domain, bidder: int, scenarios: Scenarios, bids: Floats, /
    ) -> tuple[Floats, Floats]:
        """For (groups, m, r) own bids, the weighted sums over each group's scenarios of the
        bidder's (groups, m, k) win probabilities and (groups, m) payments."""


@attrs.frozen
class Split:
    """How two winners divide the total payment that the core requires of them.

    Each pays the `reference` amount, and they share the difference in the ratio of their
    `weight`^`exponent`, except that neither pays less than the VCG payment. With `common_level` the
    ratio is kept even where one winner's reserve then raises the total.
    """

    reference: Literal["zero", "bid", "vcg"] = attrs.field(
        validator=checked(choice, ("zero", "bid", "vcg"))
    )
    weight: Literal["bid", "vcg-payment", "vcg-payoff"] = attrs.field(
        default="bid", validator=checked(choice, ("bid", "vcg-payment", "vcg-payoff"))
    )
    exponent: float = attrs.field(default=0.0, validator=checked(number, -1000, 1000))
    common_level: bool = False

    def __attrs_post_init__(self) -> None:
        if self.common_level and (self.reference, self.weight) != ("zero", "bid"):
            raise InputError("a common level needs the reference 'zero' and the weight 'bid'")


def as_reserve(reserve: Reserve) -> Reserve:
    """A validated reserve price: one number for all goods, or a number for each good."""
    if isinstance(reserve, Mapping):
        return FrozenMap({g: number(f"the reserve of {g!r}", p, 0) for g, p in reserve.items()})
    return number("reserve", reserve, 0)


def _as_typed(parameters: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in parameters.items():
        if isinstance(value, Mapping):
            yield from _as_typed(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={value}"


@attrs.frozen(repr=False)
class Mechanism:
    """An auction rule. `name` and `outcome` are enough; the rest are claims that unlock speed.

    Attributes:
        parameters: what `get_mechanism(name, **parameters)` needs to build it again.
        reserve: the price of every good, or of each good by name, that `efficient` refers to.
        efficient: it uses the built-in efficient allocation and tie rule; losers pay nothing.
        pricing: under an efficient allocation, winners pay their "bid", their "vcg" payment, a
            "core" payment that is the VCG payment for a lone winner, or something "other".
        anonymous: renaming bidders and goods, or reordering bundles, renames the outcome.
        monotone: for one-bundle bidders, neither the chance to win nor the payment ever falls as
            the own bid rises. A function says so domain by domain.
        tabulate: a faster way to expected outcomes than calling `outcome`.
        split: under "core" pricing, what two winners pay. It lets a proof integrate payments.
        prices: what the winners and the losers of a lottery pay. Non-linear utilities need it.
        breakpoints: the own bids at which a bidder's outcome can change its form. With one bid or
            two, they make tables quick and let a certificate cover every bid.
        pieces: under an efficient allocation, the planes at which a winner's payment can change
            its form. They let a certificate cover every bid.
        dominant: given a domain and a bidder's index, whether truthful bidding is dominant.
    """

    name: str
    outcome: OutcomeRule = attrs.field(eq=False)
    parameters: Mapping[str, Any] = attrs.field(factory=dict, converter=frozen_map, kw_only=True)
    reserve: Reserve = attrs.field(default=0.0, converter=as_reserve, kw_only=True)
    efficient: bool = attrs.field(default=False, kw_only=True)
    pricing: Literal["bid", "vcg", "core", "other"] = attrs.field(
        default="other", validator=checked(choice, ("bid", "vcg", "core", "other")), kw_only=True
    )
    anonymous: bool = attrs.field(default=False, kw_only=True)
    monotone: bool | Callable[[Domain], bool] = attrs.field(default=False, eq=False, kw_only=True)
    tabulate: Tabulator | None = attrs.field(default=None, eq=False, kw_only=True)
    split: Split | None = attrs.field(default=None, kw_only=True)
    prices: Prices | None = attrs.field(default=None, eq=False, kw_only=True)
    breakpoints: Breakpoints | None = attrs.field(default=None, eq=False, kw_only=True)
    pieces: Pieces | None = attrs.field(default=None, eq=False, kw_only=True)
    dominant: Callable[[Domain, int], bool] | None = attrs.field(
        default=None, eq=False, kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        if not callable(self.outcome):
            raise InputError(f"mechanism {self.name!r}: outcome must be a function")
        for claim in ("prices", "breakpoints", "pieces", "dominant"):
            if getattr(self, claim) is not None and not callable(getattr(self, claim)):
                raise InputError(f"mechanism {self.name!r}: {claim} must be a function")
        if self.pricing != "other" and not self.efficient:
            raise InputError(f"mechanism {self.name!r}: pricing needs efficient=True")
        if self.pieces is not None and not self.efficient:
            raise InputError(f"mechanism {self.name!r}: pieces need efficient=True")

    @property
    def label(self) -> str:
        """The name with its parameters, as on the command line."""
        settings = ",".join(_as_typed(self.parameters))
        return f"{self.name}:{settings}" if settings else self.name

    def __repr__(self) -> str:
        return f"Mechanism({self.label!r})"
