"""The best value of a rule's parameter, and the curve that was traced to find it."""

from collections.abc import Mapping
from functools import cached_property
from math import hypot
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.analysis.ranking import measure_named
from cabne_pipeline.analysis.report import Report
from cabne_pipeline.records.display import as_html, as_text, rounded_up, with_error
from cabne_pipeline.records.fields import Floats, frozen_map
from cabne_pipeline.records.result import Result, Status

# The points at which the curve is read between the solved ones.
_FINE = 4097


@attrs.frozen(kw_only=True)
class Point:
    """One solve: the parameter's `amount`, and the objective's `value` there with its `error`."""

    amount: float
    value: float
    error: float
    result: Result = attrs.field(repr=False)
    report: Report = attrs.field(repr=False)

    @property
    def converged(self) -> bool:
        return self.result.status is Status.CONVERGED


@attrs.frozen(kw_only=True, repr=False)
class Optimum:
    """The best value that was found for one parameter of a rule.

    Attributes:
        parameters: all the parameters that were given, with the best value in place of the range.
        parameter: the name of the one that was varied, such as "reserve" or "credits.EN".
        objective: what it is best for.
        best: the solve at the best value. `result` and `report` are its own.
        curve: every solve, in the order of the parameter.
    """

    parameters: Mapping[str, Any] = attrs.field(converter=frozen_map)
    parameter: str
    objective: str
    best: Point
    curve: tuple[Point, ...]

    @property
    def result(self) -> Result:
        return self.best.result

    @property
    def report(self) -> Report:
        return self.best.report

    @property
    def as_good_as_best(self) -> tuple[float, float]:
        """The range of the parameter around the best value in which the objective is within two
        errors of the best. Between the solved points, the curve is interpolated."""
        amounts, good = self._comparison
        worse = amounts[~good]
        low, high = worse[worse < self.best.amount], worse[worse > self.best.amount]
        inside = amounts[
            (amounts > low.max(initial=-np.inf)) & (amounts < high.min(initial=np.inf))
        ]
        return float(inside[0]), float(inside[-1])

    @cached_property
    def _comparison(self) -> tuple[Floats, np.ndarray]:
        """Many amounts of the parameter, and whether each is as good as the best."""
        from scipy.interpolate import PchipInterpolator

        # A point almost on top of the best one would turn its noise into a steep slope.
        points = sorted(self.curve, key=lambda each: abs(each.amount - self.best.amount))
        nearest, second = (abs(each.amount - self.best.amount) for each in points[1:3])
        kept = [each for each in self.curve if each is not points[1] or nearest > second / 4]
        solved = [each.amount for each in kept]
        amounts = np.union1d(
            np.linspace(self.curve[0].amount, self.curve[-1].amount, _FINE), solved
        )
        values = PchipInterpolator(solved, [each.value for each in kept])(amounts)
        doubts = [2 * hypot(each.error, self.best.error) for each in kept]
        shortfalls = direction(self.objective) * (self.best.value - values)
        rounding = 1e-9 * abs(self.best.value)
        return amounts, shortfalls <= np.interp(amounts, solved, doubts) + rounding

    @property
    def title(self) -> str:
        """What the objective is called in output."""
        return self.report.titles[measure_named(self.objective)]

    @property
    def notes(self) -> tuple[str, ...]:
        """What qualifies the answer."""
        (low, high), (amounts, good) = self.as_good_as_best, self._comparison
        notes = []
        may_fail = any(each.report.no_trade_probability for each in self.curve)
        if self.objective == "buyer_cost" and may_fail:
            notes.append("a failure to buy counts as costing the domain's price cap")
        if self.best.amount in (amounts[0], amounts[-1]) and self.best.amount:
            notes.append("the best value is at an end of the range, so a wider range may do better")
        if (far := amounts[good & ((amounts < low) | (amounts > high))]).size:
            notes.append(f"some values outside that range are as good too, such as {far[0]:.4g}")
        if missed := [f"{each.amount:.4g}" for each in self.curve if not each.converged]:
            notes.append(f"the search missed its target for ε at {', '.join(missed)}")
        return tuple(notes)

    def to_rows(self) -> list[dict[str, Any]]:
        """A row for each solve, as `pandas.DataFrame` takes them."""
        return [
            {
                self.parameter: each.amount,
                self.objective: each.value,
                "error": each.error,
                "status": each.result.status.value,
                "kind": each.result.certificate.kind.value,
                "epsilon": each.result.certificate.epsilon,
            }
            for each in self.curve
        ]

    def _rows(self) -> list[tuple[str, str]]:
        certificate = self.result.certificate
        return [
            (f"best {self.parameter}", f"{self.best.amount:.4g}"),
            (self.title, with_error(self.best.value, self.best.error)),
            ("as good, within two errors", "{:.4g} to {:.4g}".format(*self.as_good_as_best)),
            ("ε", f"{rounded_up(certificate.epsilon)} ({certificate.kind}, {self.result.status})"),
            *(("note", each) for each in self.notes),
        ]

    def __repr__(self) -> str:
        return as_text("Optimum", self._rows())

    def _repr_html_(self) -> str:
        return as_html("Optimum", self._rows())


def direction(objective: str) -> int:
    """1 if more of the objective is better, and −1 if less is."""
    return -1 if objective == "buyer_cost" else 1
