"""Write the best-response stage yourself: here, on control points that crowd at low values."""

import numpy as np

import cabne_pipeline as cabne


def best_respond(state: cabne.State) -> cabne.Response:
    replies = {}
    for name in state.leaders:
        bidder = state.domain.bidders[state.domain.index(name)]
        values = bidder.low + (bidder.high - bidder.low) * np.linspace(0, 1, 41) ** 2
        problem = state.domain, state.mechanism, state.profile, name
        played, best = state.profile[name](values), cabne.best_response(*problem, values)
        losses = cabne.expected_utility(*problem, values, best)
        losses -= cabne.expected_utility(*problem, values, played)
        replies[name] = cabne.Reply(
            current=cabne.PiecewiseLinear([values], played),
            best=cabne.PiecewiseLinear([values], best),
            losses=losses,
        )
    return cabne.Response(replies, state.profile)


domain, mechanism = cabne.get_domain("llg"), cabne.get_mechanism("vcg-nearest")
result = cabne.solve(
    domain, mechanism, epsilon=1e-4, stages=cabne.Stages(best_respond=best_respond)
)
print(result)
assert result.status == "converged"
