"""Records to plain data and back. Arrays stay arrays; `packing` puts them into JSON."""

from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from typing import Any, TypeVar, get_args, get_origin

import attrs
import cattrs
import numpy as np
from cattrs.gen import make_dict_structure_fn, make_dict_unstructure_fn, override
from cattrs.v import format_exception

from cabne_pipeline.auctions.priors import prior, unchecked_prior
from cabne_pipeline.files.documents import checked_keys
from cabne_pipeline.files.entries import (
    dump_float,
    dump_parameter,
    holds_missing,
    read_array,
    read_float,
    read_integer,
    read_parameter,
    read_string,
)
from cabne_pipeline.files.functions import Adapter
from cabne_pipeline.files.saved_code import (
    Missing,
    is_named,
    name_of,
    package_of,
    restore_mechanism,
)
from cabne_pipeline.files.text import quoted, suggestion
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, choice, flag
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.prior import GaussianCopula, Mixture, Prior
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import (
    Formula,
    PiecewiseConstant,
    PiecewiseLinear,
    Strategy,
    Truthful,
)

T = TypeVar("T")

_STRATEGIES = {"truthful": Truthful, "linear": PiecewiseLinear, "constant": PiecewiseConstant}
_CORRELATIONS = {"mixture": Mixture, "gaussian-copula": GaussianCopula}
# The only classes that a file can name, by the module that holds them.
_PARTS = {
    "records.utility": ("CRRA", "CARA"),
    "numerics.samplers": ("Sobol", "PseudoRandom", "Quadrature"),
    "numerics.optimizers": ("Brent", "PatternSearch"),
    "numerics.placement": ("EvenPoints", "AdaptivePoints"),
    "numerics.dampening": ("FixedDampening", "AdaptiveDampening"),
}
# What a mechanism says of itself, apart from its functions.
_CLAIMS: dict[str, Any] = {
    field.name: field.type
    for field in attrs.fields(Mechanism)
    if field.eq and field.name not in ("name", "parameters", "reserve")
}


def to_data(record: object) -> Any:
    return _converter().unstructure(record)


def from_data(data: object, kind: type[T], place: str) -> T:
    try:
        return _converter().structure(data, kind)
    except Exception as error:
        message = cattrs.transform_error(error, place, _explain)[0]
        cause, _, path = message.rpartition(" @ ")
        raise InputError(printable(f"{path}: {cause}")) from None


def _explain(error: BaseException, kind: type | None) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, cattrs.ForbiddenExtraKeysError):
        key = min(error.extra_fields)
        return f"unknown key {quoted(key)}{suggestion(key, attrs.fields_dict(error.cl))}"
    return format_exception(error, kind)


@cache
def _converter() -> cattrs.Converter:
    converter = cattrs.Converter()
    # The workers belong to the machine, not to the result.
    local: dict[str, Any] = {"workers": override(omit=True)}
    converter.register_unstructure_hook_factory(
        attrs.has, lambda kind: make_dict_unstructure_fn(kind, converter, **local)
    )
    converter.register_structure_hook_factory(
        attrs.has,
        lambda kind: make_dict_structure_fn(
            kind, converter, _cattrs_forbid_extra_keys=True, **local
        ),
    )

    def register(applies: Callable[[Any], bool], dump: Any, build: Callable[[Any], Any]) -> None:
        converter.register_unstructure_hook_func(applies, dump)
        converter.register_structure_hook_func(applies, lambda data, _: build(data))

    for kind, dump, build in (
        (float, dump_float, read_float),
        (int, int, read_integer),
        (bool, bool, lambda data: flag("the entry", data)),
        (str, str, read_string),
        (Prior, _dump_prior, _prior),
        (Mechanism, _dump_mechanism, _mechanism),
    ):
        converter.register_unstructure_hook(kind, dump)
        converter.register_structure_hook(kind, _ignoring_type(build, kind))
    register(lambda kind: kind == Floats, np.asarray, read_array)
    register(lambda kind: kind == Strategy, _dump_strategy, _strategy)
    register(_holds_code, _dump_part, _part)
    register(
        lambda kind: Mixture in get_args(kind),
        lambda item: item and _dump_tagged(item, _CORRELATIONS),
        lambda data: None if data is None else _tagged(data, _CORRELATIONS),
    )
    by_name: Any = Mapping[str, Strategy]
    converter.register_unstructure_hook(
        StrategyProfile, lambda profile: converter.unstructure(profile.strategies, by_name)
    )
    converter.register_structure_hook(
        StrategyProfile, lambda data, _: StrategyProfile(converter.structure(data, by_name))
    )
    return converter


