"""A payment rule that is written for one auction, compiled into a loop over many."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from types import CellType, FunctionType, ModuleType
from typing import Any
from uuid import UUID, uuid4

import attrs
import numba
import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.auctions.xor.sale import Pricing, Winners
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.fingerprint import fingerprint, is_installed, names_in

# Sets the (k,) payments of one auction, which begin as its VCG payments.
AuctionPricing = Callable[[Winners, Floats], object]
# Takes the fields of a batch of `Winners`, winner by winner, and then sets their payments.
RowPricing = Callable[..., None]
_ROWS, _PLACES = numba.float64[:, ::1], numba.int64[::1]
_ROW_PRICING = numba.none(
    *(_ROWS, _ROWS, _ROWS, numba.float64[:, :, ::1]),
    *(each.copy(readonly=True) for each in (_ROWS, numba.float64[::1], _PLACES, _PLACES)),
    _ROWS,
)


@attrs.frozen
class CompiledPricing:
    """Prices a batch of auctions by a user's function for one of them."""

    price: AuctionPricing = attrs.field(eq=False)
    # Lets a worker recognise copies of the same rule, and so compile it only once.
    _identity: UUID = attrs.field(factory=uuid4, init=False)

    def current(self) -> Pricing:
        """The rule for batches. Numba freezes the constants that a function reads, so the rule is
        compiled anew if one of them has changed."""
        return partial(_price_batch, _row_pricing(self, fingerprint(self.price)))

    def __call__(self, winners: Winners) -> ArrayLike:
        return self.current()(winners)


def _price_batch(compiled: RowPricing, winners: Winners) -> Floats:
    payments = np.empty(winners.vcg.shape, order="F")
    by_winner = winners.bids.T, winners.vcg.T, winners.needs.T, winners.all_bids
    about = winners.sets, winners.reserves, winners.bidders, winners.slots
    compiled(*map(np.ascontiguousarray, (*by_winner, *about)), payments.T)
    return payments


@lru_cache(maxsize=64)
def _row_pricing(rule: CompiledPricing, constants: str) -> RowPricing:
    """Compiles the rule, if possible without Numba's runtime. That is twice as fast, but fails if
    the rule makes new arrays."""
    with suppress(Exception):  # Any other fault of the rule shows again below.
        return _compiled(rule.price, runtime=False)
    try:
        return _compiled(rule.price, runtime=True)
    except numba.TypingError as error:  # Extract the cause and line from Numba's long message.
        cause = re.sub(r"Failed in nopython.*\n", "", str(error))
        place = re.search(r"line \d+", cause)
        raise TypeError(f"Numba cannot compile {place[0] if place else 'it'}: {cause}") from error


def _compiled(price: AuctionPricing, runtime: bool) -> RowPricing:
    options = {"nogil": True, "error_model": "numpy", "_nrt": runtime}
    # With `boundscheck`, a wrong index is an error, not a crash or a wrong payment.
    function = _with_new_helpers(getattr(price, "py_func", price), {})
    rule = numba.njit(function, boundscheck=True, forceinline=True, **options)

    def loop(
        bids: Floats,
        vcg: Floats,
        needs: Floats,
        all_bids: Floats,
        sets: Floats,
        reserves: Floats,
        bidders: Indices,
        slots: Indices,
        payments: Floats,
    ) -> None:
        for row in range(len(all_bids)):
            won, least, needed = bids[:, row], vcg[:, row], needs[:, row]
            one = Winners(won, least, sets, needed, reserves, bidders, slots, all_bids[row])
            for place in range(len(payments)):
                payments[place, row] = least[place]
            rule(one, payments[:, row])

    compiled: RowPricing = numba.njit(_ROW_PRICING, **options)(loop)
    return compiled


def _with_new_helpers(function: Any, copies: dict[int, Any]) -> Any:
    """A copy of the function that calls uncompiled copies of its helpers. The helpers themselves
    would keep the constants that they read when an earlier use of the rule compiled them."""
    if not isinstance(function, FunctionType):
        return function
    variables, attributes = names_in(function.__code__)

    def renewed(thing: Any) -> Any:
        helper = getattr(thing, "py_func", thing)
        if id(thing) in copies:
            return copies[id(thing)]
        if isinstance(thing, ModuleType) and not is_installed(thing.__name__):
            copy = copies[id(thing)] = ModuleType(thing.__name__)
            vars(copy).update({k: renewed(v) for k, v in vars(thing).items() if k in attributes})
            return copies.pop(id(thing))  # Another function may read other attributes of it.
        # A helper with stated signatures was compiled where it was defined, and stays as it is.
        is_lazy = getattr(thing, "_can_compile", True)
        if isinstance(helper, FunctionType) and is_lazy and not is_installed(helper.__module__):
            options = getattr(thing, "targetoptions", {}) | {"nopython": True}
            copies[id(thing)] = thing  # A recursive call goes to the original.
            copies[id(thing)] = numba.jit(**options)(_with_new_helpers(helper, copies))
        return copies.get(id(thing), thing)

    names = function.__globals__
    read = {name: renewed(names[name]) for name in variables if name in names}
    cells = tuple(CellType(renewed(cell.cell_contents)) for cell in function.__closure__ or ())
    return FunctionType(function.__code__, names | read, None, function.__defaults__, cells)
