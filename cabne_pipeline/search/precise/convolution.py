"""First price among nested bidders with one bundle each, such as locals against a global bidder.

With rising bids, a profile is an equilibrium if each value earns what the envelope theorem gives it
and no other bid earns more. The errors in both conditions are in units of utility, and convolutions
compute them without sampling. Their squares are minimised on ever finer knots. Values and bids are
net of the reserve, and in units of the stakes.
"""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import bundle_reserves, has_one_winner
from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.kernels.pauses import check
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import PiecewiseLinear, Strategy
from cabne_pipeline.search.precise.nesting import (
    Chances,
    Group,
    highest_total,
    lattice_masses,
    nested,
)
from cabne_pipeline.search.precise.one_round import OneRound
from cabne_pipeline.search.precise.rising import Residuals, rising_fit
from cabne_pipeline.strategies.grids import value_grid
from cabne_pipeline.strategies.mirroring import symmetric_copies

_MOST_REPRESENTATIVES, _MOST_BIDDERS = 4, 32
# The number of linear pieces in a strategy, at first and at least in the end. Doubling stops at
# `_PIECES` · √(stakes / ε), or at `_MOST_IN_ALL` for all representatives together.
_FIRST, _FEWEST, _PIECES, _MOST_IN_ALL = 12, 24, 1.0, 288
# The starting bids, as shares of the values. Bids that all start low may stay low, since no bidder
# then sees how much higher a winning bid would be. The second start is tried if the first fit
# leaves a regret of `_FAILED` or more.
_STARTS, _FAILED = (0.9, 0.2), 0.003
# For each piece, the number of values at which errors are measured, and of lattice bids.
_VALUES, _BIDS = 4, 32
_FINE = 1025
# Knots crowd towards both ends, where strategies are steepest.
_CROWDING = 0.5
# The weight of the envelope error and the number of steps, in the first fit and in later ones. The
# envelope error guides the fit, but regret is what counts.
_FROM_AFAR, _FROM_NEARBY = (1.0, 30), (0.3, 12)
# Knots double until the regret is this share of the target, or no longer falls to this share.
_AIM, _PROGRESS = 0.6, 0.9
# The lattice reaches this far past the highest total of the bids so far.
_HEADROOM = 1.1


class Convolution(OneRound):
    """Fits rising bids to the equilibrium conditions, with chances that come from convolutions."""

    name = "convolution"

    def unmet_condition(self, state: State) -> str | None:
        domain = state.domain
        if not (domain.plain and domain.width == 1 and state.mechanism.pricing == "bid"):
            return "a sale under first price, with one bundle for each bidder"
        if not (domain.independent and domain.private) or state.settings.fixed:
            return "independent private values, and that nobody is held fixed"
        if any(b.utility or b.allowed is not ANY_BID for b in domain.bidders):
            return "linear utilities, and bids without a budget or a step"
        if any(bidder.values[0].mass_points.any() for bidder in domain.bidders):
            return "priors without atoms, except at zero"
        if len(state.leaders) > _MOST_REPRESENTATIVES or len(domain.bidders) > _MOST_BIDDERS:
            return f"at most {_MOST_BIDDERS} bidders, of at most {_MOST_REPRESENTATIVES} kinds"
        reserves = bundle_reserves(domain, state.mechanism.reserve)[:, 0]
        if any(b.values[0].high <= own for b, own in zip(domain.bidders, reserves, strict=True)):
            return "that everyone may have a value above his reserve"
        lowest = np.array([bidder.values[0].low for bidder in domain.bidders])
        if (lowest - reserves).max() > domain.stakes:  # The lattice begins at the reserves.
            return "values that begin within the stakes of the reserve"
        if has_one_winner(domain) or _everyone(state) is None:
            return "several winners, and bidders who fall into nested groups of rivals and partners"
        return None

    def strategies(self, state: State) -> dict[str, Strategy]:
        stage, share = _Stage(state, _FIRST), state.epsilon / state.domain.stakes / 2**state.level
        bids, regret = stage.first_fit(), np.inf
        most = min(max(_PIECES * share**-0.5, _FEWEST), _MOST_IN_ALL / max(len(stage.types), 2))
        while stage.pieces < most and (stage.pieces < _FEWEST or regret > _AIM * share):
            tops = dict(zip(stage.types, bids[:, -1].tolist(), strict=True))
            finer = _Stage(state, 2 * stage.pieces, tops)
            pairs = zip(finer.types.values(), stage.types.values(), bids, strict=True)
            start = [np.interp(new.knots, old.knots, own) for new, old, own in pairs]
            stage, bids = finer, finer.fitted(np.array(start))
            before, regret = regret, stage.regret(bids)
            if regret > _PROGRESS * before:
                break
        return {n: stage.strategy(n, own) for n, own in zip(stage.types, bids, strict=True)}


def _everyone(state: State) -> Group | str | None:
    plays = {name: link.representative for name, link in symmetric_copies(state.links).items()}
    return nested(state.domain, {name: plays.get(name, name) for name in state.domain.names})