def _ignoring_type(build: Callable[[Any], Any], kind: type) -> Callable[[Any, type], Any]:
    """An enumeration of strings falls under the hook for strings, and keeps its own type."""
    return lambda data, wanted: build(data) if wanted is kind else wanted(build(data))


def _dump_tagged(item: object, kinds: Mapping[str, type]) -> dict[str, Any]:
    tag = next(tag for tag, kind in kinds.items() if isinstance(item, kind))
    return {"type": tag, **_converter().unstructure(item, kinds[tag])}


def _tagged(data: Any, kinds: Mapping[str, type]) -> Any:
    fields = dict(data)
    return _converter().structure(fields, kinds[choice("type", fields.pop("type", None), kinds)])


def _dump_strategy(strategy: Strategy) -> dict[str, Any]:
    if not isinstance(strategy, Strategy):
        raise InputError(f"{quoted(strategy)} is not a strategy; as_profile makes it one")
    if not isinstance(strategy, Formula):
        return _dump_tagged(strategy, _STRATEGIES)
    code = strategy.function
    name = name_of(code.function if isinstance(code, Adapter) else code)
    return {"type": "code", "name": name, "shape": strategy.shape, "bidder": strategy.bidder}


def _strategy(data: Any) -> Any:
    if dict(data).get("type") != "code":
        return _tagged(data, _STRATEGIES)
    shape = _converter().structure(data["shape"], tuple[int, int])
    return Formula(Missing(read_string(data["name"])), shape, read_string(data["bidder"]))


def _holds_code(kind: Any) -> bool:
    """Is this a union with a swappable part or a function in it?"""
    return get_origin(kind) is not Callable and any(
        get_origin(each) is Callable or getattr(each, "_is_protocol", False)
        for each in get_args(kind)
    )


def _built_in_part(name: object) -> dict[str, type]:
    return {
        part: getattr(import_module(f"cabne_pipeline.{module}"), part)
        for module, parts in _PARTS.items()
        for part in parts
        if part == name
    }


def _dump_part(part: object) -> Any:
    if part is None or isinstance(part, str):
        return part
    kinds = _built_in_part(type(part).__name__)
    if type(part) in kinds.values():
        return _dump_tagged(part, kinds)
    return {"type": "code", "name": name_of(part)}


def _part(data: Any) -> Any:
    if data is None or isinstance(data, str):
        return data
    if data["type"] == "code":
        return Missing(read_string(data["name"]))
    if not _built_in_part(data["type"]):
        raise InputError(f"unknown type {quoted(data['type'])}")
    return _tagged(data, _built_in_part(data["type"]))


def _dump_prior(given: Prior) -> dict[str, Any]:
    data = {"distribution": given.distribution, "parameters": dump_parameter(given.parameters)}
    return data if is_named(given) else data | {"custom": [float(given.low), float(given.high)]}


def _prior(data: Any) -> Prior:
    table = checked_keys(data, ["distribution", "parameters"], ["custom"])
    name, parameters = read_string(table["distribution"]), read_parameter(table["parameters"])
    missing = Missing(f"the prior {name!r}")
    if "custom" in table:
        low, high = table["custom"]
    else:
        try:
            return prior(name, **parameters)
        except InputError as error:  # A file may hold a faulty prior, and must still open.
            faulty, missing = unchecked_prior(name, **parameters), Missing(missing.name, str(error))
            low, high = faulty.low, faulty.high
    return Prior(name, parameters, low, high, missing, missing)


def _dump_mechanism(mechanism: Mechanism) -> dict[str, Any]:
    parameters = dump_parameter(mechanism.parameters)
    return {
        "name": mechanism.name,
        "package": None if holds_missing(read_parameter(parameters)) else package_of(mechanism),
        "parameters": parameters,
        "reserve": dump_parameter(mechanism.reserve),
        **{claim: to_data(getattr(mechanism, claim)) for claim in _CLAIMS},
    }


def _mechanism(data: Any) -> Mechanism:
    table = checked_keys(data, ["name", "package", "parameters", "reserve"], _CLAIMS)
    claims = {k: _converter().structure(v, _CLAIMS[k]) for k, v in table.items() if k in _CLAIMS}
    return restore_mechanism(
        read_string(table["name"]),
        None if table["package"] is None else read_string(table["package"]),
        parameters=read_parameter(table["parameters"]),
        reserve=read_parameter(table["reserve"]),
        **claims,
    )
