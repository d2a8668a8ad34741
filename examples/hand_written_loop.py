"""The driver's loop, written out with the six stages. It gives the same result as `solve`."""

import cabne_pipeline as cabne

domain, mechanism = cabne.get_domain("llg"), cabne.get_mechanism("proxy")

state = cabne.initialize(domain, mechanism, epsilon=1e-4)
while state.phase != cabne.Phase.DONE:
    if state.phase == cabne.Phase.VERIFY:
        profile = cabne.convert_to_piecewise_constant(state)
        certificate = cabne.certify(domain, mechanism, profile, state.certification)
        state = cabne.converge_check(state, certificate)
    else:
        response = cabne.best_respond(state)
        state = cabne.converge_check(cabne.dampen(state, response), response)
    print(state)

assert state.result == cabne.solve(domain, mechanism, epsilon=1e-4)
