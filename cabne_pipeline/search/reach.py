"""How small an ε the largest grids and samples can show."""

from typing import NamedTuple

from cabne_pipeline.expectation.method import Regime
from cabne_pipeline.records.settings import default_epsilon
from cabne_pipeline.records.state import State
from cabne_pipeline.search.rounds import round_payoffs


class Reach(NamedTuple):
    """As shares of the stakes: no target below `limit` is met, and `quick` takes seconds."""

    limit: float
    quick: float


# Losses fall with a cell's width, and with its square where utility is smooth. Elsewhere the
# margins for sampling set the limit.
_REACHES = {Regime.HIGHEST_BID: Reach(5e-7, 1e-5), Regime.SMOOTH: Reach(1e-9, 1e-7)}
_ONE_BID, _SEVERAL_BIDS = Reach(2e-6, 5e-4), Reach(2e-5, 5e-3)
# An ε of more than this many times the target is far off.
FAR = 5


def aim(state: State) -> float:
    """The target, or an ε that can be had soon if the target is out of reach."""
    domain, target = state.domain, state.epsilon
    finite = all(prior.atoms is not None for each in domain.bidders for prior in each.values)
    if target >= _SEVERAL_BIDS.limit * domain.stakes or (finite and not state.settings.mixed):
        return target  # With finitely many values, a pure equilibrium may be hit exactly.
    usual = _ONE_BID if domain.width == 1 else _SEVERAL_BIDS
    regimes = {round_payoffs(state, name).method.regime for name in state.leaders}
    reach = max((_REACHES.get(each, usual) for each in regimes), default=Reach(0.0, 0.0))
    return target if target >= reach.limit * domain.stakes else reach.quick * domain.stakes


def aim_after_a_stall(state: State, loss: float) -> float:
    """The ε to certify once cells have stalled at this loss. If it is small, yet far above the
    target, a certificate sized for the target would take a long time and miss it anyway."""
    far = FAR * state.epsilon < loss < default_epsilon(state.domain) / 2
    return 2 * loss if far and state.domain.width > 1 else state.aim
