"""Every call to a mechanism goes through here, to check the bids and a plug-in's answer."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.auctions.bids import MAX_BID, checked_bids
from cabne_pipeline.auctions.formats.listed import Listed
from cabne_pipeline.auctions.formats.simultaneous import Simultaneous
from cabne_pipeline.auctions.formats.units import UnitSale
from cabne_pipeline.auctions.xor.allocation.winners import UNDRAWN
from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.kernels.pauses import check
from cabne_pipeline.records.bidder import Bundle
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, PluginError
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.records.mechanism import Breakpoints, Mechanism, Prices, Scenarios
from cabne_pipeline.records.state import Reducible
from cabne_pipeline.registry import describe, one_line, title

# Leaves room for probabilities that were computed in single precision.
_SLACK = 1e-6
_PACKAGE = Path(__file__).parents[1]


class SelfChecking(ABC):
    """An outcome function of this library that itself checks its bids and a plug-in's answers."""

    selects_core: bool  # Whether payments come from a convex solver, and so are approximate.

    @abstractmethod
    def run(
        self, name: str, domain: Domain, bids: ArrayLike, lots: Indices = UNDRAWN
    ) -> tuple[Floats, Floats]:
        """The chances and payments. Errors cite `name`, which registration may have changed."""

    @abstractmethod
    def table(
        self, mechanism: Mechanism, domain: Domain, bidder: int, scenarios: Scenarios, bids: Floats
    ) -> tuple[Floats, Floats]:
        """The sums that a `Tabulator` returns, for scenarios without a global bidder."""


def blame(mechanism: str, fault: str) -> PluginError:
    """A PluginError that names the mechanism and its fault."""
    return PluginError(f"{title('mechanisms', mechanism)} {fault}")


