"""The compiled engine, which runs whole auctions by enumerating their allocations."""

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import Market
from cabne_pipeline.auctions.xor.allocation.winners import (
    NOBODY,
    UNDRAWN,
    Buffers,
    buffers_for,
    fill_tied,
    keep_drawn,
)
from cabne_pipeline.auctions.xor.core.constraints import (
    BID,
    BIDDER,
    PAY,
    SLOT,
    Core,
    core_for,
    fill_needs,
    list_constraints,
    list_winners,
)
from cabne_pipeline.auctions.xor.core.core_program import sets_for
from cabne_pipeline.auctions.xor.core.payments import EVERYONE, Charge, Rule, charge
from cabne_pipeline.auctions.xor.core.shapley import (
    fill_coalitions,
    fill_payoffs,
    game_for,
)
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.kernels.pauses import spans
from cabne_pipeline.records.fields import Floats, Indices


def run_auctions(
    market: Market, rule: Rule, bids: Floats, lots: Indices = UNDRAWN
) -> tuple[Floats, Floats]:
    """The (n, bidders, width) chances to win and (n, bidders) expected payments under a rule."""
    bids = np.require(bids, np.float64, ["C", "W"])
    wins, payments = np.zeros(bids.shape), np.zeros(bids.shape[:2])
    core = core_for(market, 0, game_for(market, rule, 0))
    memory = (
        buffers_for(market),
        core,
        sets_for(core),
        core.game if core.game.size else None,
        np.zeros(1),
    )
    for span in spans(len(bids), 20 * len(market.parent) + 10 * core.game.size):
        _run_auctions(market, rule, bids[span], lots[span], *memory, wins[span], payments[span])
    return wins, payments


@kernel
def _run_auctions(
    market: Market,
    rule: Rule,
    bids: Floats,
    lots: Indices,
    buffers: Buffers,
    core: Core,
    sets: Indices | None,
    game: Floats | None,
    no_shift: Floats,
    wins: Floats,
    payments: Floats,
) -> None:
    paying = BID if rule.charge == Charge.BID.value else PAY
    for auction in range(len(bids)):
        found = keep_drawn(fill_tied(market, bids[auction], buffers), lots, auction, buffers)
        for allocation in buffers.tied[:found]:
            count = list_winners(market, allocation, NOBODY, bids[auction], buffers.net, core)
            if paying == PAY:
                rows = list_constraints(market, NOBODY, count, buffers.welfare, core)
                fill_needs(count, rows, no_shift, core)
                if game is not None and count > 1:
                    fill_coalitions(market, NOBODY, buffers.welfare, game)
                    fill_payoffs(count, 0, 0.0, core)
                charge(rule, count, rows, EVERYONE, core, sets)
            for place in range(count):
                bidder, slot = core.marks[BIDDER, place], core.marks[SLOT, place]
                pay = min(core.work[paying, place], core.work[BID, place])
                wins[auction, bidder, slot] += 1 / found
                payments[auction, bidder] += pay / found


def count_ties(market: Market, bids: Floats) -> Indices:
    """For each auction, the number of allocations among which the tie rule draws."""
    ties = np.zeros(len(bids), np.int64)
    _count_ties(market, np.require(bids, np.float64, ["C", "W"]), buffers_for(market), ties)
    return ties


@kernel
def _count_ties(market: Market, bids: Floats, buffers: Buffers, ties: Indices) -> None:
    for auction in range(len(bids)):
        ties[auction] = fill_tied(market, bids[auction], buffers)
