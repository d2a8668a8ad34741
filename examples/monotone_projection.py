"""Insert a stage between rounds, which keeps every strategy from falling."""

import attrs
from scipy.optimize import isotonic_regression

import cabne_pipeline as cabne


def dampen_and_project(state: cabne.State, response: cabne.Response) -> cabne.State:
    state = cabne.dampen(state, response)
    rising = {
        name: attrs.evolve(strategy, bids=isotonic_regression(strategy.bids[:, 0]).x[:, None])
        for name, strategy in state.profile.items()
        if isinstance(strategy, cabne.PiecewiseLinear)
    }
    return attrs.evolve(state, profile=state.profile.replace(rising))


domain, mechanism = cabne.get_domain("llg"), cabne.get_mechanism("first-price")
print(cabne.solve(domain, mechanism, epsilon=0.01, stages=cabne.Stages(dampen=dampen_and_project)))
