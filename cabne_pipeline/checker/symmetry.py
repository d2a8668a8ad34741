"""Finds and checks the symmetries by which one bidder's certificate can stand for another's."""

from collections import Counter
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import islice, permutations

import attrs
import numpy as np

from cabne_pipeline.auctions.claims.refutation import refuted
from cabne_pipeline.auctions.claims.trial import Trial, trial_against
from cabne_pipeline.auctions.limits import is_large
from cabne_pipeline.auctions.trials import trial_bids
from cabne_pipeline.auctions.xor.allocation.market import bundle_reserves
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.prior import GaussianCopula, Mixture
from cabne_pipeline.records.profile import StrategyProfile, truthful
from cabne_pipeline.records.state import Link
from cabne_pipeline.registry import is_built_in
from cabne_pipeline.strategies.mirroring import reordered, same_strategy, valued_order
from cabne_pipeline.values.correlation import looks_anonymous

# Bidder i goes to (j, order): bundle k of j is the image of bundle order[k] of i.
Image = tuple[int, tuple[int, ...]]
Renaming = dict[int, Image]
# Giving up on a symmetry costs time, never correctness.
_SEARCH_BUDGET = 20_000
# Every renaming reruns the trial auctions, so only this share of the usual number is used.
_TRIED = 1 / 4


@attrs.define
class _Finder:
    domain: Domain
    mechanism: Mechanism
    profile: StrategyProfile
    fixed: Collection[str]
    _images: dict[int, list[Image]] = attrs.field(factory=dict)
    _budget: int = _SEARCH_BUDGET

    def __attrs_post_init__(self) -> None:
        self.reserves = bundle_reserves(self.domain, self.mechanism.reserve).tolist()
        self.bundles = [[set(b) for b in each.awards] for each in self.domain.bidders]

    reserves: list[list[float]] = attrs.field(init=False)
    bundles: list[list[set[str]]] = attrs.field(init=False)

    def images(self, source: int) -> list[Image]:
        """The images that match this bidder, ignoring the other bidders. The identity is first."""
        if source not in self._images:
            count, bidder = len(self.bundles), self.domain.bidders[source]
            reorders = bidder.plain and self.domain.xor_sale
            every = reorders and not is_large(self.domain, self.mechanism)
            orders = list(islice(permutations(range(bidder.shape[1])), None if every else 1))
            targets = [(source + step) % count for step in range(count)]
            self._images[source] = [
                (j, order) for j in targets for order in orders if self._alike(source, j, order)
            ]
        return self._images[source]

    def _alike(self, source: int, target: int, order: tuple[int, ...]) -> bool:
        this, that = self.domain.bidders[source], self.domain.bidders[target]
        return (
            self._same_lot(source, target, order)
            and this.utility == that.utility
            and (this.participation, this.seller) == (that.participation, that.seller)
            and (this.name in self.fixed) == (that.name in self.fixed)
            and same_strategy(reordered(self.profile[this.name], order), self.profile[that.name])
        )

    def _same_lot(self, source: int, target: int, order: tuple[int, ...]) -> bool:
        """Whether two bidders have equal values, awards and bids. Goods may differ in XOR sales."""
        this, that = self.domain.bidders[source], self.domain.bidders[target]
        if not self.domain.xor_sale:
            same_bids = list(this.bids or ()) == list(that.bids or ())
            return same_bids and attrs.evolve(this, name=that.name) == that
        valued = valued_order(order, len(this.values))
        return (
            [len(self.bundles[source][k]) for k in order] == list(map(len, self.bundles[target]))
            and max(valued) < len(this.values)
            and tuple(this.values[k] for k in valued) == that.values
            and [self.reserves[source][k] for k in order] == self.reserves[target][: len(order)]
            and np.array_equal(this.worth[np.ix_(order, valued)], that.worth)
            and np.array_equal(this.fixed_worth, that.fixed_worth)
            and (this.allowed, this.sorted_values) == (that.allowed, that.sorted_values)
            and this.plain == that.plain
        )

    def exists(self, source: int, image: Image) -> bool:
        """Is there a symmetry of the whole auction that takes `source` to `image`?"""
        swap = {k: (k, tuple(range(b.shape[1]))) for k, b in enumerate(self.domain.bidders)}
        swap |= {image[0]: (source, tuple(np.argsort(image[1]).tolist())), source: image}
        others = self._extend({source: image}) if self.domain.xor_sale else ()
        return self._holds(swap) or any(map(self._holds, others))

    def _extend(self, partial: Renaming) -> Iterator[Renaming]:
        source = next((k for k in range(len(self.bundles)) if k not in partial), None)
        if source is None:
            yield partial
            return
        taken = {target for target, _ in partial.values()}
        for image in self.images(source):
            self._budget -= len(partial)
            if self._budget < 0:
                return
            if image[0] not in taken and self._overlaps_agree(source, image, partial):
                yield from self._extend(partial | {source: image})

    def _overlaps_agree(self, source: int, image: Image, partial: Renaming) -> bool:
        bundles = self.bundles
        return all(
            len(bundles[source][old] & bundles[other][other_old])
            == len(bundles[image[0]][new] & bundles[target][other_new])
            for other, (target, order) in partial.items()
            for new, old in enumerate(image[1])
            for other_new, other_old in enumerate(order)
        )

    def _holds(self, renaming: Renaming) -> bool:
        slots = {
            (source, old): (target, new)
            for source, (target, order) in renaming.items()
            for new, old in enumerate(order)
        }
        moves_goods = not self.domain.xor_sale or self._moves_goods(slots)
        return moves_goods and self._keeps_values(renaming) and self._commutes(slots)

    def _moves_goods(self, slots: dict[tuple[int, int], tuple[int, int]]) -> bool:
        """Does some renaming of the goods move the bundles this way?"""
        holders = [
            frozenset(slot for slot in slots if good in self.bundles[slot[0]][slot[1]])
            for good in self.domain.goods
        ]
        return Counter(holders) == Counter(frozenset(map(slots.get, held)) for held in holders)

    def _keeps_values(self, renaming: Renaming) -> bool:
        """Whether the renaming preserves the joint distribution of values and everyone's worth."""
        domain = self.domain
        slots = {
            (source, old): (target, new)
            for source, (target, order) in renaming.items()
            for new, old in enumerate(valued_order(order, len(domain.bidders[source].values)))
        }
        valued = [(i, k) for i, each in enumerate(domain.bidders) for k in range(len(each.values))]
        moved = [valued.index(slots[slot]) for slot in valued] if self._tied else []
        if domain.model is not None and not self._model_treats_all_alike:
            return False
        for source, (target, order) in renaming.items() if not domain.private else ():
            slopes = _all_slopes(domain, source)
            slopes = slopes[list(order)] if domain.bidders[source].plain else slopes
            if not np.array_equal(_all_slopes(domain, target)[:, moved], slopes):
                return False
        match domain.correlation:
            case Mixture(bidders=group) if not domain.independent:
                tied = [slot for slot in valued if domain.names[slot[0]] in group]
                moves = {(slot[1], slots[slot][1]) for slot in tied}
                same_way = len(moves) * len(group) == len(tied)
                return same_way and {slots[slot] for slot in tied} == set(tied)
            case GaussianCopula(matrix=matrix):
                return np.array_equal(matrix[np.ix_(moved, moved)], matrix)
        return True

    @property
    def _tied(self) -> bool:
        return isinstance(self.domain.correlation, GaussianCopula) or not self.domain.private

    @cached_property
    def _model_treats_all_alike(self) -> bool:
        """Whether all bidders are alike, and the model seems not to care who has which signal."""
        everyone = range(len(self.bundles))
        alike = all((k, (0,)) in self.images(0) for k in everyone) and self.domain.scalar
        same_lots = all(own == self.bundles[0] for own in self.bundles)
        return alike and same_lots and looks_anonymous(self.domain)

    @cached_property
    def _trial(self) -> Trial:
        if is_built_in(self.mechanism):
            return Trial(self.mechanism, self.domain, trial_bids(self.domain, self.profile, 64))
        return trial_against(self.mechanism, self.domain, self.profile, share=_TRIED)

    def _commutes(self, slots: dict[tuple[int, int], tuple[int, int]]) -> bool:
        """Whether renaming the trial bids renames the mechanism's outcome in the same way. A
        mechanism that declares itself anonymous and fails this test raises an error."""
        trial = self._trial
        (source, old), (target, new) = np.array(list(slots)).T, np.array(list(slots.values())).T
        bids, (wins, payments) = np.zeros_like(trial.bids), map(np.zeros_like, trial.outcome)
        bids[:, target, new] = trial.bids[:, source, old]
        payments[:, target] = trial.outcome[1][:, source]
        if self.domain.xor:
            wins[:, target, new] = trial.outcome[0][:, source, old]
        else:
            wins[:, target] = trial.outcome[0][:, source]
        fault = trial.difference(trial.run(bids), (wins, payments), bids)
        if fault and self.mechanism.anonymous:
            raise refuted(
                trial, "anonymous", f"when alike bidders swap their bids, it gives {fault}"
            )
        return not fault


