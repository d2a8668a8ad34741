"""Winner determination as an integer program, for one auction of any size."""

import math
from typing import Any

import attrs
import cvxpy as cp
import numpy as np
from scipy import sparse

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.auctions.xor.core.convex import CVXPY_LOCK, solve_linear
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats, Indices

MAX_TIES = 200
# HiGHS's tolerances are absolute; with bids of this size they lie below the tie tolerance.
_LARGEST_COEFFICIENT = 2.0**24


@attrs.frozen(eq=False)
class Book:
    """One auction's bids that meet their reserve. An allocation is a list of indices into them."""

    bidder: Indices
    slot: Indices
    bid: Floats
    reserve: Floats
    uses: Any  # sparse (goods + bidders, entries): no row may be used twice

    @property
    def net(self) -> Floats:
        return np.maximum(self.bid - self.reserve, 0)

    @property
    def tolerance(self) -> float:
        return TIE_TOLERANCE * float(self.bid.max())

    def welfare(self, allocation: Indices) -> float:
        return math.fsum(self.net[allocation])


def book_of(domain: Domain, reserves: Floats, bids: Floats) -> Book:
    """The `Book` of one auction, from its (bidders, width) bids and their bundles' reserves."""
    bidder, slot = np.nonzero(bids >= reserves * (1 - TIE_TOLERANCE))
    place = {good: index for index, good in enumerate(domain.goods)}
    uses: Any = sparse.lil_array((len(place) + len(bids), len(bidder)))
    for entry, (who, which) in enumerate(zip(bidder, slot, strict=True)):
        rows = [place[good] for good in domain.bidders[who].awards[which]]
        uses[[*rows, len(place) + who], entry] = 1
    return Book(bidder, slot, bids[bidder, slot], reserves[bidder, slot], uses.tocsr())


def _best(book: Book, amounts: Floats, least: Any = None, floors: Any = None) -> Indices | None:
    """The best allocation x by `amounts` with `least @ x >= floors`, if there is one."""
    largest = float(amounts.max())
    # Entries that cannot help get one fixed penalty, so that they never set the scale.
    weights = np.where(amounts < 0, -1.0, amounts / (largest if largest > 0 else 1.0))
    with CVXPY_LOCK:
        taken = cp.Variable(len(amounts), boolean=True)
        rules = [book.uses @ taken <= 1] + (
            [] if least is None or not len(floors) else [least @ taken >= floors]
        )
        problem = cp.Problem(cp.Maximize((_LARGEST_COEFFICIENT * weights) @ taken), rules)
        return np.flatnonzero(taken.value > 0.5) if solve_linear(problem) else None


def best_allocation(book: Book, amounts: Floats) -> Indices:
    """An allocation with the largest sum of `amounts`, which may be negative."""
    allocation = _best(book, amounts)
    if allocation is None:
        raise cp.SolverError("HiGHS found no allocation, not even the empty one")
    return allocation


def tied_allocations(book: Book) -> list[Indices]:
    """The welfare-maximal allocations to which no further bid can be added."""
    # Only a bid that adds next to nothing could be left out of a best allocation although it fits.
    # So each such bid must win, or conflict with a winning one.
    slight = np.flatnonzero(book.net <= 8 * book.tolerance)
    least = ((book.uses.T.tocsr()[slight] @ book.uses) > 0).astype(float)
    floors = np.ones(len(slight))
    found: list[Indices] = []
    best = 0.0
    while (allocation := _best(book, book.net, least, floors)) is not None:
        # Look a little further than a tie, in case the solver returns near-ties out of order.
        if book.welfare(allocation) < best - 4 * book.tolerance:
            break
        if len(found) == MAX_TIES:
            raise TooLargeError(
                f"more than {MAX_TIES} allocations tie, which is the limit in an auction too "
                "large to enumerate; make the bids differ slightly"
            )
        found.append(allocation)
        best = max(best, book.welfare(allocation))
        cut = np.zeros((1, len(book.bid)))
        cut[0, allocation] = -1
        least = sparse.vstack([least, sparse.csr_array(cut)], format="csr")
        floors = np.append(floors, 1 - len(allocation))
    return [each for each in found if book.welfare(each) >= best - book.tolerance]
