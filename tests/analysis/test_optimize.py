"""Finding the best value of a rule's parameter."""

import pytest

import cabne_pipeline as cabne

PAIR = cabne.get_domain("single-item")


@pytest.mark.parametrize(("rule", "ends"), [("first-price", (0, 0.9)), ("vcg", (0.13, 1))])
def test_the_best_reserve_is_a_half(rule, ends):
    solved = []
    best = cabne.optimize(PAIR, rule, reserve=ends, progress=solved.append)
    low, high = best.as_good_as_best
    assert (best.parameters["reserve"], best.report.revenue) == pytest.approx(
        (0.5, 5 / 12), rel=5e-3
    )
    assert best.result.mechanism.reserve == best.parameters["reserve"]
    assert 0.47 < low < 0.4999 < 0.5001 < high < 0.53
    assert len(solved) == len(best.to_rows()) == len(best.curve)
    assert cabne.plot_optimum(best).axes[0].get_xlabel() == "reserve"


def test_a_peak_at_an_atom_is_not_smoothed_away():
    values = cabne.prior("discrete", values=[1, 2, 3])
    domain = cabne.Domain([cabne.Bidder(name, [["x"]], values) for name in "ab"])
    best = cabne.optimize(domain, "vcg", reserve=(0, 2.7))
    assert 1.99 < best.parameters["reserve"] <= 2


def test_a_failure_to_buy_costs_the_cap():
    """A buyer who would pay 1 elsewhere does best to offer at most 1/2, as a seller does."""
    best = cabne.optimize(cabne.get_domain("procurement"), "vcg", cap=(0.2, 1))
    assert (best.objective, best.result.domain.cap) == ("buyer_cost", pytest.approx(0.5, rel=5e-3))
    assert best.best.value == pytest.approx(7 / 12, rel=1e-3)


def test_a_range_may_stand_in_a_table():
    best = cabne.optimize(PAIR, "vcg", credits={"B1": (0.1, 0.5)}, objective="efficiency", points=3)
    assert (best.parameter, best.parameters) == ("credits.B1", {"credits": {"B1": 0.1}})
    assert "end of the range" in best.notes[0]


def test_a_parameter_that_changes_nothing_is_as_good_everywhere():
    best = cabne.optimize(
        cabne.get_domain("single-item", low=1, high=2), "vcg", reserve=(0, 1), points=3
    )
    assert best.as_good_as_best == (0, 1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reserve": 0.5}, "give one parameter as a range"),
        ({"reserve": (0, 1), "credits": {"B1": (0, 0.5)}}, "not reserve and credits.B1"),
        ({"reserve": (1, 0)}, "must rise"),
        ({"credits": {"B1": (0, 1)}}, "must be between 0 and"),
        ({"reserv": (0, 1)}, "unexpected keyword argument 'reserv'"),
        ({"reserve": (0, 1), "objective": "buyer_cost"}, "is a sale"),
    ],
)
def test_bad_requests_fail_before_any_solve(keywords, message):
    with pytest.raises(cabne.InputError, match=message):
        cabne.optimize(PAIR, "vcg", progress=pytest.fail, **keywords)


def test_a_rule_of_ones_own_is_not_taken_for_its_built_in_namesake():
    mine = cabne.Mechanism("vcg", cabne.get_mechanism("first-price").outcome)
    with pytest.raises(cabne.InputError, match="cannot be built again"):
        cabne.optimize(PAIR, mine, reserve=(0, 1))
