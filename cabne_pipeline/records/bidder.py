"""A bidder's private information, the bundles that the bidder can win, and the bids.

The *values* are the d numbers that the bidder knows. An *award* is one of the k bundles that the
bidder can win, at most one at a time, and its *worth* is affine in the values. The *bids* are the r
numbers submitted: one for each award, as in XOR bidding, unless `bids` lists them separately.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from keyword import iskeyword
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.records.affine import Owned, parse_affine
from cabne_pipeline.records.allowed import ANY_BID, AllowedBids
from cabne_pipeline.records.display import Wording, bundle_text
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import (
    Flags,
    Floats,
    FrozenMap,
    checked,
    flag,
    names,
    number,
    positive,
    read_only,
)
from cabne_pipeline.records.prior import Prior, Rows, joint_rows
from cabne_pipeline.records.strategy import Truthful
from cabne_pipeline.records.utility import Utility

Bundle = tuple[str, ...]
# Grids can cover at most this many values, bids and awards of one bidder.
GRID_VALUES, GRID_BIDS, GRID_AWARDS = 3, 4, 16


def groups(listed: Iterable[Iterable[str]]) -> tuple[tuple[str, ...], ...]:
    """Lists of names, such as bundles of goods, as a tuple of tuples."""
    return tuple(names(group) for group in listed)


def _texts(given: Any) -> tuple[str, ...] | None:
    """The entries as a tuple of strings. A single string or number counts as a list of one."""
    if given is None:
        return None
    lone = isinstance(given, str) or not isinstance(given, Iterable)
    return tuple(map(str, [given] if lone else given))


def _bids(given: Any, bidder: "Bidder") -> Mapping[str, str] | None:
    if given is not None and not (isinstance(given, Mapping) and given):
        raise InputError(
            f"bidder {bidder.name!r}: bids must give each bid's name and its truthful amount, "
            f"as in {{'A': 'v'}}, not {given!r}"
        )
    return given and FrozenMap({str(name): str(text) for name, text in given.items()})


def _priors(values: Prior | Iterable[Prior], bidder: "Bidder") -> tuple[Prior, ...]:
    if not isinstance(values, Prior):
        # Anything but a list is kept as one entry, which the bidder's checks then refuse.
        return tuple(values) if isinstance(values, Iterable) else (values,)
    unnamed = len(bidder.bundles) if bidder.stated_worth is None else 1
    return (values,) * (unnamed if bidder.value_names is None else len(bidder.value_names))


@attrs.frozen
class Bidder:
    """A bidder, who can win one of `bundles` or `extra_bundles`. A supplier's values are costs.

    Attributes:
        stated_worth: given as `worth=`. For each bundle, an affine function of the values, as text.
            Without it, each bundle has a value of its own. Terms like `B2.v` add the others'
            values; every `worth` of this record leaves those out.
        value_names: what those texts call the values; by default v, or v1, v2, …
        extra_bundles: worth nothing, as in the paper; or with `free_disposal`, as much as the one
            of the `bundles` that they contain.
        utility: a function of the payoff, or `ROI()`; None is linear.
        bids: each bid's name and its truthful amount, if they are not one for each award.
        sorted_values: the values are draws from one prior, sorted with the highest first.
        sorted_bids: no bid may exceed the one before it.
        budget: the highest bid allowed on any one bundle, or the highest total if `bids` is given.
        step: every bid must be a multiple of this.
        participation: the probability of taking part. It is independent of everything else, and
            the others do not see the draw. The bidder's ε is the loss when taking part.
        seller: the bidder owns the one bundle at the start, as in a double auction. The value is
            then what keeping it is worth, and the bid is the price asked for it.
    """

    name: str
    bundles: tuple[Bundle, ...] = attrs.field(converter=groups)
    stated_worth: tuple[str, ...] | None = attrs.field(
        default=None, converter=_texts, alias="worth", kw_only=True
    )
    value_names: tuple[str, ...] | None = attrs.field(default=None, converter=_texts, kw_only=True)
    values: tuple[Prior, ...] = attrs.field(
        converter=attrs.Converter(_priors, takes_self=True)  # type: ignore[call-overload, misc]
    )
    extra_bundles: tuple[Bundle, ...] = attrs.field(default=(), converter=groups, kw_only=True)
    free_disposal: bool = attrs.field(default=False, validator=checked(flag), kw_only=True)
    utility: Utility | None = attrs.field(default=None, kw_only=True)
    bids: Mapping[str, str] | None = attrs.field(
        default=None,
        converter=attrs.Converter(_bids, takes_self=True),  # type: ignore[call-overload, misc]
        kw_only=True,
    )
    sorted_values: bool = attrs.field(default=False, kw_only=True)
    sorted_bids: bool = attrs.field(default=False, kw_only=True)
    budget: float | None = attrs.field(default=None, kw_only=True)
    step: float | None = attrs.field(default=None, kw_only=True)
    participation: float = attrs.field(default=1.0, kw_only=True)
    seller: bool = attrs.field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a bidder's name must be some text, not {self.name!r}")
        try:
            self._check_awards()
            self._check_values()
            self._check_bids()
            self._check_role()
        except InputError as error:
            raise type(error)(f"bidder {self.name!r}: {error}") from None

    def _check_awards(self) -> None:
        if not self.bundles:
            raise InputError("needs at least one bundle")
        for bundle in self.awards:
            if not bundle or not all(isinstance(good, str) and good for good in bundle):
                raise InputError(f"a bundle must name one or more goods, not {list(bundle)}")
            # With a stated worth, a repeated good means several units, which the domain checks.
            if len(set(bundle)) < len(bundle) and self.stated_worth is None:
                raise InputError(f"bundle {list(bundle)} names a good twice")
        if len({tuple(sorted(bundle)) for bundle in self.awards}) < len(self.awards):
            raise InputError("lists the same bundle twice")
        if self._carried.sum(axis=1).max(initial=0) > 1:
            raise InputError(
                "with free disposal, an extra bundle may contain at most one valued bundle"
            )

    def _check_values(self) -> None:
        if not all(isinstance(prior, Prior) for prior in self.values):
            raise InputError(
                "values must be priors, as made by cabne.prior, which also takes a distribution "
                "of scipy.stats"
            )
        stated, count = self.stated_worth, len(self.bundles)
        if len(self.values if stated is None else stated) != count:
            given = f"{len(self.values)} values" if stated is None else f"{len(stated)} worths"
            raise InputError(f"has {count} bundles but {given}")
        words = {name for name in self.value_labels if name.isidentifier() and not iskeyword(name)}
        if not self.values or not len(words) == len(self.value_labels) == len(self.values):
            raise InputError(
                f"needs one or more values and a different word for each, but has "
                f"{len(self.values)} values and the value_names {list(self.value_labels)}"
            )
        if flag("sorted_values", self.sorted_values) and len(set(self.values)) > 1:
            raise InputError("sorted values must all have the same prior")
        if self.rows is not None and self.sorted_values:
            raise InputError("observed rows are taken as they are, so they cannot be sorted")
        if self.utility is not None and not callable(self.utility):
            raise InputError(f"utility must be a function of the payoff, not {self.utility!r}")
        self._worth_terms  # noqa: B018  (parsing checks the texts)

    def _check_bids(self) -> None:
        flag("sorted_bids", self.sorted_bids)
        for name, amount in (("budget", self.budget), ("step", self.step)):
            if amount is not None:
                positive(name, amount)
        if not self.allowed.highest:
            raise InputError(f"a budget of {self.budget:g} is less than one step of {self.step:g}")
        self._bid_terms  # noqa: B018

    def _check_role(self) -> None:
        number("participation", positive("participation", self.participation), 0, 1)
        simple = len(self.awards) == self.shape[1] == self.participation == 1
        if flag("seller", self.seller) and not (simple and self.utility is None):
            raise InputError(
                "a seller must own one bundle, have a linear utility and always take part"
            )

    def _parsed(self, label: str, text: str) -> tuple[Floats, dict[Owned, float]]:
        """Parse an affine function into terms in the own values and in the others' values."""
        try:
            terms, foreign = parse_affine(text, self.value_labels)
            for place, name in enumerate(self.value_labels):
                terms[place] += foreign.pop((self.name, name), 0.0)
            for name in (name for owner, name in foreign if owner == self.name):
                raise InputError(f"names the unknown value {name!r} of his own")
            least = self._extremes(terms[None])[0, 0]
            if least < -1e-12 * np.abs(terms) @ np.append(self.high, 1):  # Rounding is no fault.
                part = " without the others' values" * bool(foreign)
                raise InputError(f"falls to {least:g}{part}, but must not be negative")
        except InputError as error:
            raise type(error)(f"{label}, {text[:40]!r}, {error}") from None
        return terms, foreign

    def _extremes(self, terms: Floats) -> Floats:
        """(2, n): the minimum and the maximum of (n, d + 1) affine functions of the values."""
        slopes = terms[:, :-1]
        at_low, rises = slopes @ self.low + terms[:, -1], slopes * (self.high - self.low)
        if self.sorted_values:  # At a vertex, the first few values are high and the rest low.
            rises = np.cumsum(rises, axis=1)
            ends = np.array([rises.min(axis=1, initial=0), rises.max(axis=1, initial=0)])
        else:
            ends = np.array([np.minimum(rises, 0), np.maximum(rises, 0)]).sum(axis=2)
        return np.asarray(at_low + ends)

    @cached_property
    def _carried(self) -> Floats:
        """(extra bundles, bundles): 1 where an extra bundle has the worth of a valued one."""
        extra = [
            [
                self.free_disposal and all(valued.count(g) <= bundle.count(g) for g in valued)
                for valued in self.bundles
            ]
            for bundle in self.extra_bundles
        ]
        return np.array(extra, np.float64).reshape(-1, len(self.bundles))

    def _for_all_awards(self, terms: Floats) -> Floats:
        """Extends the terms of the valued bundles by those of the extra ones."""
        return np.concatenate([terms, self._carried @ terms])

    @cached_property
    def _worth_terms(self) -> Floats:
        if self.stated_worth is None:
            return self._for_all_awards(np.eye(len(self.bundles), len(self.bundles) + 1))
        return self._for_all_awards(np.array([terms for terms, _ in self._stated]))

    @cached_property
    def _stated(self) -> list[tuple[Floats, dict[Owned, float]]]:
        texts = zip(self.bundles, self.stated_worth or (), strict=False)
        return [self._parsed(f"the worth of {list(bundle)}", text) for bundle, text in texts]

    @cached_property
    def foreign_terms(self) -> dict[Owned, Floats]:
        """The (k,) coefficients of each other bidder's value that the stated worth names."""
        named = [foreign for _, foreign in self._stated]
        keys = dict.fromkeys(key for each in named for key in each)
        return {
            key: self._for_all_awards(np.array([each.get(key, 0.0) for each in named]))
            for key in keys
        }

    @cached_property
    def _bid_terms(self) -> Floats:
        if self.bids is None:
            return self._worth_terms
        parsed = {n: self._parsed(f"the truthful bid {n!r}", t) for n, t in self.bids.items()}
        for name in (name for name, (_, foreign) in parsed.items() if foreign):
            raise InputError(
                f"the truthful bid {name!r} names another's value, which he cannot see"
            )
        return np.array([terms for terms, _ in parsed.values()])

    @property
    def awards(self) -> tuple[Bundle, ...]:
        """All bundles that the bidder can win: the valued ones, followed by the extra ones."""
        return self.bundles + self.extra_bundles

    @property
    def value_labels(self) -> tuple[str, ...]:
        count = len(self.values)
        default = ("v",) if count == 1 else tuple(f"v{k + 1}" for k in range(count))
        return default if self.value_names is None else self.value_names

    @property
    def worth_texts(self) -> tuple[str, ...]:
        """The worth of each award as text, whether or not it was stated."""
        valued = self.stated_worth or self.value_labels
        return (*valued, *(valued[row.argmax()] if row.any() else "0" for row in self._carried))

    def value_titles(self, says: Wording, text: Callable[[Bundle], str] = bundle_text) -> list[str]:
        """A title for each value in output. `text` formats the names that the user chose."""
        if self.stated_worth is None:
            return [f"{says.value} of {text(bundle)}" for bundle in self.bundles]
        names = self.value_labels
        return [says.value] if len(names) == 1 else [f"{says.value} {text((n,))}" for n in names]

    def bid_titles(self, says: Wording, text: Callable[[Bundle], str] = bundle_text) -> list[str]:
        """A title for each bid in output. `text` formats the names that the user chose."""
        subjects = [(name,) for name in self.bids] if self.bids else self.awards
        return [f"{says.bid_on} {text(subject)}" for subject in subjects]

    @property
    def shape(self) -> tuple[int, int]:
        """(d, r): the numbers of values and of bids."""
        return len(self.values), len(self.bids or self.awards)

    @property
    def fits_grids(self) -> bool:
        """Whether the values, bids and awards are so few that grids can cover them."""
        values, bids = self.shape
        return values <= GRID_VALUES and bids <= GRID_BIDS and len(self.awards) <= GRID_AWARDS

    @cached_property
    def worth(self) -> Floats:
        """(k, d): how the worth of each award grows with each value."""
        return read_only(self._worth_terms[:, :-1])

    @cached_property
    def fixed_worth(self) -> Floats:
        """(k,): the worth of each award when all values are zero."""
        return read_only(self._worth_terms[:, -1])

    def worth_at(self, values: Floats) -> Floats:
        """From (…, d) values to the (…, k) worth of the awards."""
        worth = np.asarray(values @ self.worth.T)
        return worth if self.stated_worth is None else np.maximum(worth + self.fixed_worth, 0)

    def bids_add_up(self, counts: Floats) -> bool:
        """Whether each award is worth the sum of the truthful bids, weighted by (k, r) `counts`."""
        errors = counts @ self._bid_terms - self._worth_terms
        return bool((np.abs(errors) <= 1e-14 * np.abs(self._worth_terms).max(axis=0)).all())

    @cached_property
    def allowed(self) -> AllowedBids:
        several = self.shape[1] > 1
        together = several and self.bids is not None and self.budget is not None
        allowed = AllowedBids(self.budget, self.step, several and self.sorted_bids, together)
        return ANY_BID if allowed == ANY_BID else allowed

    @cached_property
    def truthful(self) -> Truthful:
        if self.plain:
            return Truthful(self.worth)
        return Truthful(self._bid_terms[:, :-1], self._bid_terms[:, -1].tolist(), self.allowed)

    @cached_property
    def may_bid_truthfully(self) -> bool:
        """Whether the truthful bids are sure to be allowed as they are, at every value."""
        drops = -np.diff(self._bid_terms, axis=0)
        in_order = not self.allowed.sorted or bool((self._extremes(drops)[0] >= 0).all())
        return in_order and self.budget is None and self.step is None

    @cached_property
    def plain(self) -> bool:
        """Whether the bidder is as in the paper: XOR bids without limits, and bundles that each
        have a value of their own or are worth nothing."""
        own = self.stated_worth is None and self.bids is None
        return own and not self.sorted_values and self.allowed is ANY_BID

    @cached_property
    def low(self) -> Floats:
        return read_only([prior.low for prior in self.values])

    @cached_property
    def high(self) -> Floats:
        return read_only([prior.high for prior in self.values])

    @cached_property
    def rows(self) -> Rows | None:
        """The possible value vectors and their probabilities, if they were observed jointly."""
        return joint_rows(self.values)

    @property
    def least_worth(self) -> Floats:
        """(k,): the least that each award can be worth."""
        return np.asarray(self._extremes(self._worth_terms)[0])

    @cached_property
    def top_worth(self) -> Floats:
        """(k,): the most that each award can be worth."""
        return self._highest(self._worth_terms)

    @cached_property
    def top_bids(self) -> Floats:
        """(r,): the highest truthful amount of each bid, ignoring the budget."""
        return self._highest(self._bid_terms)

    def _highest(self, terms: Floats) -> Floats:
        return read_only(terms[:, :-1] @ self.high if self.plain else self._extremes(terms)[1])

    def is_rare(self, values: Floats) -> Flags:
        """Which of (n, d) values lie on a long tail, beyond all typical ones."""
        ends = [prior.typical[-1] if prior.long_tailed else np.inf for prior in self.values]
        return np.asarray((values > ends).any(axis=1))

    def is_in_order(self, values: Floats) -> Flags:
        """Which of the (n, d) values are in falling order; all, unless `sorted_values` is set."""
        return np.asarray((np.diff(values, axis=1) <= 0).all(axis=1) | (not self.sorted_values))

    def in_order(self, draws: Floats) -> Floats:
        """The (…, d) draws of values or quantiles, sorted if the bidder has `sorted_values`."""
        return np.sort(draws, axis=-1)[..., ::-1] if self.sorted_values else draws

    @cached_property
    def spread(self) -> float:
        """The width of the range in which truthful bids typically lie, for the widest bid."""
        spreads = [prior.spread for prior in self.values]
        return float((np.abs(self._bid_terms[:, :-1]) @ spreads).max())

    def range_of_worth(self, widths: Iterable[float]) -> float:
        """The widest range of any award's worth, if the values have ranges of these `widths`. For a
        bidder with separate `bids`, the range is taken per good."""
        goods = [len(bundle) if self.bids else 1 for bundle in self.awards]
        return float((np.abs(self.worth) @ list(widths) / goods).max())
