"""Smooth strategies whose regrets are made small by least squares, for one bid each.

Under dependence, responding to each other sends ripples up the values that never die down. A
spline cannot carry them. A *regret* is what one other bid gains at one value; those that are
positive are squared and summed.

Regrets are too flat near a best response to hold the revenue in place: left to them, it drifts by a
percent or more. So the fit also asks for the payments of the envelope theorem, which hold if each
value is indifferent between the bids of its two neighbours.
"""

from functools import cached_property, partial
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.kernels.workers import Threads
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.state import Reply, Response, State
from cabne_pipeline.records.strategy import PiecewiseLinear, Strategy
from cabne_pipeline.search.best_response.dampening import SelfDamped
from cabne_pipeline.search.dual_averaging.search import DualAveraging, RunningSums
from cabne_pipeline.search.least_squares.rays import has_rays, smooth_utilities
from cabne_pipeline.search.precise.reflection import through_a_plain_sale
from cabne_pipeline.search.rounds import (
    careful,
    has_tails,
    moving_problems,
    round_payoffs,
    with_entry_values,
)
from cabne_pipeline.search.undominated import bid_limits
from cabne_pipeline.strategies.grids import even_scores
from cabne_pipeline.strategies.inspection import some_bids
from cabne_pipeline.strategies.masses import point_masses
from cabne_pipeline.strategies.mirroring import mirrored

_MOST_REPRESENTATIVES = 4
# The length of a round's first step, as a share of the stakes, and how many steps it may try.
_FIRST_STEP, _TRIES = 0.02, 6
# A spline's pieces, and its control points.
_PIECES, _POINTS = 16, 97
# As shares of a bidder's spread: the other bids' distances from the played one; those among which
# the best is looked for; and the step of a finite difference.
_OFFSETS = np.outer([1, -1], [0.001, 0.003, 0.008, 0.02, 0.05, 0.12]).ravel()
_AROUND, _NUDGE = np.sinh(np.linspace(-5, 5, 101)) / 370, 5e-4
# The weights of the best bid's regret, and of changes in the curvature.
_BEST, _STIFFNESS = 2.0, 3e-3
# The weight of the root mean square error in the envelope theorem's payments.
_ENVELOPE = 2.0
# The rounds of dual averaging that find a start, if no other search has.
_FIRST_ROUNDS = 6
_NO_BIDS = np.zeros((1, 0))


@attrs.frozen(eq=False)
class Splines:
    """The coefficients of all splines in units of the stakes, or None before the first round."""

    coefficients: Floats | None = None


class LeastSquares(SelfDamped):
    """Fits splines to the equilibrium conditions."""

    name = "least-squares"
    memory_type = Splines

    def obstacle(self, state: State) -> str | None:
        leaders = [problem.bidder for problem in moving_problems(state)]
        smooth = all(
            each.shape == (1, 1) and each.values[0].continuous and each.allowed is ANY_BID
            for each in leaders
        )
        if smooth and len(leaders) <= _MOST_REPRESENTATIVES:
            return None
        return (
            f"least squares need at most {_MOST_REPRESENTATIVES} kinds of bidder, each with one "
            "value without atoms and one bid without limits; use search 'auto'"
        )

    def respond(self, state: State, memory: Splines) -> Response:
        fit = _Fit(state)
        start = fit.start() if memory.coefficients is None else memory.coefficients
        coefficients = fit.improved(start)
        profile = fit.profile(coefficients)
        replies = {name: fit.reply(name, profile) for name in state.leaders}
        return Response(replies, profile, Splines(coefficients))


def _averaged(state: State) -> StrategyProfile:
    """The profile after some rounds of dual averaging."""
    sums = RunningSums()
    for _ in range(_FIRST_ROUNDS):
        response = DualAveraging().respond(state, sums)
        sums, iteration = response.memory, state.iteration + 1
        state = attrs.evolve(state, profile=response.profile, iteration=iteration)
    return state.profile


class _Curve(NamedTuple):
    """One representative's control points, their probabilities, the (points, coefficients)
    basis of the spline, and the least and the greatest bids that are worth making there."""

    values: Floats
    masses: Floats
    basis: Floats
    limits: Floats


