"""Whether revenue and efficiency have stopped moving from round to round.

Utility is flat near a best response, so a profile can have a small ε while its revenue is still
percents away from that of the equilibrium.
"""

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.simulated import auction_dimensions, bids_at, states_at, true_worth
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.state import State, derived_seed
from cabne_pipeline.records.strategy import Formula
from cabne_pipeline.values.samplers import Sobol

# Figures have settled if they are within this share of those of so many of the latest rounds.
TOLERANCE, ROUNDS = 0.005, 3
# A revenue near zero is measured against this share of the welfare instead.
_LEAST_REVENUE = 0.1
_AUCTIONS = 2**14


def with_latest_round(state: State) -> State:
    """The state with its present strategies among its `recent` ones."""
    stored = {name: each for name, each in state.profile.items() if not isinstance(each, Formula)}
    return attrs.evolve(state, recent=(*state.recent, StrategyProfile(stored))[-ROUNDS:])


def figures_stand(state: State, certified: StrategyProfile) -> bool:
    """Whether the certified profile has the figures of the search's last rounds. A run with an
    explicit ε does not ask for that."""
    return bool(
        state.settings.epsilon
        or (state.recent and matches_recent_rounds(state, certified, TOLERANCE))
    )


def matches_recent_rounds(state: State, profile: StrategyProfile, tolerance: float) -> bool:
    """Whether the welfare, the revenue and each bidder's payment under `profile` are those of all
    the `recent` rounds. A bidder's payment is measured against the worth that bidder wins, so a
    small bidder counts as much as a large one."""
    domain, seed = state.domain, derived_seed(state.settings.seed, 0, 0, 0, 0)
    points = Sobol()(_AUCTIONS, auction_dimensions(domain, mixed=True), seed)
    states = states_at(domain, points)
    worth = true_worth(domain, states)

    def figures(played: StrategyProfile) -> tuple[Floats, Floats]:
        """Each auction's figures, and the amounts against which their means are measured."""
        bids = bids_at(domain, played, states, points)
        wins, paid = checked_outcome(state.mechanism, domain, bids)
        won = np.einsum("nbk,nbk->nb", wins, worth)
        welfare, revenue = won.sum(axis=1), paid.sum(axis=1)
        least = np.append(welfare.mean() * np.array([1, _LEAST_REVENUE]), won.mean(axis=0))
        each = np.column_stack([welfare, revenue, paid])
        return each, np.maximum(np.abs(each.mean(axis=0)), least)

    present, sizes = figures(profile)
    for earlier in (profile.replace(each) for each in state.recent):
        if any(earlier[name] is not profile[name] for name in profile):
            changes = figures(earlier)[0] - present
            noise = 3 * changes.std(axis=0) / np.sqrt(_AUCTIONS)
            noise[:2] = 0  # Only a single bidder's payment is excused for being noisy.
            if (np.abs(changes.mean(axis=0)) > tolerance * sizes + noise).any():
                return False
    return True
