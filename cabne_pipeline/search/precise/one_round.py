"""What the precise searches share: one round finds the strategies, whatever they were before."""

import attrs

from cabne_pipeline.records.state import Response, State
from cabne_pipeline.records.strategy import Strategy
from cabne_pipeline.search.best_response.dampening import SelfDamped
from cabne_pipeline.search.precise.reflection import plain_sale, through_a_plain_sale
from cabne_pipeline.search.rounds import measured
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.strategies.mirroring import mirrored


@attrs.frozen
class Solved:
    """An empty memory, which shows that the search and not a user's stage computed the round."""


class OneRound(SelfDamped):
    """A search that computes its strategies in one round, and for a plain sale where the auction
    has an equivalent one. A subclass writes `unmet_condition` and `strategies`."""

    memory_type = Solved

    def unmet_condition(self, state: State) -> str | None:
        """What the search needs and the auction lacks, in words, or None."""
        raise NotImplementedError

    def strategies(self, state: State) -> dict[str, Strategy]:
        """The strategies found, by bidder name, for at least the representatives."""
        raise NotImplementedError

    def obstacle(self, state: State) -> str | None:
        needs = self.unmet_condition(plain_sale(state))
        if not needs and any(bidder.budget for bidder in state.domain.bidders):
            needs = "budgets that do not bind" if self._overspends(state) else None
        return needs and f"the {self.name} search needs {needs}; use search 'auto'"

    def _overspends(self, state: State) -> bool:
        found = through_a_plain_sale(state, self.strategies)
        bidders = (each for each in state.domain.bidders if each.name in found)
        return any(bid_pool(b, found[b.name]).max() > b.allowed.highest for b in bidders)

    def respond(self, state: State, memory: Solved) -> Response:
        profile = mirrored(state.profile, state.links, through_a_plain_sale(state, self.strategies))
        return attrs.evolve(measured(state, profile), memory=memory)
