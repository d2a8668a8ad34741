"""Copying strategies between symmetric bidders, and keeping them symmetric across bundles."""

from collections.abc import Iterable, Mapping
from functools import reduce

import attrs
import numpy as np

from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.state import Link
from cabne_pipeline.records.strategy import (
    Mixed,
    PiecewiseConstant,
    PiecewiseLinear,
    Strategy,
    Truthful,
)

Order = tuple[int, ...]


def valued_order(order: Order, values: int) -> list[int]:
    """The reordering of values that goes with an `order` of bids. Only plain bidders have one."""
    return list(range(values) if list(order) == sorted(order) else order[:values])


def reordered(strategy: Strategy, order: Order) -> Strategy | None:
    """The strategy of a bidder whose bundle k is bundle `order[k]`; None for a formula."""
    valued = valued_order(order, strategy.shape[0])
    if list(order) == sorted(order):
        return strategy
    match strategy:
        case Truthful(worth=worth):
            return Truthful(worth[np.ix_(order, valued)])
        case PiecewiseLinear(axes=axes, bids=bids):
            moved = bids.transpose([*valued, len(valued)])[..., list(order)]
            return attrs.evolve(strategy, axes=[axes[k] for k in valued], bids=moved)
        case PiecewiseConstant(partition=cells, bids=bids) | Mixed(partition=cells, bids=bids):
            moved_cells = Partition(cells.lower[:, valued], cells.upper[:, valued])
            return attrs.evolve(strategy, partition=moved_cells, bids=bids[:, list(order)])
    return None


def same_strategy(this: Strategy | None, that: Strategy) -> bool:
    """Whether two strategies are exactly equal, allowing a pure one's cells in any order."""
    if this is that:
        return True
    if not (isinstance(this, PiecewiseConstant) and isinstance(that, PiecewiseConstant)):
        return this == that
    if this.bids.shape != that.bids.shape:
        return False
    match = that.partition.locate(this.partition.lower)
    return (
        np.array_equal(this.bids, that.bids[match])
        and np.array_equal(this.partition.lower, that.partition.lower[match])
        and np.array_equal(this.partition.upper, that.partition.upper[match])
    )


def symmetric_copies(links: Iterable[Link]) -> dict[str, Link]:
    """The link of each bidder who plays another's strategy."""
    return {link.bidder: link for link in links if link.bidder != link.representative}


def still_holding(links: Iterable[Link], profile: StrategyProfile) -> list[Link]:
    """The links along which this profile's strategies are images of each other."""
    return [
        link
        for link in links
        if same_strategy(reordered(profile[link.representative], link.order), profile[link.bidder])
    ]


def own_orders(links: Iterable[Link], name: str) -> list[Order]:
    """The reorderings that this representative's strategy must commute with."""
    return [link.order for link in links if link.bidder == link.representative == name]


def symmetric_axes(axes: tuple[Floats, ...], orders: list[Order]) -> tuple[Floats, ...]:
    """Grid axes with points added, so that each of these reorderings maps the grid to itself."""
    return tuple(
        reduce(np.union1d, (axes[order[k]] for order in orders), axis)
        for k, axis in enumerate(axes)
    )


def images(strategy: PiecewiseLinear | PiecewiseConstant, order: Order) -> Indices:
    """For each cell or control point, the one whose bids, reordered, it should make."""
    valued = list(order[: strategy.shape[0]])
    if isinstance(strategy, PiecewiseConstant):
        return strategy.partition.locate(strategy.partition.lower[:, np.argsort(valued)]).astype(
            np.int64
        )
    grid = strategy.bids.shape[:-1]
    return np.arange(int(np.prod(grid))).reshape(grid).transpose(valued).ravel()


def with_images(strategy: PiecewiseConstant, orders: list[Order], chosen: Flags) -> Flags:
    """The chosen cells and their symmetric images, so that changing them all keeps symmetry."""
    return reduce(np.logical_or, (chosen[images(strategy, order)] for order in orders), chosen)


def symmetrised(strategy: Strategy, orders: list[Order]) -> Strategy:
    """The strategy made invariant under these reorderings of its bundles. The first cell or point
    of each orbit sets the bids of all, averaged over the reorderings that leave it in place."""
    if not orders or not isinstance(strategy, PiecewiseLinear | PiecewiseConstant):
        return strategy
    bids = strategy.bids.reshape(-1, strategy.shape[1])
    orders = [tuple(range(bids.shape[1])), *orders]
    sources = np.array([images(strategy, order) for order in orders])
    decides = sources == sources.min(axis=0)
    offers = np.array([bids[s][:, list(order)] for s, order in zip(sources, orders, strict=True)])
    # Summing in sorted order makes the images agree to the last bit.
    total = np.sort(offers * decides[..., None], axis=0).sum(axis=0)
    mean = total / decides.sum(axis=0)[:, None]
    return attrs.evolve(strategy, bids=mean.reshape(strategy.bids.shape))


def mirrored(
    profile: StrategyProfile, links: Iterable[Link], representatives: Mapping[str, Strategy]
) -> StrategyProfile:
    """`profile` with new strategies for the representatives and for their symmetric copies."""
    links = list(links)
    new = {name: symmetrised(own, own_orders(links, name)) for name, own in representatives.items()}
    for link in symmetric_copies(links).values():
        if link.representative in representatives:
            image = reordered(new[link.representative], link.order)
            assert image is not None, "a formula is only ever linked in its own order"
            new[link.bidder] = image
    return profile.replace(new)
