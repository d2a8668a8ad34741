"""The gradient search, and when a run without an explicit ε counts as converged."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from reference.domains import like_items
from tests.small_auctions import higher_of_two

FIRST_PRICE, UNIT = cabne.get_mechanism("first-price"), cabne.prior()
PAIR = cabne.get_domain("single-item")


def private_and_common(names):
    """The model of Goeree and Offerman, whose revenue is known in closed form."""
    share = 1 / len(names)
    worth = {"value_names": ["t", "c"], "worth": [f"t + {share}*c + {share}*others.c"]}
    return cabne.Domain([cabne.Bidder(name, [["x"]], UNIT, **worth) for name in names])


@pytest.mark.parametrize(
    ("domain", "revenue"),
    [(private_and_common("abc"), 0.975), (like_items(3, 2), 1 / 2)],
    ids=["private and common", "like items"],
)
def test_a_converged_run_has_the_right_revenue(domain, revenue):
    """On this seed, undamped steps let the first revenue rest at the turning point of a swing."""
    result = cabne.solve(domain, FIRST_PRICE, seed=402)
    assert (result.status, result.history[-1].search) == ("converged", "gradient")
    assert cabne.report(result).revenue == pytest.approx(revenue, rel=0.003)


@pytest.mark.filterwarnings("ignore:ε .* is large against")
def test_bids_that_seldom_win_come_right_among_five_bidders():
    result = cabne.solve(private_and_common("abcde"), FIRST_PRICE, seed=400)
    assert cabne.report(result).revenue == pytest.approx(1.1524, rel=0.003)


def rounds_of(domain, rule, seed, count):
    """The responses of the gradient search's first rounds."""
    state, responses = cabne.initialize(domain, rule, search="gradient", seed=seed), []
    for _ in range(count):
        responses.append(cabne.best_respond(state))
        state = cabne.dampen(state, responses[-1])
        state = attrs.evolve(cabne.converge_check(state, responses[-1]), phase=cabne.Phase.INNER)
    return responses


@pytest.mark.parametrize(("items", "seed", "rounds"), [(3, 401, 10), (8, 7, 12)])
def test_like_items_bring_the_revenue_of_the_highest_losing_value(items, seed, rounds):
    """A bidder's bids tie, and with one bidder too many, the higher values bid nearly alike."""
    domain = like_items(items + 1, items)
    profile = rounds_of(domain, FIRST_PRICE, seed, rounds)[-1].profile
    revenue = cabne.report(domain, FIRST_PRICE, profile, samples=2**12).revenue
    assert revenue == pytest.approx(items / (items + 2), rel=0.004)


def test_no_ripples_grow_in_a_strategy_with_two_bids():
    """The loss of one round is noisy, so the mean over three rounds and three seeds counts."""
    domain, rule = cabne.get_domain("multi-unit", bidders=3), cabne.get_mechanism("discriminatory")
    losses = [each.loss for seed in range(3) for each in rounds_of(domain, rule, seed, 9)[6:]]
    assert np.mean(losses) < 0.9 * cabne.initialize(domain, rule).epsilon


def test_small_bidders_settle_although_the_target_is_set_by_a_large_one():
    locals_ = cabne.get_domain("llg").bidders[:2]
    domain = cabne.Domain([*locals_, cabne.Bidder("G", [["A", "B"]], cabne.prior(high=20))])
    result = cabne.solve(domain, cabne.get_mechanism("nearest-bid"))
    assert result.status == "converged"
    assert cabne.report(result).revenue_ratio == pytest.approx(0.628, abs=0.002)


def test_it_needs_only_the_outcome_of_a_rule():
    def half_and_half(domain, bids):
        wins = higher_of_two(bids)
        return wins, wins[:, :, 0] * (bids[:, 0] + bids[:, 1]) / 2

    rule = cabne.Mechanism("mean-price", half_and_half, anonymous=True)
    result = cabne.solve(PAIR, rule, search="gradient", epsilon=4e-3)
    assert result.status == "converged"
    values = np.array([0.3, 0.6, 0.9])
    assert result.profile["B1"](values)[:, 0] == pytest.approx(2 / 3 * values, abs=0.015)


def test_a_seed_gives_one_result_on_any_number_of_threads():
    def solved(seed, threads):
        asked = {"seed": seed, "workers": cabne.Threads(threads), "max_iterations": 2}
        return cabne.solve(like_items(3, 2), FIRST_PRICE, search="gradient", **asked).profile

    assert solved(0, 1) == solved(0, 2) != solved(1, 1)


def test_bids_far_from_the_start_are_reached():
    """The strong bidder must shade by eighty times the spread of his values. On the way, his loss
    is small once by luck, and the rounds after that must not count as a stall."""
    priors = cabne.prior(low=9, high=9.1), UNIT
    domain = cabne.Domain(cabne.Bidder(n, [["x"]], p) for n, p in zip("ab", priors, strict=True))
    result = cabne.solve(domain, FIRST_PRICE, search="gradient", fixed=["b"], epsilon=0.01)
    assert result.profile["a"]([9.05])[0, 0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("epsilon", "phase"), [(None, "inner"), (1e-3, "verify")])
def test_only_an_explicit_epsilon_ends_a_search_whose_revenue_still_moves(epsilon, phase):
    state = cabne.initialize(PAIR, FIRST_PRICE, search="gradient", epsilon=epsilon)
    for slope in (0.52, 0.51, 0.5):
        line = cabne.PiecewiseLinear([[0, 1]], [[0], [slope]])
        state = attrs.evolve(state, profile=state.profile.replace({"B1": line, "B2": line}))
        response = cabne.Response({"B1": cabne.Reply(line, line, [1e-4])}, state.profile)
        state = cabne.converge_check(state, response)
    assert state.phase == phase


def test_figures_that_move_despite_a_small_epsilon_get_one_more_turn():
    state = cabne.initialize(PAIR, FIRST_PRICE, search="gradient")
    lines = [cabne.PiecewiseLinear([[0, 1]], [[0], [slope]]) for slope in (0.52, 0.51, 0.5)]
    recent = tuple(cabne.as_profile(PAIR, line) for line in lines)
    state = attrs.evolve(state, profile=recent[-1], recent=recent, phase=cabne.Phase.VERIFY)
    certificate = cabne.certify(PAIR, FIRST_PRICE, state.profile)
    again = cabne.converge_check(state, certificate)
    assert (again.phase, again.level) == ("inner", 1)
    result = cabne.converge_check(attrs.evolve(state, level=1), certificate).result
    assert result.status == "stalled"
    assert "have not settled" in result.reason


@pytest.mark.parametrize(("units", "rounds"), [(2, 8), (12, 16)])
def test_a_stalled_search_uses_up_its_rounds_only_if_no_other_could_follow(units, rounds):
    domain, rule = (
        cabne.get_domain("multi-unit", units=units),
        cabne.get_mechanism("discriminatory"),
    )
    state = cabne.initialize(domain, rule, search="gradient", epsilon=0.01)
    reply = cabne.Reply(state.profile["B1"], state.profile["B1"], [0.1])
    while state.phase == "inner":
        state = cabne.converge_check(state, cabne.Response({"B1": reply}, state.profile))
    assert state.iteration == rounds


def test_a_run_that_is_cut_short_before_it_has_settled_is_not_converged():
    result = cabne.solve(
        PAIR, FIRST_PRICE, start=lambda v: 0.51 * v, search="best-response", max_iterations=1
    )
    assert result.status == "iteration-limit"
    assert cabne.report(result).revenue_error > 0.002
