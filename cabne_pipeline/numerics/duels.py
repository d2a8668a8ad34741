"""Tables against a single opponent with one bid, read from a matrix of bid against bid."""

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import checked_tabulate
from cabne_pipeline.numerics.payoffs import Payoffs, Table
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.records.profile import StrategyProfile

_LEVELS = 161
_QUANTILES = 2048


def is_duel(payoffs: Payoffs) -> bool:
    """With the rival integrated out, is one opponent's one bid all that is left, and does utility
    vary smoothly with it?"""
    seat = payoffs.seat
    smooth = seat.rival is not None and seat.tabulated and seat.summable
    return smooth and payoffs.linear and seat.dimensions == 1 and seat.domain.width == 1


@attrs.frozen(eq=False)
class Duel:
    """(levels, m) chances and payments of m own bids, for each level of the opponent's bid."""

    payoffs: Payoffs
    opponent: str
    values: Floats
    levels: Floats
    bids: Floats
    wins: Floats
    payments: Floats

    def table(self, profile: StrategyProfile) -> Table:
        """Each of the opponent's bids is shared between the two levels around it."""
        places = np.interp(
            profile[self.opponent](self.values)[:, 0], self.levels, np.arange(len(self.levels))
        )
        below = np.minimum(places.astype(np.int64), len(self.levels) - 2)
        upper = np.bincount(below + 1, places - below, len(self.levels))
        masses = (upper + np.bincount(below, 1 - places + below, len(self.levels))) / len(places)
        return Table(self.payoffs, self.bids, (masses @ self.wins)[:, None], masses @ self.payments)


def duel(payoffs: Payoffs, bids: Floats) -> Duel:
    """For (m, 1) own bids."""
    seat = payoffs.seat
    (index,) = seat.drawn
    opponent = seat.domain.bidders[index]
    values = opponent.values[0].quantile((np.arange(_QUANTILES) + 0.5) / _QUANTILES)[:, None]
    top = 1.3 * seat.profile[opponent.name](values).max() or seat.domain.scale
    levels = np.linspace(0, top, _LEVELS)
    others = np.zeros((_LEVELS, 1, len(seat.domain.bidders), 1))
    others[:, 0, index, 0] = levels
    scenarios = Scenarios(others, np.ones((_LEVELS, 1)), seat.rival_at(None))
    own = np.broadcast_to(bids, (_LEVELS, *bids.shape))
    wins, payments = checked_tabulate(seat.mechanism, seat.domain, seat.own, scenarios, own)
    return Duel(payoffs, opponent.name, values, levels, bids, wins[..., 0], payments)
