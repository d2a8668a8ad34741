"""Replace the dampening stage: full steps at first, then ever smaller ones."""

import attrs

import cabne_pipeline as cabne


def cooling(state: cabne.State, response: cabne.Response) -> cabne.State:
    weight = cabne.FixedDampening(max(0.3, 0.8**state.iteration))
    cooler = attrs.evolve(state, settings=attrs.evolve(state.settings, dampening=weight))
    return attrs.evolve(cabne.dampen(cooler, response), settings=state.settings)


domain, mechanism = cabne.get_domain("llg"), cabne.get_mechanism("nearest-bid")
print(cabne.solve(domain, mechanism, epsilon=1e-4, stages=cabne.Stages(dampen=cooling)))