def call_plugin(mechanism: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Calls a mechanism's function. The mechanism may decline its input with an InputError; any
    other exception becomes a PluginError."""
    check()
    try:
        return function(*arguments)
    except PluginError:
        raise
    except InputError as error:
        raise type(error)(f"{title('mechanisms', mechanism)}: {one_line(error)}") from error
    except (Exception, SystemExit) as error:
        raise blame(mechanism, f"raised {describe(error)}{_place(error)}") from error


def _place(error: BaseException) -> str:
    """Where a plug-in's own code failed, in words. That is the first frame outside this package."""
    frames = traceback.extract_tb(error.__traceback__)
    own = (each for each in frames if not Path(each.filename).is_relative_to(_PACKAGE))
    return next((f" (at {one_line(Path(f.filename).name)}, line {f.lineno})" for f in own), "")


def as_output(mechanism: str, what: str, output: Any, shape: tuple[int, ...]) -> Floats:
    """One array of a plug-in's answer as floats, or a PluginError if its type or shape is wrong."""
    try:
        array = np.asarray(output)
    except (TypeError, ValueError) as error:
        raise blame(mechanism, f"returned {what} that are no array: {one_line(error)}") from None
    if array.dtype.kind not in "biuf":
        raise blame(mechanism, f"returned {what} that are not real numbers")
    if array.shape != shape:
        axes = " (auctions, bidders, bundles)" * (what == "wins" and len(shape) == 3)
        raise blame(mechanism, f"returned {what} of shape {array.shape}, not {shape}{axes}")
    return np.asarray(array, dtype=np.float64)


def _as_pair(mechanism: str, answer: Any, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise blame(mechanism, f"returned a {type(answer).__name__}, not a pair (wins, payments)")
    wins = as_output(mechanism, "wins", answer[0], shape)
    payments = as_output(mechanism, "payments", answer[1], shape[:-1])
    return np.require(wins, None, ["C", "W"]), np.require(payments, None, ["C", "W"])


@lru_cache(maxsize=32)
def _contents(awards: tuple[tuple[Bundle, ...], ...], goods: tuple[str, ...]) -> Floats:
    """(bidders, most_awards, goods): the units of each good in each award."""
    contents = np.zeros((len(awards), max(map(len, awards)), len(goods)))
    for bidder, own in enumerate(awards):
        contents[bidder, : len(own)] = [[bundle.count(good) for good in goods] for bundle in own]
    return contents


def _faults(domain: Domain, wins: Floats, payments: Floats) -> Iterator[tuple[int, str]]:
    """What is impossible in an outcome: each fault in words, after the index of its auction."""
    names, infeasible = domain.names, "an infeasible allocation"
    contents = _contents(tuple(bidder.awards for bidder in domain.bidders), domain.goods)
    for row, who in _where(~np.isfinite(payments)):
        yield row, f"a payment of {payments[row, who]} for {names[who]!r}"
    for row, who, _ in _where(~((wins >= -_SLACK) & (wins <= 1 + _SLACK))):
        chances = wins[row, who].tolist()
        yield row, f"wins of {chances} for {names[who]!r}, which are not probabilities"
    for who, slot in np.argwhere(~contents.any(axis=2)):
        for row in np.flatnonzero(wins[:, who, slot]):
            yield int(row), f"{infeasible}: {names[who]!r} wins a slot past their last bundle"
    for row, who in _where(np.einsum("nbk->nb", wins) > 1 + _SLACK):
        yield row, f"{infeasible}: {names[who]!r} wins more than one XOR bundle"
    if not domain.procurement:  # Suppliers may deliver more than the buyer needs.
        stock = np.array([*domain.stock.values()])
        for row, good in _where(np.tensordot(wins, contents) > stock * (1 + _SLACK)):
            often = "once" if stock[good] == 1 else f"{stock[good]} times"
            yield row, f"{infeasible}: good {domain.goods[good]!r} is sold more than {often}"


def _where(flags: Flags) -> Iterable[Indices]:
    """As `np.argwhere`, but quick if no flag is set."""
    return np.argwhere(flags) if flags.any() else ()


def checked_outcome(mechanism: Mechanism, domain: Domain, bids: ArrayLike) -> tuple[Floats, Floats]:
    """Runs the mechanism on (n, bidders, width) bids. Returns the (n, bidders, most_awards) chances
    of the awards and (n, bidders) expected payments, or raises PluginError if it misbehaves."""
    if not isinstance(mechanism, Mechanism) or not isinstance(domain, Domain):
        given = f"{type(mechanism).__name__} and a {type(domain).__name__}"
        raise InputError(f"expected a Mechanism and a Domain, not a {given}")
    if isinstance(mechanism.outcome, Engine):
        check()
        return mechanism.outcome(domain, bids)
    if isinstance(mechanism.outcome, Listed | UnitSale | Simultaneous | Reducible):
        answer: tuple[Floats, Floats] = call_plugin(mechanism.name, mechanism.outcome, domain, bids)
        return answer
    if isinstance(mechanism.outcome, SelfChecking):
        return mechanism.outcome.run(mechanism.name, domain, bids)
    bids = checked_bids(domain, bids)
    shape = (*bids.shape[:2], domain.most_awards)
    if not len(bids):
        return np.zeros(shape), np.zeros(bids.shape[:2])
    absent = domain.absentees(bids)
    if absent.any() and not domain.procurement:
        # A plug-in never sees a negative bid. Absent bidders get a bid of zero, and all other bids
        # are raised by the least possible amount, so that they never tie with those.
        made = np.arange(domain.width) < np.array([each.shape[1:] for each in domain.bidders])
        raised = bids + np.finfo(float).tiny * made * absent.any(axis=1).reshape(-1, 1, 1)
        bids = np.maximum(raised, 0)
    lent = bids.copy()
    answer = call_plugin(mechanism.name, mechanism.outcome, domain, lent)
    if not np.array_equal(lent, bids):
        raise blame(mechanism.name, "changed the bids that it was given; it should copy them")
    wins, payments = _as_pair(mechanism.name, answer, shape)
    for row, fault in _faults(domain, wins, payments):
        raise blame(mechanism.name, f"returned {fault}, at bids {one_line(bids[row].tolist())}")
    if absent.any():
        return wins * ~absent[..., None], payments * ~absent
    return wins, payments


def checked_prices(
    name: str, prices: Prices, domain: Domain, bids: Floats, wins: Floats, payments: Floats
) -> tuple[Floats, Floats]:
    """What each bidder pays on winning each award, and on losing, given the outcome of `bids`."""
    answer = call_plugin(name, prices, domain, bids.copy())
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise blame(name, "returned prices that are not a pair (of winners, of losers)")
    won = as_output(name, "winners' prices", answer[0], wins.shape)
    lost = as_output(name, "losers' prices", answer[1], payments.shape) * ~domain.absentees(bids)
    mean = (wins * won).sum(axis=2) + (1 - wins.sum(axis=2)) * lost
    slack = _SLACK * np.maximum(np.abs(won).max(axis=2), np.abs(lost))
    for row, bidder in np.argwhere(~(np.abs(mean - payments) <= slack))[:1]:
        raise blame(
            name,
            f"returned prices that average {mean[row, bidder]:g} for {domain.names[bidder]!r}, but "
            f"a payment of {payments[row, bidder]:g}, at bids {one_line(bids[row].tolist())}",
        )
    return won, lost


def claims_monotone(mechanism: Mechanism, domain: Domain) -> bool:
    """Whether the rule claims to be monotone here. That needs a sale with one XOR bid each."""
    claim, simple = mechanism.monotone, domain.xor_sale and domain.width == 1
    return simple and bool(call_plugin(mechanism.name, claim, domain) if callable(claim) else claim)


def checked_breakpoints(
    name: str, breakpoints: Breakpoints, domain: Domain, bidder: int, bids: Floats
) -> Floats:
    """The (n, r, any) breakpoints that a rule declares, checked and clipped to [0, MAX_BID]."""
    answer = call_plugin(name, breakpoints, domain, bidder, bids.copy())
    slots = domain.bidders[bidder].shape[1]
    shape: tuple[int, ...] = getattr(answer, "shape", ())
    if len(shape) != 3 or shape[:2] not in ((len(bids), 1), (len(bids), slots)):
        raise blame(
            name, f"returned breakpoints that are no array of shape ({len(bids)}, {slots}, any)"
        )
    points = as_output(name, "breakpoints", answer, shape)
    if np.isnan(points).any():
        raise blame(name, "returned a breakpoint that is NaN")
    return np.broadcast_to(np.clip(points, 0, MAX_BID), (len(bids), slots, shape[2]))


def checked_pieces(mechanism: Mechanism, domain: Domain, bidder: int, bids: Floats) -> Floats:
    """The (n, any, r + 1) planes that a rule declares as its `pieces`, checked to be finite."""
    assert mechanism.pieces is not None
    name, size = mechanism.name, domain.bidders[bidder].shape[1] + 1
    answer = call_plugin(name, mechanism.pieces, domain, bidder, bids.copy())
    shape: tuple[int, ...] = getattr(answer, "shape", ())
    if len(shape) != 3 or shape[::2] != (len(bids), size):
        raise blame(name, f"returned pieces that are no array of shape ({len(bids)}, any, {size})")
    planes = as_output(name, "pieces", answer, shape)
    if not np.isfinite(planes).all():
        raise blame(name, "returned pieces that are NaN or infinite")
    return planes


def has_plugin_tabulate(mechanism: Mechanism) -> bool:
    """Whether the mechanism has a `tabulate` other than the built-in engine's."""
    owner = getattr(mechanism.tabulate, "__self__", None)
    return mechanism.tabulate is not None and not isinstance(owner, Engine)


def checked_tabulate(
    mechanism: Mechanism, domain: Domain, bidder: int, scenarios: Scenarios, bids: Floats
) -> tuple[Floats, Floats]:
    """`mechanism.tabulate`, with a plug-in's answer checked; see `Tabulator` for the shapes."""
    name, tabulate = mechanism.name, mechanism.tabulate
    if tabulate is None:
        raise InputError(f"{title('mechanisms', name)} does not offer tabulate")
    if bids.size and not (bids.min() >= 0 and bids.max() <= MAX_BID):
        raise InputError(f"bids must be finite, not negative and at most {MAX_BID:g}")
    if not has_plugin_tabulate(mechanism):
        return tabulate(domain, bidder, scenarios, bids)
    own, others, weights = bids.copy(), scenarios.bids.copy(), scenarios.weights.copy()
    lent = attrs.evolve(scenarios, bids=others, weights=weights)
    answer = call_plugin(name, tabulate, domain, bidder, lent, own)
    originals = (bids, scenarios.bids, scenarios.weights)
    if not all(map(np.array_equal, (own, others, weights), originals)):
        raise blame(name, "changed the arrays given to its tabulate; it should copy them")
    wins, payments = _as_pair(name, answer, (*bids.shape[:2], len(domain.bidders[bidder].awards)))
    if not np.isfinite(payments).all():
        raise blame(name, "tabulated a payment that is NaN or infinite")
    most = np.abs(scenarios.weights).sum(axis=1, keepdims=True)
    if not ((wins.min(axis=2) >= -_SLACK * most) & (wins.sum(axis=2) <= (1 + _SLACK) * most)).all():
        raise blame(name, "tabulated wins that are NaN, negative or more than certain")
    return wins, payments
