"""Winner determination by dynamic programming over sets of goods, with no list of allocations.

The bidders choose in turn, each a bundle or nothing. The best welfare of those who are still to
choose depends only on the goods that are left, so it is computed once for each such set. With g
goods and bids on all packages, that takes 3^g steps a bidder.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE, bundle_reserves
from cabne_pipeline.auctions.xor.allocation.shares import net_bids
from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.auctions.xor.allocation.winners import NOBODY
from cabne_pipeline.kernels.compiled import kernel, subroutine
from cabne_pipeline.kernels.pauses import spans
from cabne_pipeline.records.bidder import Bundle
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.records.mechanism import Reserve

# A set of goods is the bits of one integer.
MAX_GOODS = 63
MAX_CHOICES = 2**20
# The most allocations that may tie in one auction.
MAX_TIED = 2**20
# This many auctions are solved side by side, so that the inner loop vectorises.
_AT_ONCE = 32


class Choices(NamedTuple):
    """A graph in which each node is one bidder's turn with certain goods left.

    Node 0 is the end, and every choice leads to a node with a lower number.
    """

    bidder: Indices  # by node
    first: Indices  # node k has the choices from first[k] up to first[k + 1]
    slot: Indices  # by choice; −1 to take nothing
    target: Indices  # by choice
    roots: Indices  # where to start if the bidder who is left out loses, or wins slot 0, 1, …
    goods: Indices  # (bidders, width): each bundle's goods


def choices_of(domain: Domain, own: int = NOBODY) -> Choices:
    """The choices of all bidders but `own`. Raises TooLargeError if there are too many."""
    choices = _choices(tuple(bidder.awards for bidder in domain.bidders), own)
    if isinstance(choices, str):
        raise TooLargeError(f"winner determination in {domain.name!r} has {choices}")
    return choices


@lru_cache(maxsize=64)
def _choices(bundles: tuple[tuple[Bundle, ...], ...], own: int) -> Choices | str:
    bits: dict[str, int] = {}
    masks = [[sum(bits.setdefault(g, 1 << len(bits)) for g in b) for b in each] for each in bundles]
    if len(bits) > MAX_GOODS:
        return f"{len(bits):,} goods; the limit is {MAX_GOODS}"
    goods = np.zeros((len(masks), max(map(len, masks))), np.int64)
    for row, each in zip(goods, masks, strict=True):
        row[: len(each)] = each
    turns = [bidder for bidder in range(len(masks)) if bidder != own]
    # Goods that no later bidder wants are forgotten, which merges many sets.
    wanted = np.bitwise_or.reduce(goods[turns], axis=1)
    wanted = np.append(np.bitwise_or.accumulate(wanted[::-1])[::-1], 0)
    taken = np.array([0, *(masks[own] if own != NOBODY else ())])
    left, roots = np.unique(wanted[0] & ~taken, return_inverse=True)
    layers, count = [], 0
    for bidder, later in zip(turns, wanted[1:], strict=True):
        options = np.array([0, *masks[bidder]])
        if (count := count + len(left) * len(options)) > MAX_CHOICES * 16:
            break  # Even to find out which of these bundles fit would take too much memory.
        node, option = np.nonzero(options & ~left[:, None] == 0)
        left, target = np.unique(left[node] & ~options[option] & later, return_inverse=True)
        layers.append((bidder, np.bincount(node), option - 1, target))
    if len(layers) < len(turns) or sum(len(layer[2]) for layer in layers) > MAX_CHOICES:
        return f"more steps than the limit of {MAX_CHOICES:,}"
    # Number the nodes from the last turn backwards, so that each choice leads to a lower number.
    none = np.zeros(0, np.int64)
    bidders, sizes, slots, targets, start, end = [[NOBODY]], [[0, 0]], [none], [none], 0, 1
    for bidder, size, slot, target in reversed(layers):
        bidders.append([bidder] * len(size))
        sizes.append(size.tolist())
        slots.append(slot)
        targets.append(target + start)
        start, end = end, end + len(size)
    first = np.cumsum(np.concatenate(sizes))
    nodes, slot, target = np.concatenate(bidders), np.concatenate(slots), np.concatenate(targets)
    return Choices(nodes, first, slot, target, roots + start, goods)


def _nets(domain: Domain, reserve: Reserve, bids: Floats) -> Floats:
    return net_bids(bids, bundle_reserves(domain, reserve))


def best_welfare(domain: Domain, reserve: Reserve, own: int, bids: Floats) -> Floats:
    """The others' (n, 1 + r) best net welfare if `own` loses, or wins each of the bundles."""
    return _solved(choices_of(domain, own), own, _nets(domain, reserve, bids), None, None)[0]


def find_thresholds_by_subsets(
    domain: Domain, reserve: Reserve, own: int, bids: Floats, weights: Floats, eligible: Flags
) -> Thresholds:
    """As `find_thresholds`. Nothing is known of near misses, so no bound may rest on these."""
    nets = _nets(domain, reserve, bids)
    nets[:, own] = -np.inf
    widths = _tolerances(bids, nets)
    nets[:, own, np.flatnonzero(eligible)] = 0.0
    welfare, ways = _solved(choices_of(domain, own), own, nets, widths, None)
    return Thresholds(welfare, ways, np.zeros(ways.shape), widths, np.array(weights))


