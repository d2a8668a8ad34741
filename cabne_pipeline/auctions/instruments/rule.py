"""A built-in rule with credits, preferences or set-asides."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.auctions.bids import checked_bids
from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.instruments.equivalent import Equivalent
from cabne_pipeline.auctions.instruments.figures import stated_result
from cabne_pipeline.auctions.instruments.terms import Terms
from cabne_pipeline.auctions.prospects import prospects_of
from cabne_pipeline.records.domain import Domain, check_domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.state import Auction, Reducible


@attrs.frozen
class Instrumented(Reducible):
    """Runs the `plain` rule on the bids as they are counted, and converts its charges to money."""

    plain: Mechanism
    terms: Terms

    def __call__(self, domain: Domain, bids: ArrayLike) -> tuple[Floats, Floats]:
        equivalent, bids = Equivalent(domain, self.plain, self.terms), checked_bids(domain, bids)
        counted = equivalent.counted_bids(bids)
        won, charged = checked_outcome(equivalent.mechanism, equivalent.domain, counted)
        wins, payments = np.zeros((*bids.shape[:2], domain.most_awards)), np.zeros(bids.shape[:2])
        for place, own in enumerate(equivalent.counterparts.values()):
            wins[:, own.index, own.awards] = won[:, place, : len(own.awards)]
            payments[:, own.index] = own.factor * charged[:, place]
        return wins, payments

    def prices(self, domain: Domain, bids: Floats) -> tuple[Floats, Floats]:
        """What each bidder pays on winning each award, and on losing; see `Prices`."""
        equivalent = Equivalent(domain, self.plain, self.terms)
        auction, counted = (equivalent.mechanism, equivalent.domain), equivalent.counted_bids(bids)
        outcome = checked_outcome(*auction, counted)
        won = np.zeros((*bids.shape[:2], domain.most_awards))
        for place, own in enumerate(equivalent.counterparts.values()):
            ends = prospects_of(*auction, place, counted, outcome)
            entries = ends.auctions * domain.most_awards + np.take(own.awards, ends.awards)
            chances, paid = (
                np.bincount(entries, each, won[:, 0].size).reshape(len(bids), -1)
                for each in (ends.chances, ends.chances * ends.prices)
            )
            won[:, own.index] = own.factor * paid / np.where(chances > 0, chances, 1)
        return won, np.zeros(bids.shape[:2])

    def restated(self, stated: Auction, result: Result) -> Result:
        return stated_result(Equivalent(stated.domain, self.plain, self.terms), stated, result)


def equivalent_of(domain: Domain, mechanism: Mechanism) -> Equivalent | None:
    """The equivalent auction if the rule has instruments, and otherwise None."""
    if not isinstance(mechanism, Mechanism) or not isinstance(mechanism.outcome, Instrumented):
        return None
    check_domain(domain)
    return Equivalent(domain, mechanism.outcome.plain, mechanism.outcome.terms)


def with_instruments(build: Callable[..., Mechanism]) -> Callable[..., Mechanism]:
    """Gives a function that builds a rule the keywords `credits`, `preferences` and `set_aside`."""
    keywords = attrs.fields_dict(Terms)

    @wraps(build)
    def built(*arguments: Any, **parameters: Any) -> Mechanism:
        given = {key: parameters.pop(key, None) for key in keywords}
        terms = Terms(**{key: own for key, own in given.items() if own is not None})
        plain = build(*arguments, **parameters)
        if not terms.parameters:
            return plain
        rule, parameters = Instrumented(plain, terms), {**plain.parameters, **terms.parameters}
        return Mechanism(plain.name, rule, parameters=parameters, prices=rule.prices)

    signature, kind = inspect.signature(build), inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(key, kind, default=None) for key in keywords]
    vars(built)["__signature__"] = signature.replace(
        parameters=[*signature.parameters.values(), *added]
    )
    return built
