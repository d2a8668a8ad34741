"""One bidder's expected outcome at many bids: winner determination runs once per scenario."""

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import Market
from cabne_pipeline.auctions.xor.allocation.shares import (
    Shares,
    fill_shares,
    nets_by_slot,
    shares_for,
)
from cabne_pipeline.auctions.xor.allocation.winners import Buffers, buffers_for
from cabne_pipeline.auctions.xor.core.constraints import (
    Core,
    core_for,
    list_constraints,
    list_winners,
)
from cabne_pipeline.auctions.xor.core.core_program import sets_for
from cabne_pipeline.auctions.xor.core.over_global_bid import (
    Simpson,
    UniformGlobal,
    simpson_memory,
    uniform_global,
)
from cabne_pipeline.auctions.xor.core.own_payments import (
    OwnBids,
    fill_paid,
    fill_paid_over_global_bid,
    own_bids_for,
)
from cabne_pipeline.auctions.xor.core.pairs import has_closed_form
from cabne_pipeline.auctions.xor.core.payments import Rule
from cabne_pipeline.auctions.xor.core.regions import Region, region_for
from cabne_pipeline.auctions.xor.core.shapley import fill_coalitions, game_for
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.kernels.pauses import spans
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.mechanism import Scenarios

# The rough cost in nanoseconds of one allocation, and of one bid, in one scenario.
_ALLOCATION_WORK, _BID_WORK = 20, 100


def tabulate(
    market: Market, rule: Rule, own: int, scenarios: Scenarios, bids: Floats
) -> tuple[Floats, Floats]:
    """The chances and expected payments of bidder `own` at many bids; see `Tabulator`."""
    others, weights = (
        np.require(a, np.float64, ["C", "W"]) for a in (scenarios.bids, scenarios.weights)
    )
    size, slots = bids.shape[1:]
    global_bidder, simpson, quantiles = None, None, np.full(weights.shape, -1.0)
    if (given := scenarios.global_bidder) is not None:
        reserve = market.reserve[given.bidder, 0]
        low, high = given.low - reserve, given.high - reserve
        global_bidder = uniform_global(
            given.bidder, low, high, given.tolerance, market.most_winners
        )
        others = others.copy()
        others[:, :, given.bidder] = -1.0
        if given.quantiles is not None:
            quantiles[:] = given.quantiles
        if given.quantiles is not None or market.most_winners > 2 or not has_closed_form(rule):
            simpson = simpson_memory()
    nets = nets_by_slot(bids, market.reserve[own, :slots])
    core = core_for(market, slots, game_for(market, rule, slots))
    wins, payments, sets = np.zeros(nets.shape), np.zeros(bids.shape[:2]), sets_for(core)
    region = None if sets is None or global_bidder else region_for(core, sets)
    each = own_bids_for(slots, size)
    game, all_bids_given = core.game if core.game.size else None, None if global_bidder else True
    memory = buffers_for(market), shares_for(slots, size), each, core, sets, region, game
    opponents = all_bids_given, global_bidder, simpson, others, weights, quantiles
    auctions = market, rule, own, *opponents, nets
    work = _ALLOCATION_WORK * len(market.parent) + (_BID_WORK + core.game.size) * size
    for span in spans(weights.size, work + 10 * core.game.size):
        _tabulate(span.start, span.stop, *auctions, *memory, wins, payments)
    return np.ascontiguousarray(wins.swapaxes(1, 2)), payments


@kernel
def _tabulate(
    start: int,
    stop: int,
    market: Market,
    rule: Rule,
    own: int,
    all_bids_given: bool | None,
    global_bidder: UniformGlobal | None,
    simpson: Simpson | None,
    others: Floats,
    weights: Floats,
    quantiles: Floats,
    nets: Floats,
    buffers: Buffers,
    shares: Shares,
    each: OwnBids,
    core: Core,
    sets: Indices | None,
    region: Region | None,
    game: Floats | None,
    wins: Floats,
    payments: Floats,
) -> None:
    """Adds the scenarios from `start` up to `stop` to `wins` and `payments`.

    Either all opposing bids are given, or a global bidder's bid is integrated out. Whatever is not
    needed is passed as None, so that Numba does not compile the code that would use it.
    """
    for flat in range(start, stop):
        group, scenario = divmod(flat, weights.shape[1])
        bids, own_nets, weight = others[group, scenario], nets[group], weights[group, scenario]
        found, tolerance = fill_shares(market, own, bids, own_nets, buffers, shares)
        for allocation in buffers.tied[:found]:
            slot = market.option[own, allocation] - 1
            if slot < 0:
                continue
            chances, offered, winning = shares.chances[slot], own_nets[slot], 0
            for bid in range(len(chances)):
                winning += int(chances[bid] > 0)
            if not winning:
                continue
            won, spent = wins[group, slot], payments[group]
            count = list_winners(market, allocation, own, bids, buffers.net, core)
            rows = list_constraints(market, own, count, buffers.welfare, core)
            if game is not None and count > 1:
                fill_coalitions(market, own, buffers.welfare, game)
            paid, tops = each.paid, each.tops
            listed = rule, count, rows, slot, own_nets, chances
            if all_bids_given is not None:
                fill_paid(*listed, tolerance / 100, each, core, sets, region)
                for bid in range(len(chances)):
                    won[bid] += weight * chances[bid]
                    spent[bid] += weight * chances[bid] * (paid[bid] if chances[bid] else 0.0)
            if global_bidder is not None:
                rest, density = (
                    shares.best[slot + 1],
                    weight / (global_bidder.high - global_bidder.low),
                )
                for bid in range(len(chances)):
                    tops[bid] = max(global_bidder.low, min(rest + offered[bid], global_bidder.high))
                quantile = quantiles[group, scenario]
                fill_paid_over_global_bid(
                    *listed, global_bidder, simpson, quantile, each, core, sets
                )
                for bid in range(len(chances)):
                    won[bid] += density * chances[bid] * (tops[bid] - global_bidder.low)
                    spent[bid] += density * chances[bid] * (paid[bid] if chances[bid] else 0.0)
