"""The opponents' bids given one's own values, where these say something about them."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.values import correlation as draws


@attrs.frozen(eq=False)
class Given:
    """Builds the scenarios of opposing bids conditional on the bidder's own values.

    Under a mixture, this is the case in which the bidder's *partners* share the same quantiles,
    while the remaining opponents are independent.
    """

    opponents: Opponents
    _points: dict[int, Floats] = attrs.field(factory=dict, init=False)

    @cached_property
    def _independent(self) -> Opponents | None:
        """The independent opponents, or None unless the own values fix the partners' bids."""
        partners, sampling = self.opponents.partners, self.opponents.sampling
        sampling = attrs.evolve(sampling, samples=sampling.independent_samples or sampling.samples)
        return (
            attrs.evolve(self.opponents, sampling=sampling, absent=partners) if partners else None
        )

    @property
    def sampled(self) -> bool:
        return self._independent is None or self._independent.exact_terms is None

    @property
    def filled_blocks(self) -> int:
        return (
            self._independent.filled_blocks if self._independent else self.opponents.sampling.blocks
        )

    @property
    def terms(self) -> int:
        drawn = self._independent or self.opponents
        return drawn.exact_terms or drawn.sampling.samples

    def scenarios(self, block: int, values: Floats) -> Scenarios:
        """One block of scenarios, with a group for each of the (q, d) own values."""
        opponents = self.opponents
        domain, own = opponents.domain, opponents.problem.own
        if opponents.sampling.draws_values:
            return opponents.from_sampler(block, list(values))
        if self._independent is None:
            if block not in self._points:
                self._points[block] = opponents.points_given_values(block)
            return opponents.given(block, values, self._points[block])
        shared = self._independent.shared(block)
        bids = np.repeat(shared.bids, len(values), axis=0)
        for index in opponents.partners:
            partner, strategy = opponents.problem.others[index]
            made = strategy(draws.partner_values(domain.bidders[own], partner, values))
            bids[:, :, index, : made.shape[1]] = partner.allowed.nearest(made)[:, None]
        weights, global_bidder = (
            np.repeat(shared.weights, len(values), axis=0),
            shared.global_bidder,
        )
        if global_bidder is not None and global_bidder.quantiles is not None:
            global_bidder = attrs.evolve(
                global_bidder, quantiles=np.broadcast_to(global_bidder.quantiles, weights.shape)
            )
        return Scenarios(bids, weights, global_bidder)