class _Types(NamedTuple):
    """A representative's values `net` of the reserve, from the reserve up, and their quantiles."""

    net: Floats
    below: Floats
    reserve: float

    @property
    def knots(self) -> Floats:
        return self.net[::_VALUES]


@attrs.frozen(eq=False)
class _Stage:
    """Fits strategies with a given number of `pieces`, held as (representatives, knots) bids.
    `tops` are the highest bids that are expected; if None, the highest values are used."""

    state: State
    pieces: int
    tops: dict[str, float] | None = None

    @cached_property
    def types(self) -> dict[str, _Types]:
        domain, types = self.state.domain, {}
        even = np.linspace(0, 1, _VALUES * self.pieces + 1)
        shares = even - _CROWDING * np.sin(2 * np.pi * even) / (2 * np.pi)
        reserves = bundle_reserves(domain, self.state.mechanism.reserve)[:, 0]
        for name in self.state.leaders:
            index = domain.index(name)
            prior, reserve = domain.bidders[index].values[0], reserves[index]
            grid = value_grid(prior, _FINE)
            places = np.linspace(0, 1, len(grid))
            first = np.interp(reserve, grid, places)
            values = np.interp(first + (1 - first) * shares, places, grid)
            net = np.maximum(values - reserve, 0) / domain.stakes
            types[name] = _Types(net, prior.cdf(values), float(reserve))
        return types

    @cached_property
    def _values(self) -> Floats:
        return np.array([each.net for each in self.types.values()])

    @cached_property
    def _group(self) -> Group | str:
        group = _everyone(self.state)
        assert group is not None
        return group

    @cached_property
    def _lattice(self) -> Floats:
        tops = self.tops or {name: float(each.net[-1]) for name, each in self.types.items()}
        least = self.state.epsilon / self.state.domain.stakes  # Without rivals, all bid nothing.
        top = max(_HEADROOM * highest_total(self._group, tops), least)
        return np.linspace(0, top, _BIDS * self.pieces)

    def _chances(self, bids: Floats) -> tuple[Floats, Floats]:
        """(representatives, values) bids, and each representative's chances on the lattice."""
        check()
        step, size = self._lattice[1], len(self._lattice)
        pairs = zip(self.types.values(), bids, strict=True)
        played = np.array([np.interp(each.net, each.knots, own) for each, own in pairs])
        played = np.minimum(played, self._values)  # Overbids that never win would go unpunished.
        masses: dict[Group | str, Floats] = {
            name: lattice_masses(own / step, each.below, size)
            for (name, each), own in zip(self.types.items(), played, strict=True)
        }
        absent = {name: float(each.below[0]) for name, each in self.types.items()}
        chances = Chances(masses, absent).of_all(self._group)
        return played, np.array([chances[name] for name in self.types])

    def _best(self, chances: Floats) -> Indices:
        """(representatives, values): the lattice index of each value's best response."""
        pairs = zip(chances, self._values, strict=True)
        return np.array([best_planes(w[:, None], w * self._lattice, v[:, None]) for w, v in pairs])

    def errors(self, bids: Floats, best: Indices | None = None) -> Floats:
        """(2, representatives, values): utility less that of the envelope theorem, and regret."""
        (played, chances), values, lattice = self._chances(bids), self._values, self._lattice
        best = self._best(chances) if best is None else best
        wins = np.array([np.interp(b, lattice, w) for b, w in zip(played, chances, strict=True)])
        earned = (values - played) * wins
        missing = np.diff(earned) - (wins[:, 1:] + wins[:, :-1]) / 2 * np.diff(values)
        regrets = (values - lattice[best]) * np.take_along_axis(chances, best, axis=1) - earned
        return np.stack([np.column_stack([0 * earned[:, 0], missing]).cumsum(axis=1), regrets])

    def regret(self, bids: Floats) -> float:
        return float(self.errors(bids)[1].max())

    def first_fit(self) -> Floats:
        fits: list[Floats] = []
        for share in _STARTS:
            fits.append(self.fitted(share * self._values[:, ::_VALUES]))
            if self.regret(fits[-1]) < _FAILED:
                break
        return min(fits, key=self.regret)

    def fitted(self, start: Floats) -> Floats:
        weight, steps = _FROM_AFAR if self.tops is None else _FROM_NEARBY
        weights = np.reshape([weight, 1], (2, 1, 1))

        def around(centre: Floats) -> Residuals:
            best = self._best(self._chances(centre)[1])  # To first order, they stay the best.
            return lambda bids: np.asarray(weights * self.errors(bids, best)).ravel()

        return rising_fit(around, start, steps)

    def strategy(self, name: str, bids: Floats) -> PiecewiseLinear:
        """The strategy in the domain's units. Values below the reserve bid truthfully and lose."""
        domain, each = self.state.domain, self.types[name]
        low = domain.bidders[domain.index(name)].values[0].low
        net = np.stack([each.knots, np.minimum(bids, each.knots)])
        values, bids = each.reserve + domain.stakes * net
        out = np.array([low] if low < each.reserve else [])
        values, first = np.unique(np.append(out, values), return_index=True)
        return PiecewiseLinear([values], np.append(out, bids)[first, None])
