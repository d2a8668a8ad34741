"""Finding the reserve, or another numeric parameter of a rule, that serves a designer best."""

from collections.abc import Callable, Iterator, Mapping
from math import hypot
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.analysis.optimum import Optimum, Point, direction
from cabne_pipeline.analysis.ranking import measure_named
from cabne_pipeline.analysis.report import Report, quiet_report
from cabne_pipeline.api import solve
from cabne_pipeline.auctions.limits import check_problem
from cabne_pipeline.files.lookup import parse_spec
from cabne_pipeline.kernels.progress import log
from cabne_pipeline.records.display import with_error
from cabne_pipeline.records.domain import Domain, check_domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import choice, number, whole
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.settings import Settings
from cabne_pipeline.registry import get_mechanism, is_registered

OBJECTIVES = ("revenue", "buyer_cost", "efficiency", "welfare")
_MOST_POINTS = 1000
# Each zoom halves the gaps beside the best point. It stops once a cubic fits the points around it.
_ZOOMS, _FITTED = 6, 7
# The curve is flat at its peak, so its figures need more auctions than a usual report runs.
_SAMPLES = 2**18
# These keywords go to `solve`, and all others to the rule.
_SOLVE_KEYWORDS = {*attrs.fields_dict(Settings), "start", "proof", "confidence"}


def optimize(
    domain: Domain,
    rule: str | Mechanism,
    settings: Settings | None = None,
    *,
    objective: str | None = None,
    points: int = 9,
    progress: Callable[[Point], object] | None = None,
    **parameters: Any,
) -> Optimum:
    """Finds the value of one numeric parameter of a rule that is best in equilibrium.

    It solves the auction at evenly spaced `points`, each time from a neighbour's result, and then
    at further points near the best one. A peak that is narrower than that spacing can be missed.

    Args:
        rule: the rule's name, or a registered rule whose other parameters are kept.
        settings: as for `solve`; its fields may also be given as keywords.
        objective: "revenue", "efficiency", "welfare" or "buyer_cost". The default is the revenue in
            a sale, and the buyer's cost in a procurement. There, a failure to buy costs the cap.
        progress: a function that is called with each `Point` as it is solved.
        parameters: the rule's parameters, of which one is a range (low, high). It may be in a
            table, as in `credits={"B1": (0, 0.5)}`. In a procurement, `cap` can be varied too.

    Example:
        With two bidders and uniform values, the best reserve is 1/2, and earns 5/12.

        >>> import cabne_pipeline as cabne
        >>> best = cabne.optimize(cabne.get_domain("single-item"), "vcg", reserve=(0, 1))
        >>> round(best.parameters["reserve"], 2), round(best.report.revenue, 3)
        (0.5, 0.417)
    """
    check_domain(domain)
    name, kept = _name_and_parameters(rule)
    overrides = {key: parameters.pop(key) for key in parameters.keys() & _SOLVE_KEYWORDS}
    family = _Family.of(domain, name, {**kept, **parameters})
    curve = _Curve(family, _objective(domain, objective), settings, overrides, progress)
    for amount in np.linspace(family.low, family.high, whole("points", points, 3, _MOST_POINTS)):
        curve.solved_at(amount)
    best = curve.refined()
    return Optimum(
        parameters=family.parameters_at(best.amount),
        parameter=".".join(family.path),
        objective=curve.objective,
        best=best,
        curve=tuple(curve.ordered),
    )


def _name_and_parameters(rule: object) -> tuple[str, Mapping[str, Any]]:
    if isinstance(rule, str):
        return parse_spec(rule)
    if isinstance(rule, Mechanism) and is_registered(rule):
        return rule.name, rule.parameters
    raise InputError(
        f"{rule!r} cannot be built again with other parameters; give the name of a built-in rule "
        "or of an installed plug-in"
    )


def _objective(domain: Domain, given: str | None) -> str:
    total = "buyer_cost" if domain.procurement else "revenue"
    objective = (
        total if given is None else choice("objective", str(given).replace("-", "_"), OBJECTIVES)
    )
    if objective in OBJECTIVES[:2] and objective != total:
        kind = "a procurement" if domain.procurement else "a sale"
        raise InputError(f"{domain.name!r} is {kind}, so its objective is {total!r}, not {given!r}")
    return "welfare" if given is None and domain.has_sellers else objective


@attrs.frozen
class _Family:
    """The auctions that differ only in the parameter at `path`, which runs from `low` to `high`."""

    domain: Domain
    rule: str
    parameters: Mapping[str, Any]
    path: tuple[str, ...]
    low: float
    high: float

    @classmethod
    def of(cls, domain: Domain, rule: str, parameters: Mapping[str, Any]) -> "_Family":
        ranges = list(_ranges(parameters))
        if len(ranges) != 1:
            given = " and ".join(".".join(path) for path, _ in ranges) or "none"
            raise InputError(f"give one parameter as a range, as in reserve=(0, 1), not {given}")
        ((path, ends),) = ranges
        low, high = (number(f"each end of the range of {'.'.join(path)}", end) for end in ends)
        if low >= high:
            raise InputError(f"the range of {'.'.join(path)} must rise, but is {low:g} to {high:g}")
        family = cls(domain, rule, parameters, path, low, high)
        for end in (low, high):  # A range that the rule refuses should fail before any solve.
            check_problem(*family.auction_at(end), Settings())
        return family

    def parameters_at(self, amount: float) -> dict[str, Any]:
        outer, *inner = self.path
        own = {**self.parameters[outer], inner[0]: amount} if inner else amount
        return {**self.parameters, outer: own}

    def auction_at(self, amount: float) -> tuple[Domain, Mechanism]:
        domain, parameters = self.domain, self.parameters_at(amount)
        if domain.procurement and "cap" in parameters:
            domain = attrs.evolve(domain, cap=parameters.pop("cap"))
        return domain, get_mechanism(self.rule, **parameters)


