"""Tables against a single opponent with one bid, read from a matrix of bid against bid.

In LLG, this makes dual averaging 3 to 20 times as fast under the core rules that need it.
"""

import attrs
import numpy as np

from cabne_pipeline.expectation.methods.tabulation import tabulated_outcomes
from cabne_pipeline.expectation.payoffs import Payoffs, Table
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.strategies.inspection import some_bids

# The numbers of matrix rows, and of opposing values whose bids are distributed over the rows.
# Payments may bend where two bids are equal, so the rows lie closer together than the own bids.
_LEVELS, _QUANTILES = 449, 2048
# The rows reach this multiple of the opponent's highest bid, which may rise during the round.
_HEADROOM = 1.3


def has_matrix(payoffs: Payoffs) -> bool:
    """Whether one opponent's single bid is all that remains once the global bid is integrated."""
    method, opponents = payoffs.method, payoffs.method.opponents
    single = opponents.dimensions == 1 and opponents.domain.width == 1 and opponents.domain.plain
    return method.name == "quadrature" and opponents.summable and single


@attrs.frozen(eq=False)
class PayoffMatrix:
    """(levels, m) chances and payments of m own bids, for each level of the opponent's bid."""

    payoffs: Payoffs
    opponent: str
    values: Floats
    levels: Floats
    bids: Floats
    wins: Floats
    payments: Floats

    def table(self, profile: StrategyProfile) -> Table:
        """The table against `profile`, with each opposing bid split between its two levels."""
        places = np.interp(
            some_bids(profile[self.opponent], self.values)[:, 0],
            self.levels,
            np.arange(len(self.levels)),
        )
        below = np.minimum(places.astype(np.int64), len(self.levels) - 2)
        upper = np.bincount(below + 1, places - below, len(self.levels))
        masses = (upper + np.bincount(below, 1 - places + below, len(self.levels))) / len(places)
        return Table(self.payoffs, self.bids, (masses @ self.wins)[:, None], masses @ self.payments)


def payoff_matrix(payoffs: Payoffs, bids: Floats) -> PayoffMatrix:
    """The win probabilities and payments of (m, 1) own bids against a grid of opposing bids."""
    problem, opponents = payoffs.problem, payoffs.method.opponents
    (index,) = opponents.drawn
    opponent = problem.domain.bidders[index]
    values = opponent.values[0].quantile((np.arange(_QUANTILES) + 0.5) / _QUANTILES)[:, None]
    top = (
        _HEADROOM * some_bids(problem.profile[opponent.name], values).max() or problem.domain.scale
    )
    levels = np.linspace(0, top, _LEVELS)
    others = np.zeros((_LEVELS, 1, len(problem.domain.bidders), 1))
    others[:, 0, index, 0] = levels
    scenarios = Scenarios(others, np.ones((_LEVELS, 1)), opponents.global_bidder_at(None))
    own = np.broadcast_to(bids, (_LEVELS, *bids.shape))
    wins, payments = tabulated_outcomes(opponents, scenarios, own)
    return PayoffMatrix(payoffs, opponent.name, values, levels, bids, wins[..., 0], payments)
