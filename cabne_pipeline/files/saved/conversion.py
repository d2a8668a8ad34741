"""Records to plain data and back. Arrays stay arrays; `packing` puts them into JSON."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, get_args, get_origin

import attrs
import cattrs
import numpy as np
from cattrs.gen import make_dict_structure_fn, make_dict_unstructure_fn, override
from cattrs.v import format_exception

from cabne_pipeline.auctions.common_values import AffiliatedSignals, HiddenValue, MineralSignals
from cabne_pipeline.files.functions import Adapter
from cabne_pipeline.files.saved.code import (
    Missing,
    is_named,
    name_of,
    package_of,
    restore_mechanism,
)
from cabne_pipeline.files.saved.entries import (
    dump_float,
    dump_parameter,
    holds_missing,
    read_array,
    read_float,
    read_integer,
    read_parameter,
    read_string,
)
from cabne_pipeline.files.text.documents import checked_keys
from cabne_pipeline.files.text.reading import quoted, suggestion
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, Indices, flag
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.prior import GaussianCopula, Mixture, Prior
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import (
    Formula,
    Mixed,
    Parametric,
    PiecewiseConstant,
    PiecewiseLinear,
    Strategy,
    Truthful,
)
from cabne_pipeline.records.utility import CARA, CRRA, ROI
from cabne_pipeline.search.best_response.dampening import AdaptiveDampening, FixedDampening
from cabne_pipeline.search.best_response.optimizers import Brent, PatternSearch
from cabne_pipeline.strategies.placement import AdaptivePoints, EvenPoints
from cabne_pipeline.values.priors import prior, unchecked_prior
from cabne_pipeline.values.samplers import PseudoRandom, Quadrature, Sobol

T = TypeVar("T")

# The built-in parts that a file can name and rebuild. Any other code is saved as `Missing`.
_Part = (
    CRRA | CARA | ROI | Sobol | PseudoRandom | Quadrature | Brent | PatternSearch
    | EvenPoints | AdaptivePoints | FixedDampening | AdaptiveDampening
    | AffiliatedSignals | MineralSignals | HiddenValue | Missing
)  # fmt: skip
_Correlation = Mixture | GaussianCopula
# A member of a union is stored under this tag, or else under its class's name.
_TAGS: dict[type, str] = {
    Truthful: "truthful",
    PiecewiseLinear: "linear",
    PiecewiseConstant: "constant",
    Mixed: "mixed",
    Parametric: "parametric",
    Formula: "code",
    Missing: "code",
    Mixture: "mixture",
    GaussianCopula: "gaussian-copula",
}
# The properties that a mechanism declares as data, and not as functions.
_CLAIMS: dict[str, Any] = {
    field.name: field.type
    for field in attrs.fields(Mechanism)
    if field.eq and field.name not in ("name", "parameters", "reserve")
}


def to_data(record: object) -> Any:
    """Converts a record to dictionaries, lists, numbers, text and arrays."""
    return _converter().unstructure(record)


def from_data(data: object, kind: type[T], place: str) -> T:
    """Builds a record of type `kind` from plain data. Error messages begin with `place`."""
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
    converter = cattrs.Converter(forbid_extra_keys=True)
    # These belong to the machine, not to the result.
    local: dict[str, Any] = {"workers": override(omit=True), "clock": override(omit=True)}
    # A checkpoint identifies its starting profile by a digest. The digest of truthful bidding
    # leaves out fields that have their default values.
    converter.register_unstructure_hook_factory(
        attrs.has,
        lambda kind: make_dict_unstructure_fn(
            kind, converter, _cattrs_omit_if_default=kind is Truthful, **local
        ),
    )
    converter.register_structure_hook_factory(
        attrs.has, lambda kind: make_dict_structure_fn(kind, converter, **local)
    )

    for kind, dump, build in (
        (float, dump_float, read_float),
        (int, int, read_integer),
        (bool, bool, lambda data: flag("the entry", data)),
        (str, str, read_string),
        (Prior, _dump_prior, _prior),
        (Mechanism, _dump_mechanism, _mechanism),
        (
            Missing,
            lambda code: {"name": code.name},
            lambda data: Missing(read_string(data["name"])),
        ),
        (Formula, _dump_formula, _formula),
        (StrategyProfile, _dump_profile, _profile),
    ):
        converter.register_unstructure_hook(kind, dump)
        converter.register_structure_hook(kind, _ignoring_type(build, kind))

    def register(applies: Callable[[Any], bool], dump: Any, build: Callable[[Any], Any]) -> None:
        converter.register_unstructure_hook_func(applies, dump)
        converter.register_structure_hook_func(applies, lambda data, _: build(data))

    register(lambda kind: kind in (Floats, Indices, np.ndarray), np.asarray, read_array)
    register(_holds_code, _dump_part, partial(_optional, _Part))
    register(
        lambda kind: kind in (_Correlation, _Correlation | None),
        partial(_dump_tagged, _Correlation),
        partial(_optional, _Correlation),
    )
    register(
        lambda kind: kind == Strategy, partial(_dump_tagged, Strategy), partial(_tagged, Strategy)
    )
    return converter


def _ignoring_type(build: Callable[[Any], Any], kind: type) -> Callable[[Any, type], Any]:
    """Makes `build` a cattrs hook. A string enumeration is read as str but keeps its type."""
    return lambda data, wanted: build(data) if wanted is kind else wanted(build(data))


def _tag(kind: type) -> str:
    return _TAGS.get(kind, kind.__name__)


def _dump_tagged(union: Any, item: object) -> Any:
    """A member of a union, with a tag that says which. A subclass is saved as its base class."""
    if item is None or isinstance(item, str):
        return item
    kind = next(kind for kind in get_args(union) if isinstance(item, kind))
    return _converter().unstructure(item, kind) | {"type": _tag(kind)}


def _tagged(union: Any, data: Any) -> Any:
    if not isinstance(data, dict):
        raise TypeError(data)  # cattrs then says which type was expected.
    for kind in get_args(union):
        if data.get("type") == _tag(kind):
            return _converter().structure({k: v for k, v in data.items() if k != "type"}, kind)
    raise InputError(f"unknown type {quoted(data.get('type'))}")


def _optional(union: Any, data: Any) -> Any:
    """A member of a union, or else None or a name such as "sobol"."""
    return data if data is None or isinstance(data, str) else _tagged(union, data)


def _dump_profile(profile: StrategyProfile) -> Any:
    for strategy in profile.values():
        if not isinstance(strategy, Strategy):
            raise InputError(f"{quoted(strategy)} is not a strategy; as_profile makes it one")
    return {name: _dump_tagged(Strategy, strategy) for name, strategy in profile.items()}


def _profile(data: Any) -> StrategyProfile:
    return StrategyProfile(_converter().structure(data, dict[str, Strategy]))


def _dump_formula(formula: Formula) -> dict[str, Any]:
    code = formula.function
    name = name_of(code.function if isinstance(code, Adapter) else code)
    return {"name": name, "shape": formula.shape, "bidder": formula.bidder}


def _formula(data: Any) -> Formula:
    shape = _converter().structure(data["shape"], tuple[int, int])
    return Formula(Missing(read_string(data["name"])), shape, read_string(data["bidder"]))


def _holds_code(kind: Any) -> bool:
    """Whether this type is a union that includes a swappable part or a function."""
    return get_origin(kind) is not Callable and any(
        get_origin(each) is Callable or getattr(each, "_is_protocol", False)
        for each in get_args(kind)
    )


def _dump_part(part: object) -> Any:
    known = part is None or isinstance(part, str) or type(part) in get_args(_Part)
    return _dump_tagged(_Part, part if known else Missing(name_of(part)))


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
