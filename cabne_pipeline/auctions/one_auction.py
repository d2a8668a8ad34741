"""A payment rule that is written for one auction, compiled into a loop over many."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numba
import numpy as np

from cabne_pipeline.auctions.xor.linked import ROW_PRICING, RowPricing
from cabne_pipeline.auctions.xor.sale import Winners
from cabne_pipeline.records.fields import Floats, Indices

# Sets the (k,) payments of one auction, which begin as its VCG payments.
AuctionPricing = Callable[[Winners, Floats], object]


def price_each(price: AuctionPricing, winners: Winners) -> Floats:
    payments = np.empty(winners.vcg.shape, order="F")
    by_winner = winners.bids.T, winners.vcg.T, winners.needs.T
    about = winners.sets, winners.reserves, winners.bidders, winners.slots
    arrays = (np.require(each, None, ["C", "W"]) for each in (*by_winner, winners.all_bids, *about))
    row_pricing(price)(*arrays, payments.T)
    return payments


@lru_cache(maxsize=64)
def row_pricing(price: AuctionPricing) -> RowPricing:
    """Without Numba's runtime it is twice as fast, but the rule can make no new arrays."""
    with suppress(Exception):  # Any other fault of the rule shows again below.
        return _compiled(price, runtime=False)
    try:
        return _compiled(price, runtime=True)
    except numba.TypingError as error:  # Its cause and its place lie deep in a long message.
        cause = re.sub(r"Failed in nopython.*\n", "", str(error))
        place = re.search(r"line \d+", cause)
        raise TypeError(f"Numba cannot compile {place[0] if place else 'it'}: {cause}") from error


def _compiled(price: AuctionPricing, runtime: bool) -> RowPricing:
    options = {"nogil": True, "error_model": "numpy", "_nrt": runtime}
    # A wrong index is then an error, not a crash or a wrong payment.
    rule = numba.njit(
        getattr(price, "py_func", price), boundscheck=True, forceinline=True, **options
    )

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

    compiled: RowPricing = numba.njit(ROW_PRICING, **options)(loop)
    return compiled
