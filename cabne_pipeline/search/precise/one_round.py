"""What the precise searches share: one round finds the strategies, whatever they were before."""

import attrs

from cabne_pipeline.records.state import Response, State
from cabne_pipeline.records.strategy import Strategy
from cabne_pipeline.search.best_response.dampening import SelfDamped
from cabne_pipeline.search.rounds import measured
from cabne_pipeline.strategies.mirroring import mirrored


@attrs.frozen
class Solved:
    """An empty memory, which shows that the search and not a user's stage computed the round."""


class OneRound(SelfDamped):
    """A search that computes its strategies in one round. A subclass writes `strategies`."""

    memory_type = Solved

    def strategies(self, state: State) -> dict[str, Strategy]:
        """The strategies found, by bidder name, for at least the representatives."""
        raise NotImplementedError

    def respond(self, state: State, memory: Solved) -> Response:
        found = self.strategies(state)
        profile = mirrored(
            state.profile, state.links, {name: found[name] for name in state.leaders}
        )
        return attrs.evolve(measured(state, profile), memory=memory)
