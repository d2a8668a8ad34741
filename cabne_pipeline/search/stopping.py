"""How small a search's own loss must be before a certificate is worth its time."""

from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.result import Phase
from cabne_pipeline.records.state import State
from cabne_pipeline.search.cells.search import loss_allowed
from cabne_pipeline.search.schedule import CELL_MOVES, has_stalled, turn_of
from cabne_pipeline.search.settling import ROUNDS

# The inner loop is less exact than the gate, so it has to get this far below the target, and
# further by this factor after each certificate that missed.
_INNER_FACTOR, _AFTER_A_MISS = 0.8, 0.92
_ROUNDS_AFTER_FAILED_GATE = 2
# While rounds cut the loss to this share, a few more get much nearer to the equilibrium.
_PAYING = 0.8
# Unless the user has set the target, such rounds go on down to this share of it. Bids that seldom
# win hardly show in the revenue, and are the last to come right.
_BY_DEFAULT = 1 / 4
# A certificate adds slack and margins to the loss. After a miss, the search leaves room for this
# many times as much, since further rounds cost far less than a second miss.
_ROOM = 2
# It never aims below this share of the allowed loss, since moving cells stops just under that.
_LEAST_AIM = 0.55
# It gives up on that room after this many rounds without progress. Cells that spread their bids at
# random get more rounds, since their losses go up and down.
_ROOM_PATIENCE = 4
# Under a stated confidence, the loss must get down to this share of the target.
_BEFORE_CONFIDENCE = 0.7


def has_small_loss(state: State) -> bool:
    """Whether the paper's inner loop has converged."""
    steps, turn = state.history[state.began :], turn_of(state)
    if any(step.phase is Phase.OUTER for step in steps[-_ROUNDS_AFTER_FAILED_GATE:]):
        return False
    if turn.annealed and len(state.recent) < ROUNDS and not state.level:
        return False  # Its first rounds are cheap, and the farthest from the equilibrium.
    misses = sum(
        step.phase is Phase.VERIFY for step in state.history if step.search == state.search
    )
    loss, wanted = steps[-1].loss, _INNER_FACTOR * _AFTER_A_MISS**misses * state.epsilon
    patient = turn is CELL_MOVES and state.mechanism.pricing == "bid" and state.domain.width > 1
    if not has_stalled(state, None if patient else _ROOM_PATIENCE):
        wanted = min(wanted, max(state.epsilon - _room(state), _LEAST_AIM * loss_allowed(state)))
    polished = turn.polished if state.settings.epsilon else min(turn.polished, _BY_DEFAULT)
    falling = len(steps) > 1 and polished * state.epsilon < loss < _PAYING * steps[-2].loss
    return loss <= wanted and not falling


def _room(state: State) -> float:
    """What the search leaves for a certificate to add to its loss."""
    if state.best is None:
        return state.epsilon * (turn_of(state) is CELL_MOVES)
    if needs_room(state, state.best):
        return state.epsilon
    return _ROOM * (state.best.epsilon - state.best.epsilon_lower)


def needs_room(state: State, certificate: Certificate) -> bool:
    """Whether the certified loss is too near the target to leave room for the wider margin that the
    requested confidence will add."""
    sampled = certificate.enclosed and certificate.sampling_error > 0
    near = certificate.epsilon_lower > _BEFORE_CONFIDENCE * state.epsilon
    asked = state.settings.certification.confidence is not None and not state.assuring
    return asked and sampled and near