def _ranges(parameters: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The parameters that are given as a pair of numbers, each with its path."""
    for key, given in parameters.items():
        entries = (
            {(key, k): v for k, v in given.items()}
            if isinstance(given, Mapping)
            else {(key,): given}
        )
        for path, own in entries.items():
            if isinstance(own, tuple | list) and len(own) == 2 and key != "set_aside":
                yield path, own


@attrs.define
class _Curve:
    """The objective as a function of the parameter, with the points that are solved so far."""

    family: _Family
    objective: str
    settings: Settings | None
    overrides: dict[str, Any]
    progress: Callable[[Point], object] | None
    _points: dict[float, Point] = attrs.field(factory=dict, init=False)

    @property
    def ordered(self) -> list[Point]:
        return [self._points[amount] for amount in sorted(self._points)]

    def solved_at(self, amount: float) -> Point:
        amount = float(f"{amount:.12g}")
        if amount not in self._points:
            result = solve(*self.family.auction_at(amount), self.settings, **self._keywords(amount))
            figures = quiet_report(result, samples=_SAMPLES)
            value, error = self._measured(figures, result.domain)
            point = Point(amount=amount, value=value, error=error, result=result, report=figures)
            self._points[amount] = point
            shown = ".".join(self.family.path), amount, self.objective, with_error(value, error)
            log.info("at %s = %.4g, %s is %s", *shown)
            if self.progress is not None:
                self.progress(point)
        return self._points[amount]

    def _keywords(self, amount: float) -> dict[str, Any]:
        """The keywords of the solve at this amount, which starts from the nearest equilibrium."""
        known = [each for each in self._points.values() if each.converged]
        nearest = min(known, key=lambda each: abs(each.amount - amount), default=None)
        return self.overrides | ({"start": nearest.result} if nearest else {})

    def _measured(self, figures: Report, solved: Domain) -> tuple[float, float]:
        """The objective and its error. A failure to buy costs the cap of the user's own domain."""
        name = measure_named(self.objective)
        cap = self.family.domain.price_cap if solved.procurement else 0.0
        value, error = getattr(figures, name), getattr(figures, f"{name}_error")
        if value is None:
            raise InputError(
                f"the {name} of {solved.name!r} is undefined, so it cannot be optimised"
            )
        failing, doubt = figures.no_trade_probability, figures.no_trade_probability_error
        if self.objective == "buyer_cost" and failing:
            return value + cap * failing, hypot(error, cap * doubt)
        if solved.procurement and solved.price_cap != cap and self.objective != "buyer_cost":
            raise InputError("the cap can be optimised only for the objective 'buyer_cost'")
        return value, error

    def _merit(self, point: Point) -> float:
        return direction(self.objective) * point.value

    def _best(self) -> Point:
        """The best point, among those that have converged if any have."""
        return max(self.ordered, key=lambda each: (each.converged, self._merit(each)))

    def refined(self) -> Point:
        """Zooms in on the best point, until a smooth curve explains the points around it.

        Near a smooth peak, the points differ by less than their errors. The peak of a curve through
        several of them is then a far better answer than the point that happens to be highest.
        """
        for _ in range(_ZOOMS):
            amounts, best = sorted(self._points), self._best()
            place = amounts.index(best.amount)
            for neighbour in amounts[max(place - 1, 0) : place + 2]:
                self.solved_at((neighbour + best.amount) / 2)
            if (peak := self._fitted_peak()) is not None:
                fitted, best = self.solved_at(peak), self._best()
                behind = self._merit(best) - self._merit(fitted)
                doubt = 2 * hypot(fitted.error, best.error)
                if fitted.converged >= best.converged and behind <= doubt:
                    return fitted
        return self._best()

    def _fitted_peak(self) -> float | None:
        """The peak of a cubic through the points nearest to the best, or None if it fits badly."""
        centre = self._best().amount
        near = sorted(self.ordered, key=lambda each: abs(each.amount - centre))[:_FITTED]
        amounts, merits = np.array([(each.amount, self._merit(each)) for each in near]).T
        errors = np.array([each.error for each in near]) + 1e-9 * (np.abs(merits).max() or 1)
        if np.ptp(merits) <= 2 * errors.min():
            return centre  # The curve is level here.
        if len(near) < _FITTED:
            return None
        cubic = np.polynomial.Polynomial.fit(amounts, merits, 3, w=1 / errors)
        if (np.abs(cubic(amounts) - merits) > 2 * errors).any():
            return None
        fine = np.linspace(amounts.min(), amounts.max(), 2**12 + 1)
        return float(fine[cubic(fine).argmax()])
