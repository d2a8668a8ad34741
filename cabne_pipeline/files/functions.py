"""Users' Python functions as pure or mixed strategies, whether they take one value or a batch."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.strategy import Cellwise, Formula, Strategy, Truthful
from cabne_pipeline.strategies.cells import convert
from cabne_pipeline.strategies.mixing import merged

Function = Callable[..., Any]
# A calling convention: one way to pass values to a user's function.
Convention = Callable[[Function, Floats], Any]

_PROBES = 67
# The size of the table of lotteries: its rows before equal bids are merged, the range of the number
# of draws per cell, and the number of cells if the values are too many to get one each.
_ROWS, _FEWEST_DRAWS, _MOST_DRAWS, _CELLS = 2**19, 2**6, 2**14, 2**11


def as_strategy(function: Function, bidder: Bidder) -> Strategy:
    """The strategy that a user's function defines: mixed if it takes a draw, and else pure."""
    if _takes_draws(function, bidder):
        return _as_lotteries(function, bidder)
    return _as_formula(function, bidder)


def _takes_draws(function: Function, bidder: Bidder) -> bool:
    """Whether the function's second argument is a random draw. For a bidder with several values, it
    is taken to be the second value unless it is called `draw` or `draws`."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    places = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    if len(places) < 2 or isinstance(function, np.ufunc):
        return False
    needed = sum(each.default is each.empty for each in places)
    return places[1].name in ("draw", "draws") or (len(bidder.values), needed) == (1, 2)


def _spread(function: Function, row: Floats) -> Any:
    return function(*row)


def _whole(function: Function, values: Floats) -> Any:
    return function(values.copy())


def _batch_of_one(function: Function, row: Floats) -> Any:
    return function(row[None].copy())


def _columns(function: Function, rows: Floats) -> Any:
    return function(*rows.T.copy())


# For a mixed strategy, a row holds the values and then the draw.
def _with_draws(function: Function, rows: Floats) -> Any:
    return function(rows[..., :-1].copy(), rows[..., -1].copy())


def _batch_of_one_with_draws(function: Function, row: Floats) -> Any:
    return _with_draws(function, row[None])


def _agree(these: Floats, those: Floats) -> bool:
    """Whether bids are equal up to the rounding by which NumPy's array and scalar code differ."""
    size = np.abs(those[np.isfinite(those)]).max(initial=0.0)
    return bool(np.allclose(these, those, rtol=0, atol=1e-13 * size, equal_nan=True))


