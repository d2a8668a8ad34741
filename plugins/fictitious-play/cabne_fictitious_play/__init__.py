"""Fictitious play: each bidder best responds to all of the others' past strategies alike."""

import attrs
import numpy as np

import cabne_pipeline as cabne


@attrs.frozen(eq=False)
class Past:
    utilities: dict[str, np.ndarray] = attrs.field(factory=dict)  # (values, bids), summed


class FictitiousPlay(cabne.Search):
    """Best responses to the opponents' past play, for bidders with one bundle."""

    name, memory_type = "fictitious-play", Past

    def obstacle(self, state: cabne.State) -> str | None:
        return "fictitious play needs one bundle a bidder" if state.domain.width > 1 else None

    def respond(self, state: cabne.State, memory: Past) -> cabne.Response:
        replies, totals = {}, {}
        for name in state.leaders:
            bidder = state.domain.bidders[state.domain.index(name)]
            values = np.unique(np.linspace(bidder.low, bidder.high, 65))
            bids, played = np.linspace(0, bidder.high[0], 513), state.profile[name](values)
            offers = np.column_stack([played, np.tile(bids, (len(values), 1))])
            rows = np.repeat(values, offers.shape[1]), offers.ravel()
            now = cabne.expected_utility(state.domain, state.mechanism, state.profile, name, *rows)
            now = now.reshape(offers.shape)
            totals[name] = memory.utilities.get(name, 0) + now[:, 1:]
            current = cabne.PiecewiseLinear([values], played)
            best = cabne.PiecewiseLinear([values], bids[totals[name].argmax(axis=1), None])
            replies[name] = cabne.Reply(current, best, now.max(axis=1) - now[:, 0])
        return cabne.Response(replies, state.profile, Past(totals))

    def update(self, state: cabne.State, response: cabne.Response) -> dict[str, object]:
        return {name: reply.best for name, reply in response.replies.items()}