@attrs.frozen(eq=False)
class _Fit:
    state: State

    @cached_property
    def _curves(self) -> dict[str, _Curve]:
        from scipy.interpolate import BSpline

        domain, curves = self.state.domain, {}
        pieces = round(_PIECES * 2 ** (self.state.level / 2))
        knots = np.pad(np.linspace(0, 1, pieces + 1), 3, mode="edge")
        for problem in moving_problems(self.state):
            bidder = problem.bidder
            scores = even_scores(bidder.values[0], _POINTS, has_tails(domain, problem.own))
            grid, firsts = np.unique(scores, return_index=True)
            values = with_entry_values(problem, grid)
            places = np.interp(values, grid, firsts / (_POINTS - 1))
            basis = BSpline.design_matrix(places, knots, 3).toarray()
            masses, limits = point_masses(bidder, (values,)), bid_limits(problem)(values[:, None])
            curves[bidder.name] = _Curve(values, masses, domain.stakes * basis, limits)
        return curves

    def start(self) -> Floats:
        """The splines nearest to the state's strategies. Unless those have been certified, some
        rounds of dual averaging come first."""
        state, profile = self.state, self.state.profile
        if not (state.best or DualAveraging().obstacle(state)):
            profile = profile.replace(through_a_plain_sale(state, _averaged))
        bids = (some_bids(profile[n], c.values[:, None]) for n, c in self._curves.items())
        pairs = zip(self._curves.values(), bids, strict=True)
        return np.concatenate([np.linalg.lstsq(c.basis, own[:, 0])[0] for c, own in pairs])

    def profile(self, coefficients: Floats) -> StrategyProfile:
        own = zip(self._curves.items(), coefficients.reshape(len(self._curves), -1), strict=True)
        strategies: dict[str, Strategy] = {
            name: PiecewiseLinear(
                [curve.values], np.clip((curve.basis @ each)[:, None], *curve.limits)
            )
            for (name, curve), each in own
        }
        return mirrored(self.state.profile, self.state.links, strategies)

    def _utilities(
        self, name: str, profile: StrategyProfile, offsets: Floats, more: Floats
    ) -> tuple[Floats, Floats]:
        """Bids at these offsets from the played ones, then (q, any) `more`, and their utilities."""
        payoffs = attrs.evolve(round_payoffs(self.state, name, profile), workers=Threads(1))
        values = self._curves[name].values[:, None]
        near = np.maximum(profile[name](values) + offsets * payoffs.bidder.spread, 0)
        bids = np.hstack([near, np.broadcast_to(more, (len(near), more.shape[1]))])
        if has_rays(payoffs):
            return bids, smooth_utilities(payoffs, values, bids, self.state.level)
        if payoffs.linear:  # One table serves all values, so many scenarios are affordable.
            payoffs = careful(payoffs, self.state.epsilon, self.state.level + 1).resampled(blocks=1)
        return bids, payoffs(values, bids[..., None])

    def _best_bids(self, name: str, profile: StrategyProfile) -> Floats:
        """The best bid near each played one. Above all opposing bids, a fixed offset gains the same
        everywhere, so only the regret against the best bid shows the way back."""
        bids, utilities = self._utilities(name, profile, _AROUND, _NO_BIDS)
        return np.take_along_axis(bids, utilities.argmax(axis=1)[:, None], axis=1)

    def reply(self, name: str, profile: StrategyProfile) -> Reply:
        """The losses at all control points, against nearby bids. The fit has done the dampening."""
        utilities = self._utilities(name, profile, np.append(0, _AROUND), _NO_BIDS)[1]
        return Reply(profile[name], profile[name], utilities.max(axis=1) - utilities[:, 0])

    def _errors(self, name: str, profile: StrategyProfile, best: Floats) -> Floats:
        """A bidder's regrets and errors in payments, of which the positive ones count."""
        curve = self._curves[name]
        played = np.pad(profile[name](curve.values[:, None])[:, 0], 1, mode="edge")
        others = np.column_stack([best, played[:-2], played[2:]])
        utilities = self._utilities(name, profile, np.append(0, _OFFSETS), others)[1]
        regrets = (utilities[:, 1:-2] - utilities[:, :1]) * np.append(np.ones(len(_OFFSETS)), _BEST)
        sign = int(self.state.domain.sign)  # The sum begins at the weakest value.
        unpaid = np.cumsum((utilities[:, -1] - utilities[:, -2])[::sign])[::sign]
        unpaid *= _ENVELOPE * np.sqrt(curve.masses)
        return np.concatenate([regrets.ravel(), unpaid, -unpaid]) / self.state.domain.stakes

    def _all_errors(self, best: dict[str, Floats], coefficients: Floats) -> Floats:
        profile = self.profile(coefficients)
        return np.concatenate([self._errors(name, profile, bids) for name, bids in best.items()])

    def improved(self, start: Floats) -> Floats:
        """The coefficients after a few steps, during which the best bids stay as they are."""
        from scipy.optimize import least_squares

        domain, workers = self.state.domain, self.state.settings.workers or Threads()
        names, each = list(self._curves), len(start) // len(self._curves)
        found = workers.map(self._best_bids, names, [self.profile(start)] * len(names))
        errors = partial(self._all_errors, dict(zip(names, found, strict=True)))
        bends = _STIFFNESS * np.kron(np.eye(len(names)), np.diff(np.eye(each), 3, axis=0))
        spreads = [domain.bidders[domain.index(name)].spread / domain.stakes for name in names]
        nudges = _NUDGE * np.repeat(spreads, each)

        def residuals(move: Floats) -> Floats:
            return np.append(np.maximum(errors(start + move), 0), bends @ (start + move))

        def slopes(move: Floats) -> Floats:
            points = start + move + np.vstack([0 * start, np.diag(nudges)])
            nudged = np.array(list(workers.map(errors, points)))
            return np.vstack(
                [(nudged[0] > 0)[:, None] * (nudged[1:] - nudged[0]).T / nudges, bends]
            )

        fit = least_squares(residuals, 0 * start, slopes, x_scale=_FIRST_STEP, max_nfev=_TRIES)
        return np.asarray(start + fit.x)