def run_by_subsets(
    domain: Domain, reserve: Reserve, bids: Floats, vcg: bool
) -> tuple[Floats, Floats]:
    """The chances and expected payments of (n, bidders, width) bids, under first price or VCG."""
    nets, wins = _nets(domain, reserve, bids), np.zeros(bids.shape)
    ways = _solved(choices_of(domain), NOBODY, nets, _tolerances(bids, nets), wins)[1]
    wins /= ways[:, :, None]
    prices, reserves = bids.copy(), bundle_reserves(domain, reserve)
    for own in range(len(domain.bidders) if vcg else 0):
        welfare = _solved(choices_of(domain, own), own, nets, None, None)[0]
        slots = slice(welfare.shape[1] - 1)
        thresholds = welfare[:, :1] - welfare[:, 1:] + reserves[own, slots]
        prices[:, own, slots] = np.minimum(thresholds, bids[:, own, slots])
    return wins, np.einsum("nbk,nbk->nb", wins, prices)


def _tolerances(bids: Floats, nets: Floats) -> Floats:
    return np.asarray(TIE_TOLERANCE * np.where(nets >= 0, bids, 0).max(axis=(1, 2), initial=0))


def _solved(
    choices: Choices, own: int, nets: Floats, tolerances: Floats | None, wins: Floats | None
) -> tuple[Floats, Floats]:
    """The best welfare from each root. Given `tolerances`, also the number of tied allocations, and
    if `wins` is given, each bid's count among them is added to it."""
    welfare, ways = np.zeros((2, len(nets), len(choices.roots)))
    nets, wins = np.require(nets, None, ["C", "W"]), np.zeros((0, 0, 0)) if wins is None else wins
    tolerances = np.zeros(0) if tolerances is None else tolerances
    memory = np.zeros((*nets.shape[1:], _AT_ONCE)), np.zeros((len(choices.bidder), _AT_ONCE))
    path = np.zeros((3, nets.shape[1] + 1), np.int64), np.zeros(nets.shape[1] + 1)
    for span in spans(len(nets), len(choices.slot)):
        found = welfare[span], ways[span], wins[span]
        if not _solve(choices, own, nets[span], tolerances[span], *memory, *path, *found):
            raise TooLargeError(
                f"more than {MAX_TIED:,} allocations tie; make the bids differ slightly"
            )
    return welfare, ways


@kernel
def _solve(
    choices: Choices,
    own: int,
    nets: Floats,
    tolerances: Floats,
    columns: Floats,
    best: Floats,
    path: Indices,
    slack: Floats,
    welfare: Floats,
    ways: Floats,
    wins: Floats,
) -> bool:
    for start in range(0, len(nets), _AT_ONCE):
        count = min(_AT_ONCE, len(nets) - start)
        for row in range(count):
            for bidder in range(nets.shape[1]):
                for slot in range(nets.shape[2]):
                    columns[bidder, slot, row] = nets[start + row, bidder, slot]
        for node in range(1, len(best)):
            here, first = best[node], choices.first[node]
            for row in range(count):  # The first choice is to take nothing.
                here[row] = best[choices.target[first], row]
            for choice in range(first + 1, choices.first[node + 1]):
                net = columns[choices.bidder[node], choices.slot[choice]]
                rest = best[choices.target[choice]]
                for row in range(count):
                    here[row] = max(here[row], net[row] + rest[row])
        for auction in range(start, start + count):
            for option in range(len(choices.roots)):
                welfare[auction, option] = best[choices.roots[option], auction - start]
                if len(tolerances):
                    slack[0], solved = tolerances[auction], best[:, auction - start]
                    tied = _count_tied(
                        choices, own, option, nets, auction, solved, path, slack, wins
                    )
                    if tied < 0:
                        return False
                    ways[auction, option] = tied
    return True


@subroutine
def _count_tied(
    choices: Choices,
    own: int,
    option: int,
    nets: Floats,
    auction: int,
    best: Floats,
    path: Indices,
    slack: Floats,
    wins: Floats,
) -> int:
    """Follows every path from one root that comes within `slack[0]` of the best welfare. Counts
    those whose allocation has no room for another bid, or returns −1 if there are too many."""
    nodes, taken, used, net = path[0], path[1], path[2], nets[auction]
    depth, visited, tied = 0, 0, 0
    nodes[0], used[0] = choices.roots[option], choices.goods[own, option - 1] if option else 0
    taken[0] = choices.first[nodes[0]] - 1
    while depth >= 0:
        node = nodes[depth]
        taken[depth] += 1
        if node == 0:
            visited += 1
            if visited > MAX_TIED:
                return -1
            full = (
                own == NOBODY or option > 0 or not _fits(choices.goods[own], net[own], used[depth])
            )
            for turn in range(depth):
                bidder = choices.bidder[nodes[turn]]
                if full and choices.slot[taken[turn]] < 0:
                    full = not _fits(choices.goods[bidder], net[bidder], used[depth])
            tied += full
            for turn in range(depth if full and len(wins) else 0):
                if choices.slot[taken[turn]] >= 0:
                    wins[auction, choices.bidder[nodes[turn]], choices.slot[taken[turn]]] += 1
            depth -= 1
        elif taken[depth] == choices.first[node + 1]:
            depth -= 1
        else:
            bidder, slot = choices.bidder[node], choices.slot[taken[depth]]
            target = choices.target[taken[depth]]
            short = best[node] - ((net[bidder, slot] if slot >= 0 else 0.0) + best[target])
            if short <= slack[depth]:
                depth += 1
                nodes[depth], taken[depth] = target, choices.first[target] - 1
                used[depth] = used[depth - 1] | (choices.goods[bidder, slot] if slot >= 0 else 0)
                slack[depth] = slack[depth - 1] - short
    return tied


@subroutine
def _fits(goods: Indices, nets: Floats, used: int) -> bool:
    """Whether any of one bidder's bids meets its reserve and needs none of the `used` goods."""
    fits = False
    for slot in range(len(nets)):
        fits |= nets[slot] >= 0 and not goods[slot] & used
    return fits
