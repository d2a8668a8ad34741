"""The auction without instruments that is equivalent to one with them."""

from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.instruments.counterpart import Counterpart
from cabne_pipeline.auctions.instruments.terms import Terms
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.prior import GaussianCopula, Mixture
from cabne_pipeline.records.signals import SignalModel, StateWorth
from cabne_pipeline.registry import get_mechanism


@attrs.frozen(eq=False)
class Equivalent:
    """The `domain` and `mechanism` that stand for the `stated` domain under `plain` with
    `terms`."""

    stated: Domain
    plain: Mechanism
    terms: Terms

    @cached_property
    def counterparts(self) -> dict[str, Counterpart]:
        """The bidders who may still win something, by name."""
        pairs = zip(
            self.terms.factors(self.stated), self.terms.barred_goods(self.stated), strict=True
        )
        everyone = (Counterpart(self.stated, k, *own) for k, own in enumerate(pairs))
        return {each.stated.name: each for each in everyone if each.awards}

    @cached_property
    def excluded(self) -> list[str]:
        """The bidders who may win nothing at all."""
        return [name for name in self.stated.names if name not in self.counterparts]

    @cached_property
    def domain(self) -> Domain:
        stated, bidders = self.stated, [each.bidder for each in self.counterparts.values()]
        goods = {good for each in bidders for bundle in each.awards for good in bundle}
        if not bidders or (stated.procurement and len(goods) < len(stated.goods)):
            missing = sorted(set(stated.goods) - goods)
            raise InputError(f"the set-asides leave no bidder for the goods {missing}")
        if self.excluded and not (stated.private and stated.model is None):
            raise InputError(
                f"the set-asides shut out {self.excluded[0]!r} altogether, which needs private "
                "values and no signal model"
            )
        return attrs.evolve(
            stated,
            bidders=bidders,
            correlation=self._correlation,
            symmetric=(),
            units=stated.units and {g: n for g, n in stated.units.items() if g in goods},
            cap=stated.price_cap if stated.procurement else None,
            model=self._model,
        )

    @cached_property
    def mechanism(self) -> Mechanism:
        """The plain rule, without a reserve on any good that nobody may bid on any more."""
        plain, lost = self.plain, set(self.stated.goods) - set(self.domain.goods)
        if not (isinstance(plain.reserve, Mapping) and lost):
            return plain
        reserve = {good: price for good, price in plain.reserve.items() if good not in lost}
        return get_mechanism(plain.name, **{**plain.parameters, "reserve": reserve})

    @property
    def _correlation(self) -> Mixture | GaussianCopula | None:
        match self.stated.correlation:
            case Mixture(bidders=group, probability=probability):
                left = [name for name in group if name in self.counterparts]
                return Mixture(left, probability) if len(left) > 1 else None
            case GaussianCopula(matrix=matrix):
                columns = self.stated.value_columns
                kept = np.r_[*(columns[each.index] for each in self.counterparts.values())]
                return GaussianCopula(matrix[np.ix_(kept, kept)])
        return None

    @property
    def _model(self) -> SignalModel | None:
        model, everyone = self.stated.model, self.counterparts.values()
        if model is None or model.worth is None:
            return model
        worth = _CountedWorth(model.worth, tuple((c.factor, tuple(c.awards)) for c in everyone))
        high = max(self.stated.top_worths[each.index].max() / each.factor for each in everyone)
        return attrs.evolve(model, worth=worth, high=float(high))

    def utility_factor(self, name: str) -> float:
        """A bidder's utility or loss in the user's auction, over that in the equivalent one."""
        return self.counterparts[name].utility_factor(self.domain)

    @cached_property
    def epsilon_factor(self) -> float:
        """The user's auction has an ε of at most this many times that of the equivalent one."""
        return max(map(self.utility_factor, self.counterparts))

    @property
    def forgives_rounding(self) -> bool:
        """Whether bids that differ only by rounding tie, as they do under every rule for XOR
        bids."""
        return self.plain.efficient and self.stated.xor

    def counted_bids(self, bids: Floats) -> Floats:
        """The equivalent auctions' bids, from the user's (n, bidders, width) auctions."""
        counted = np.zeros((len(bids), len(self.counterparts), self.domain.width))
        absent = self.stated.absentees(bids)
        for place, own in enumerate(self.counterparts.values()):
            made = own.counted(np.maximum(bids[:, own.index], 0))
            made[absent[:, own.index]] = self.domain.absent_bid
            counted[:, place, : len(own.slots)] = made
        return counted


@attrs.frozen
class _CountedWorth:
    """A model's worth, given each bidder's factor and remaining awards."""

    worth: StateWorth
    bidders: tuple[tuple[float, tuple[int, ...]], ...]

    def __call__(self, bidder: int, states: Floats) -> Floats:
        factor, awards = self.bidders[bidder]
        return np.reshape(self.worth(bidder, states), (len(states), -1))[:, awards] / factor