@attrs.frozen
class Adapter:
    """Wraps a user's `function` so that it maps (n, d) values to (n, `width`) bids.

    The strategy is defined by calls on one value at a time, made by the convention `single`. The
    `batch` call is only a short cut, and is spot-checked, because a function that applies max or
    any to a whole batch may run and still be wrong.
    """

    function: Function
    width: int
    single: Convention
    batch: Convention | None = None
    constant: bool = False
    bidder: str = attrs.field(default="", eq=False)

    def __call__(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self.batch and len(values) > 3:
                spots = [0, len(values) // 2, -1]
                with suppress(Exception):
                    bids = self.at_once(self.batch, values)
                    if _agree(bids[spots], self.one_by_one(values[spots])):
                        return bids
            return self.one_by_one(values)

    def at_once(self, batch: Convention, values: Floats) -> Floats:
        answer = batch(self.function, values)
        if isinstance(answer, tuple | list) and len(answer) == self.width != len(values):
            answer = np.column_stack(np.broadcast_arrays(*answer, values[:, 0])[:-1])
        bids = np.asarray(answer, dtype=np.float64)
        if bids.shape == (len(values),) and self.width == 1:
            return bids[:, None]
        return np.broadcast_to(bids, (len(values), self.width)).copy()

    def one_by_one(self, values: Floats) -> Floats:
        bids = np.empty((len(values), self.width))
        for index, row in enumerate(values):
            try:
                bids[index] = self._bid(row)
            except Exception as error:
                raise _failure(self.bidder, row, error) from error
        return bids

    def _bid(self, row: Floats) -> Any:
        answer = self.single(self.function, row)
        if isinstance(answer, float) and self.width == 1:
            return answer
        if isinstance(answer, tuple | list):
            answer = np.concatenate([np.ravel(each) for each in answer])
        bid = np.asarray(answer).ravel().astype(np.float64, casting="same_kind", copy=False)
        if bid.size != self.width and not (self.constant and bid.size == 1):
            raise _WrongSize(f"it gives {bid.size} bids for {self.width} bundles")
        return bid


class _WrongSize(ValueError):
    pass


def _failure(bidder: str, row: Floats, error: Exception) -> InputError:
    cause = error if isinstance(error, _WrongSize) else f"{type(error).__name__}: {error}"
    return InputError(
        f"the strategy of {bidder!r} fails at value {row.tolist()}: {printable(cause)}"
    )


def _probe_values(bidder: Bidder) -> Floats:
    """Values on which to try a user's function: random ones, and the lowest and highest."""
    shares = np.random.default_rng(0).random((_PROBES, len(bidder.values)))
    shares[-2:] = [[0.0], [1.0]]
    values = bidder.low + shares * (bidder.high - bidder.low)
    return bidder.in_order(np.minimum(values, bidder.high))


def _as_formula(function: Function, bidder: Bidder) -> Formula:
    """The pure strategy that a user's function of the bidder's values defines."""
    # Try passing several values as one array first: f(v, shade=0.5) must not get v2 as `shade`.
    singles: tuple[Convention, ...] = (_spread, _whole, _batch_of_one)
    if len(bidder.values) > 1:
        singles = (_whole, _batch_of_one, _spread)
    return _adapted(function, bidder, _probe_values(bidder), singles, (_whole, _columns))


def _as_lotteries(function: Function, bidder: Bidder) -> Cellwise:
    """Gives each cell of values the lottery of the function's bids at evenly spaced draws."""
    values = _probe_values(bidder)
    probes = np.column_stack([values, np.random.default_rng(1).random(len(values))])
    singles = (_columns, _with_draws, _batch_of_one_with_draws)
    formula = _adapted(function, bidder, probes, singles, (_with_draws, _columns))
    # Converting the strategy "bid = value" reveals which value represents each cell.
    identity = Truthful(np.eye(len(bidder.values)))
    cells = convert(bidder, identity, round(_CELLS ** (1 / len(bidder.values))), "centre")
    count = int(np.clip(_ROWS // len(cells.bids), _FEWEST_DRAWS, _MOST_DRAWS))
    owners, draws = np.divmod(np.arange(len(cells.bids) * count), count)
    bids = formula(np.column_stack([cells.bids[owners], (draws + 0.5) / count]))
    return merged(cells.partition, owners, bids, np.ones(len(bids)))


def _adapted(
    function: Function,
    bidder: Bidder,
    probes: Floats,
    singles: Sequence[Convention],
    batches: Sequence[Convention],
) -> Formula:
    """Wraps `function` as a strategy, finding its calling convention by trying it on `probes`."""
    with np.errstate(all="ignore"):
        adapter = _single_calls(function, bidder, probes, singles)
        bids = adapter.one_by_one(probes)
        if not _agree(adapter.one_by_one(probes[::-1])[::-1], bids):
            raise InputError(
                f"the strategy of {bidder.name!r} gives different bids for the same value; "
                "a mixed strategy must take its random numbers as an argument, f(values, draws)"
            )
        for batch in batches:
            with suppress(Exception):
                if _agree(adapter.at_once(batch, probes), bids):
                    adapter = attrs.evolve(adapter, batch=batch)
                    break
    formula = Formula(adapter, (probes.shape[1], adapter.width), bidder.name)
    formula(probes)  # Refuses NaN and negative bids now, not in the midst of the work.
    return formula


def _single_calls(
    function: Function, bidder: Bidder, probes: Floats, order: Sequence[Convention]
) -> Adapter:
    width = bidder.shape[1]
    failures: list[tuple[int, bool, InputError]] = []
    for single in order:
        adapter = Adapter(function, width, single, bidder=bidder.name)
        passed = 0
        try:
            for passed in range(len(probes)):
                adapter.one_by_one(probes[passed : passed + 1])
            return adapter
        except InputError as error:
            failures.append((passed, isinstance(error.__cause__, _WrongSize), error))
        with suppress(InputError):
            adapter = attrs.evolve(adapter, constant=True)
            if np.ptp(adapter.one_by_one(probes)) == 0:
                return adapter
    # The convention that got furthest is the one that the author meant.
    raise max(failures, key=lambda failure: failure[:2])[2]
