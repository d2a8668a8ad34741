"""Calling a signal model's functions, with checks on what they return."""

from collections.abc import Callable

import numpy as np

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, PluginError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.registry import describe

# As a share of the highest amount: how far rounding may carry a signal or a worth out of range.
_ROUNDING = 1e-9


def _called(what: str, function: Callable[..., Floats], bidder: int, *arrays: Floats) -> Floats:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(function(bidder, *(each.copy() for each in arrays)), dtype=np.float64)
    except InputError:
        raise
    except Exception as error:
        raise PluginError(f"{what} raised {describe(error)}") from error


def sampled_states(domain: Domain, bidder: int, signals: Floats, points: Floats) -> Floats:
    """The states that the model's sampler draws, given a bidder's (n, d) signals."""
    assert domain.model is not None
    assert domain.model.sampler is not None
    what = f"for {domain.names[bidder]!r}, the sampler of domain {domain.name!r}"
    states = _called(what, domain.model.sampler, bidder, signals, points)
    low, high = (
        np.concatenate([getattr(b, end) for b in domain.bidders]) for end in ("low", "high")
    )
    if states.shape != (wanted := (len(signals), len(low) + domain.model.hidden)):
        raise PluginError(
            f"{what} gave shape {states.shape}, not {wanted}: "
            f"a state holds {len(low)} signals and then {domain.model.hidden} hidden values"
        )
    states, slack = np.asfortranarray(states), _ROUNDING * high.max()  # Columns are read whole.
    seen, own = states[:, : len(low)], states[:, domain.value_columns[bidder]]
    for fault, wrong in (
        ("is not finite", ~np.isfinite(states)),
        ("changes his own signal", np.abs(own - signals) > slack),
        ("has a signal outside its prior's support", (seen < low - slack) | (seen > high + slack)),
    ):
        if wrong.any():
            row = wrong.any(axis=1).argmax()
            raise PluginError(
                f"{what} gave the state {states[row].tolist()} at the signal "
                f"{signals[row].tolist()}, which {fault}"
            )
    np.clip(seen, low, high, out=seen)
    return states


def worth_in(domain: Domain, bidder: int, states: Floats) -> Floats:
    """(…, k): the true worth of the bidder's awards in these states."""
    if domain.model is None or domain.model.worth is None:
        own = domain.bidders[bidder].worth_at(states[..., domain.value_columns[bidder]])
        slopes = domain.spillovers[bidder]
        return own if slopes is None else own + states[..., : slopes.shape[1]] @ slopes.T
    what = f"for {domain.names[bidder]!r}, the worth of domain {domain.name!r}"
    rows, tops = states.reshape(-1, states.shape[-1]), domain.top_worths[bidder]
    worth = _called(what, domain.model.worth, bidder, rows)
    worth = worth[:, None] if worth.ndim == 1 else worth
    if worth.shape != (len(rows), len(tops)):
        raise PluginError(f"{what} gave shape {worth.shape}, not {(len(rows), len(tops))}")
    fits = ((worth >= -_ROUNDING * tops) & (worth <= (1 + _ROUNDING) * tops)).all(axis=1)
    for row in np.flatnonzero(~fits)[:1]:
        raise PluginError(
            f"{what} is {worth[row].tolist()} in the state {rows[row].tolist()}; it must lie "
            f"between 0 and the model's high, which is {tops[0]:g}"
        )
    return worth.reshape(*states.shape[:-1], -1)
