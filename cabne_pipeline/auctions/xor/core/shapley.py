"""The winners' Shapley payoffs, in the game of all bidders and the seller.

A coalition with the seller is worth its best total net bid, and one without the seller nothing.
`Core.game` has a column for each coalition, indexed by a bit mask of bidders. Its first rows hold
the best welfare under each option (lose, or win a slot) of the bidder `own`, whose bids vary.
"""

from math import comb

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import Market
from cabne_pipeline.auctions.xor.core.constraints import BIDDER, SHAPLEY, Core
from cabne_pipeline.auctions.xor.core.payments import Rule, uses_shapley
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats

MAX_PLAYERS = 16
# The last two rows: the chance that exactly this coalition and the seller precede a given other
# bidder in a random order, and the coalition's worth.
_CHANCE, _WORTH = -2, -1


def check_players(bidders: int, limit: int) -> None:
    """Raises TooLargeError if there are too many bidders to compute Shapley values."""
    if bidders > limit:
        raise TooLargeError(
            f"Shapley values take every coalition of the {bidders} bidders; "
            f"the limit is {limit} bidders in this auction"
        )


def game_for(market: Market, rule: Rule, slots: int) -> Floats:
    """Allocates `Core.game`, which is empty if the rule uses no Shapley values."""
    if not uses_shapley(rule):
        return np.zeros((0, 0))
    bidders = len(market.option)
    check_players(bidders, MAX_PLAYERS)
    sizes = np.zeros(1, np.int64)
    for _ in range(bidders):
        sizes = np.append(sizes, sizes + 1)
    chances = [1 / ((bidders + 1) * comb(bidders, size + 1)) for size in range(bidders)]
    game = np.zeros((slots + 3, 2**bidders))
    game[_CHANCE] = np.append(chances, 0)[sizes]
    return game


@inlined
def has_game(core: Core) -> bool:
    """Whether the rule needs Shapley payoffs, so that `core.game` is not empty."""
    return bool(core.game.shape[1] > 0)


@subroutine
def fill_coalitions(market: Market, own: int, welfare: Floats, game: Floats) -> None:
    """Fills each coalition's best welfare. If `own` is a bidder, `fill_own_worth` must follow."""
    options, size = len(game) - 2, game.shape[1]
    for option in range(options):
        for coalition in range(size):
            game[option, coalition] = 0.0
    for allocation in range(len(welfare)):
        coalition, option = 0, market.option[own, allocation] if own >= 0 else 0
        for bidder in range(len(market.option)):
            coalition |= int(bidder != own and market.option[bidder, allocation] > 0) << bidder
        game[option, coalition] = max(game[option, coalition], welfare[allocation])
    for option in range(options):
        best = game[option]
        for bidder in range(len(market.option)):
            for coalition in range(size):
                best[coalition] = max(best[coalition], best[coalition & ~(1 << bidder)])
    for coalition in range(size):
        game[_WORTH, coalition] = game[0, coalition]


@inlined
def fill_own_worth(own: int, nets: Floats, bid: int, game: Floats) -> None:
    """Fills the worth of the coalitions that include `own`, at one of the (r, m) net bids."""
    for coalition in range(game.shape[1]):
        if coalition >> own & 1:
            worth = game[0, coalition]
            for slot in range(len(nets)):
                worth = max(worth, game[slot + 1, coalition] + nets[slot, bid])
            game[_WORTH, coalition] = worth


@inlined
def next_worth(game: Floats, above: float, limit: float) -> float:
    """The least worth of a coalition between `above` and `limit`, or else `limit`. The Shapley
    payoffs have a kink where a global bidder's bid passes such a worth."""
    for coalition in range(game.shape[1]):
        worth = game[_WORTH, coalition]
        limit = worth if above < worth < limit else limit
    return limit


@inlined
def fill_payoffs(count: int, global_bidder: int, global_net: float, core: Core) -> None:
    """Fills row SHAPLEY with the winners' payoffs. `global_bidder` is 0, or the bit of a bidder who
    can only win alone and whose net bid, `global_net`, is not yet part of the game."""
    game = core.game
    for place in range(count):
        bit, payoff = 1 << core.marks[BIDDER, place], 0.0
        for index in range(game.shape[1] >> 1):
            before = index + (index & -bit)  # Runs through the coalitions without this winner.
            least = global_net if before & global_bidder else 0.0
            joined, alone = game[_WORTH, before | bit], game[_WORTH, before]
            payoff += game[_CHANCE, before] * (max(joined, least) - max(alone, least))
        core.work[SHAPLEY, place] = payoff
