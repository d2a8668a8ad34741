"""The driver: phases, budgets, repeatability and limits."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from reference.domains import like_items

LLG, PROXY = cabne.get_domain("llg"), cabne.get_mechanism("proxy")


def phases_given(losses):
    """The phase after each of a run of rounds whose largest losses are these multiples of ε."""
    state, phases = cabne.initialize(LLG, PROXY, epsilon=1.0), []
    response = cabne.best_respond(state)
    for loss in losses:
        reply = attrs.evolve(response.replies["L1"], losses=[loss])
        state = cabne.converge_check(state, attrs.evolve(response, replies={"L1": reply}))
        phases.append(state.phase)
    return phases


def test_the_inner_loop_must_reach_four_fifths_of_the_target():
    assert phases_given([0.81, 0.8, 1.0]) == ["inner", "outer", "verify"]


def test_a_failed_gate_costs_two_more_inner_rounds():
    assert phases_given([0.5, 1.1, 0.5, 0.5]) == ["outer", "inner", "inner", "outer"]


@pytest.mark.parametrize(
    ("domain", "rule", "asked"),
    [
        ("llg", "proxy", {"epsilon": 1e-5}),
        ("llllgg", "first-price", {"epsilon": 0.04, "max_iterations": 2}),
    ],
)
def test_the_seed_decides_the_result_and_the_thread_count_does_not(domain, rule, asked):
    problem = cabne.get_domain(domain), cabne.get_mechanism(rule)
    one, three, other = (
        cabne.solve(*problem, seed=seed, workers=cabne.Threads(threads), **asked)
        for seed, threads in ((0, 1), (0, 3), (1, 1))
    )
    assert one == three
    assert one.profile != other.profile


def test_progress_sees_every_state_and_any_of_them_resumes_to_the_same_result():
    states, problem = [], (LLG, cabne.get_mechanism("nearest-bid"))
    result = cabne.solve(*problem, search="dual-averaging", epsilon=1e-4, progress=states.append)
    assert len(states) == len(result.history) > 2
    assert all(cabne.resume(state) == result for state in states)


def test_a_missed_certificate_is_refined():
    coarse = cabne.CertifySettings(cells=8)
    result = cabne.solve(LLG, PROXY, epsilon=1e-4, certification=coarse)
    verified = [step.loss for step in result.history if step.phase == "verify"]
    assert verified[0] > 1e-4 >= result.certificate.epsilon == min(verified)


def test_a_fixed_bidder_keeps_his_strategy():
    start = {"L1": "truthful", "L2": lambda v: v / 2, "G": "truthful"}
    result = cabne.solve(LLG, PROXY, epsilon=1e-4, start=start, fixed=["L2"])
    assert result.status == "converged"
    assert result.profile["L2"]([0.6])[0, 0] == 0.3


def test_at_a_fine_target_cells_move_before_the_first_certificate():
    problem = cabne.get_domain("llllgg"), cabne.get_mechanism("first-price")
    state = next(cabne.iterate(cabne.initialize(*problem, epsilon=0.004)))
    reply = cabne.Reply(state.profile["L1"], state.profile["L1"], [0.001])
    while (state.search, state.phase) == ("gradient", "inner"):
        state = cabne.converge_check(state, cabne.Response({"L1": reply}, state.profile))
    assert (state.search, state.phase) == ("cells", "inner")
    assert isinstance(state.profile["L1"], cabne.PiecewiseConstant)


def test_adaptive_points_gather_at_a_kink_on_each_axis():
    def respond(values):
        return np.abs(values - [0.3, 0.8])

    axes = cabne.AdaptivePoints()(respond, np.zeros(2), np.ones(2), 24)
    assert [np.abs(a - kink).min() < 0.004 for a, kink in zip(axes, (0.3, 0.8), strict=True)] == [
        True
    ] * 2


def crowd(bidders, bundles):
    return cabne.Domain(
        cabne.Bidder(f"B{k}", [[f"{k}-{j}"] for j in range(bundles)], cabne.prior())
        for k in range(bidders)
    )


@pytest.mark.parametrize(
    ("domain", "overrides", "message"),
    [
        (crowd(2, 17), {}, "17 values; the limit is 16"),
        (crowd(30, 1), {}, "allocations; the limit is 20,000"),
        (crowd(15, 1), {}, "allocations; the limit is 20,000"),
        (crowd(2, 2), {"control_points": 2000}, "4,000,000 points; the limit is"),
        (LLG, {"epsilon": 0}, "epsilon must be greater than 0"),
        (LLG, {"workers": 2}, "workers must be Threads"),
        (LLG, {"epsilom": 1}, "did you mean 'epsilon'"),
        (LLG, {"fixed": ["L3"]}, "no bidder is named 'L3'"),
    ],
)
def test_bad_problems_are_refused_with_the_cause(domain, overrides, message):
    with pytest.raises(cabne.InputError, match=message):
        cabne.solve(domain, PROXY, **overrides)


def after_a_miss(history=(), epsilon=0.02):
    """A search of LLLLGG whose certificate has just missed the target."""
    problem = cabne.get_domain("llllgg"), cabne.get_mechanism("first-price")
    coarse = cabne.CertifySettings(cells=6, samples=2**12)
    state = cabne.initialize(*problem, epsilon=epsilon, certification=coarse, samples=2**12)
    state = attrs.evolve(state, phase=cabne.Phase.VERIFY, history=history)
    profile = cabne.convert_to_piecewise_constant(state)
    return cabne.converge_check(state, cabne.certify(*problem, profile, state.certification))


def test_cells_spread_upwards_only_at_a_fine_target_and_not_after_dual_averaging():
    (first,) = next(cabne.iterate(cabne.initialize(LLG, PROXY))).history
    averaged = attrs.evolve(first, iteration=1, search="dual-averaging", loss=1.0)
    spread, nearest = (cabne.best_respond(after_a_miss(each, 0.004)) for each in ((), (averaged,)))
    assert (spread.memory.spread, nearest.memory.spread) == (True, False)
    assert not after_a_miss().memory.spread
    assert spread.replies["G1"].best.bids.mean() > nearest.replies["G1"].best.bids.mean()


@pytest.mark.parametrize(("added", "phase"), [(0.0, "verify"), (0.2, "inner")])
def test_after_a_miss_the_search_leaves_room_for_what_the_certificate_adds(added, phase):
    state = after_a_miss()
    best = attrs.evolve(state.best, epsilon_lower=state.best.epsilon - added * state.epsilon)
    reply = cabne.Reply(state.profile["L1"], state.profile["L1"], [0.7 * state.epsilon])
    response = cabne.Response({"L1": reply}, state.profile)
    assert cabne.converge_check(attrs.evolve(state, best=best), response).phase == phase


def test_a_start_that_is_overridden_is_noted():
    assert "replaces the start of G" in str(cabne.solve(LLG, PROXY, start=lambda v: v / 2))
    assert not cabne.solve(LLG, PROXY).notes
    item = cabne.get_domain("single-item"), cabne.get_mechanism("first-price")
    assert "whatever the start" in str(cabne.solve(*item, start=np.square))
    assert "ignores the start" in str(cabne.solve(*item, start=np.square, search="shooting"))


@pytest.mark.parametrize("items", [1, 5])
def test_equal_starting_functions_keep_the_symmetry(items):
    domain, rule = like_items(3, items), cabne.get_mechanism("first-price")
    shares = zip(domain.names, (0.5, 0.5, 0.6), strict=True)
    start = {name: lambda v, share=share: share * np.tile(v, items) for name, share in shares}
    assert cabne.initialize(domain, rule, start=start).leaders == ("bidder 0", "bidder 2")
