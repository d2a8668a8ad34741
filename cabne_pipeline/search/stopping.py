"""When a search is done: its loss is small enough to be worth a certificate, or no longer falls."""

from collections.abc import Callable

import attrs

from cabne_pipeline.auctions.limits import is_large
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.result import Phase
from cabne_pipeline.records.state import State
from cabne_pipeline.search import settling
from cabne_pipeline.search.cells.search import loss_allowed

# A loss below this share of the target is as good as none.
NEGLIGIBLE = 0.01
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


@attrs.frozen(kw_only=True)
class Stopping:
    """When one search is done.

    Attributes:
        exact: It solves the equilibrium's own conditions, in one round and whatever the start.
        patience: It has stalled when so many rounds have not cut its least loss by a tenth. The
            first number is for one bid a bidder, and the second for several.
        annealing_rounds: Each round is more exact than the last, even where its loss is no smaller.
            It gets this many rounds for its figures to settle.
        approaches: Tells whether it is still on its way from a distant start. Its loss then goes up
            and down, so that cannot count as a stall.
        polished_to: While its loss falls quickly, it goes on down to this share of the target.
        needs_outer_round: Its loss is seen at few points, so a denser round must confirm it.
        mends: It only mends the worst cells of a profile whose figures have settled already.
    """

    exact: bool = False
    patience: tuple[int, int] = (7, 7)
    annealing_rounds: int = 0
    approaches: Callable[[State], bool] = lambda _: False
    polished_to: float = NEGLIGIBLE
    needs_outer_round: bool = False
    mends: bool = False

    def has_small_loss(self, state: State) -> bool:
        """Whether the paper's inner loop has converged."""
        steps = state.history[state.began :]
        if any(step.phase is Phase.OUTER for step in steps[-_ROUNDS_AFTER_FAILED_GATE:]):
            return False
        if self.annealing_rounds and len(state.recent) < settling.ROUNDS and not state.level:
            return False  # Its first rounds are cheap, and the farthest from the equilibrium.
        loss = steps[-1].loss
        share = self.polished_to if state.settings.epsilon else min(self.polished_to, _BY_DEFAULT)
        falling = len(steps) > 1 and share * state.epsilon < loss < _PAYING * steps[-2].loss
        return loss <= self._wanted_loss(state) and not falling

    def has_settled(self, state: State) -> bool:
        """Whether revenue and efficiency have stopped moving. An explicit ε does not ask for it."""
        if state.settings.epsilon or self.mends:
            return True
        # Half of the tolerance is left for what remains to be moved, and for the conversion.
        enough = len(state.recent) == settling.ROUNDS
        return enough and settling.matches_recent_rounds(
            state, state.profile, settling.TOLERANCE / 2
        )

    def has_stalled(self, state: State, patience: int | None = None) -> bool:
        """Whether the last `patience` rounds have failed to cut the least loss by a tenth. The
        early rounds of an annealed search are too rough to count."""
        losses, patience = round_losses(state), patience or self.patience[state.domain.width > 1]
        early = len(losses) < self.annealing_rounds / 2 and not state.level
        if len(losses) <= patience or early or self.approaches(state):
            return False
        return min(losses[-patience:]) > 0.9 * min(losses[:-patience])

    def gives_up(self, state: State) -> bool:
        """Whether the search has stalled, and should leave the rest to others. An annealed search
        first uses up its rounds if figures still move, or if the auction is large. No other search
        could follow there, and the loss at rare values often falls late."""
        if not self.has_stalled(state):
            return False
        if len(round_losses(state)) >= self.annealing_rounds:
            return True
        return not is_large(state.domain, state.mechanism) and self.has_settled(state)

    def _wanted_loss(self, state: State) -> float:
        """The loss at which the certificate should meet the target, with what it adds."""
        own = (step for step in state.history if step.search == state.search)
        misses = sum(step.phase is Phase.VERIFY for step in own)
        # Before any miss this is the paper's 0.8 ε. The rest of this method is our addition.
        wanted = _INNER_FACTOR * _AFTER_A_MISS**misses * state.epsilon
        at_random = self.mends and state.mechanism.pricing == "bid" and state.domain.width > 1
        if self.has_stalled(state, None if at_random else _ROOM_PATIENCE):
            return wanted
        if state.best is None:
            room = state.epsilon * self.mends
        elif needs_room(state, state.best):
            room = state.epsilon
        else:
            room = _ROOM * (state.best.epsilon - state.best.epsilon_lower)
        return min(wanted, max(state.epsilon - room, _LEAST_AIM * loss_allowed(state)))


def round_losses(state: State) -> list[float]:
    """The losses that the rounds of the present search have measured since it last began."""
    return [step.loss for step in state.history[state.began :] if step.phase is not Phase.VERIFY]


def needs_room(state: State, certificate: Certificate) -> bool:
    """Whether the certified loss is too near the target to leave room for the wider margin that the
    requested confidence will add."""
    sampled = certificate.enclosed and certificate.sampling_error > 0
    near = certificate.epsilon_lower > _BEFORE_CONFIDENCE * state.epsilon
    asked = state.settings.certification.confidence is not None and not state.assuring
    return asked and sampled and near