def _all_slopes(domain: Domain, index: int) -> Floats:
    """(k, all bidders' values): the slope of each of the bidder's stated worths in each value."""
    bidder, others = domain.bidders[index], domain.spillovers[index]
    slopes = np.zeros((len(bidder.awards), domain.value_columns[-1].stop))
    slopes[:, domain.value_columns[index]] = bidder.worth
    return slopes if others is None else slopes + others


def find_links(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, fixed: Collection[str] = ()
) -> tuple[Link, ...]:
    """Links bidders to their representatives, by symmetries of the auction and the `profile`.

    Unless the mechanism declares itself anonymous, links rest on trial auctions and are only hints.
    """
    finder, links, symmetric_copies = _Finder(domain, mechanism, profile, fixed), [], set()
    for representative, name in enumerate(domain.names):
        if representative in symmetric_copies:
            continue
        for target, order in finder.images(representative)[1:]:
            new = target == representative or (
                target > representative and target not in symmetric_copies
            )
            if new and finder.exists(representative, (target, order)):
                links.append(Link(domain.names[target], name, order))
                symmetric_copies.add(target)
    return tuple(links)


def check_declared_symmetry(domain: Domain, mechanism: Mechanism) -> None:
    """Raises `InputError` if no symmetry is found between bidders who are declared symmetric."""
    if not domain.symmetric:
        return
    representatives = {
        link.bidder: link.representative for link in find_links(domain, mechanism, truthful(domain))
    }
    for group in domain.symmetric:
        if len({representatives.get(name, name) for name in group}) > 1:
            raise InputError(
                f"bidders {list(group)} are declared symmetric, but no renaming of goods and "
                f"bidders maps them onto each other under {mechanism.label!r}"
            )
