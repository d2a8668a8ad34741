"""The instruments that a user asks for, and what they mean for each bidder of a domain."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import attrs

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import FrozenMap, number

T = TypeVar("T")
# Several bidders can be named at once, as in "EN+EC+ES".
_AND = "+"
# Larger credits or preferences would stretch one bidder's values over a thousand times.
_MOST_CREDIT, _MOST_PREFERENCE = 0.999, 999


def _table(what: str, given: Any, example: str, read: Callable[[str, Any], T]) -> Mapping[str, T]:
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must be a table such as {what}.{example}, not {given!r}")
    return FrozenMap({str(key): read(str(key), value) for key, value in given.items()})


def _share(what: str, most: float) -> Callable[[str, Any], float]:
    return lambda name, value: number(f"the {what} of {name!r}, as a share,", value, 0, most)


def _credits(given: Any) -> Mapping[str, float]:
    return _table("credits", given, "B1=0.25", _share("credit", _MOST_CREDIT))


def _preferences(given: Any) -> Mapping[str, float]:
    return _table("preferences", given, "B1=0.05", _share("preference", _MOST_PREFERENCE))


def _set_aside(given: Any) -> Mapping[str, str]:
    def joined(good: str, names: Any) -> str:
        listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else names
        if not (text := _AND.join(map(str, listed))):
            raise InputError(f"the set-aside of {good!r} names nobody who may win it")
        return text

    return _table("set_aside", given, "A=B1+B2", joined)


@attrs.frozen
class Terms:
    """`credits` and `preferences` give a share for each favoured bidder. `set_aside` gives, for
    each good that is set aside, the bidders who may win it."""

    credits: Mapping[str, float] = attrs.field(factory=dict, converter=_credits)
    preferences: Mapping[str, float] = attrs.field(factory=dict, converter=_preferences)
    set_aside: Mapping[str, str] = attrs.field(factory=dict, converter=_set_aside)

    @property
    def parameters(self) -> dict[str, Any]:
        """The instruments that are in use, as `get_mechanism` takes them."""
        return {key: dict(own) for key, own in attrs.asdict(self, recurse=False).items() if own}

    def factors(self, domain: Domain) -> list[float]:
        """For each bidder, the money that changes hands for each unit that the rule counts."""
        if self.credits if domain.procurement else self.preferences:
            raise InputError(
                f"{domain.name!r} is a procurement, so give preferences in place of credits"
                if domain.procurement
                else f"{domain.name!r} is a sale, so give credits in place of preferences"
            )
        factors: dict[str, float] = {}
        for names, share in (self.credits or self.preferences).items():
            for name in _bidders_in(domain, names):
                if name in factors:
                    raise InputError(f"{name!r} is given two credits or preferences")
                factors[name] = float(f"{1 - domain.sign * share:.15g}")
        return [factors.get(name, 1.0) for name in domain.names]

    def barred_goods(self, domain: Domain) -> list[set[str]]:
        """For each bidder, the goods that are set aside for others."""
        for good in self.set_aside.keys() - set(domain.goods):
            raise InputError(
                f"set_aside: no good is named {good!r}; there are {list(domain.goods)}"
            )
        entitled = {good: _bidders_in(domain, names) for good, names in self.set_aside.items()}
        return [{good for good in entitled if name not in entitled[good]} for name in domain.names]


def _bidders_in(domain: Domain, text: str) -> list[str]:
    """The bidders that a text such as "EN+EC" names. A name may itself contain a plus sign."""
    found, parts = [], text.split(_AND)
    while parts:
        tried = (_AND.join(parts[:count]).strip() for count in range(len(parts), 0, -1))
        name = next((each for each in tried if each in domain.names), parts[0].strip())
        found.append(domain.names[domain.index(name)])
        parts = parts[name.count(_AND) + 1 :]
    return found
