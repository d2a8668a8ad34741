"""Finding mixed equilibria, and taking them in and out."""

import json

import numpy as np
import pytest

import cabne_pipeline as cabne
from reference.mixed import FIRST_PRICE, alike, discrete, drawn, known_values
from reference.single_item import auction
from tests.command import output_of

PAIR = auction(*[discrete([1, 2])] * 2)
DRAWS = (np.arange(1000) + 0.5) / 1000
TOML = "".join(
    f'''[[bidder]]
name = "{name}"
bundles = [["item"]]
values = {{ distribution = "discrete", values = [1, 2], weights = [0.5, 0.5] }}
'''
    for name in ("B1", "B2")
)


@pytest.fixture(scope="module")
def result():
    return cabne.solve(PAIR, FIRST_PRICE, mixed=True)


def equilibrium(value, draw):
    return 1.0 if value < 2 else 2 - 1 / (1 + draw)


@pytest.mark.parametrize(("count", "low"), [(2, 0.5), (4, 0.3)])
def test_the_high_value_mixes_as_the_textbook_says(count, low):
    domain, rule, revenue = alike([1, 3], [low, 1 - low], count)
    found = cabne.solve(domain, rule, mixed=True)
    bids = found.profile["B1"](np.full(1000, 3), DRAWS)[:, 0]
    exact = 3 - 2 / (1 + DRAWS * (1 - low) / low) ** (count - 1)
    assert (found.status, found.certificate.kind) == ("converged", "bound")
    assert bids == pytest.approx(exact, abs=2e-3)
    assert found.profile["B1"]([1]) == 1
    assert cabne.report(found).revenue == pytest.approx(revenue, rel=1e-3)


def test_the_weaker_bidder_often_stays_out_of_all_pay():
    found = cabne.solve(*known_values(2, 1)[:2], mixed=True, epsilon=0.01)
    assert found.status == "converged"
    assert found.profile["B1"](np.full(1000, 2), DRAWS)[:, 0] == pytest.approx(DRAWS, abs=0.01)
    weak = found.profile["B2"](np.ones(1000), DRAWS)[:, 0]
    assert weak == pytest.approx(np.maximum(2 * DRAWS - 1, 0), abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_random_discrete_priors_earn_the_second_highest_value(seed):
    domain, rule, revenue = drawn(seed)
    found = cabne.solve(domain, rule, mixed=True)
    assert found.certificate.epsilon <= 1e-3 * domain.scale
    assert cabne.report(found).revenue == pytest.approx(revenue, rel=1e-3)


@pytest.mark.parametrize(
    "priors",
    [
        [discrete([1, 3, 4]), discrete([0, 2, 5], [3, 1, 1]), discrete([2])],
        [discrete([1]), cabne.prior()],
        [cabne.prior("sample", values=[0, 0.5, 0.5, 0.5, 1])] * 2,
    ],
    ids=["unequal atoms", "a known value", "an atom in a continuum"],
)
@pytest.mark.parametrize("reserve", [0, 0.5])
def test_other_priors_with_atoms_converge(priors, reserve):
    rule = cabne.get_mechanism("first-price", reserve=reserve)
    assert cabne.solve(auction(*priors), rule, mixed=True).status == "converged"


@pytest.mark.parametrize("bundles", [[["A"]], [["A"], ["B"]]], ids=["one bid", "two bids"])
def test_dual_averaging_mixes_too(bundles):
    domain = cabne.Domain([cabne.Bidder(name, bundles, discrete([1, 2])) for name in "XYZ"])
    found = cabne.solve(domain, FIRST_PRICE, mixed=True, search="dual-averaging", max_iterations=1)
    assert isinstance(found.profile["X"], cabne.Mixed)
    assert found.certificate.epsilon < 0.05


def test_without_mixing_a_stall_on_atoms_is_short_and_names_the_option():
    found = cabne.solve(PAIR, FIRST_PRICE)
    assert found.status == "stalled"
    assert "mixed=True" in found.reason
    assert not any("grids and samples grow" in note for note in found.notes)


def test_it_is_saved_exported_and_started_from(result, tmp_path):
    cabne.save(result, tmp_path / "mixed.json")
    cabne.export_profile(result, tmp_path / "mixed.csv")
    assert cabne.load(tmp_path / "mixed.json") == result
    assert cabne.as_profile(PAIR, tmp_path / "mixed.csv") == result.profile
    assert cabne.solve(PAIR, FIRST_PRICE, mixed=True, start=result).status == "converged"
    answered = cabne.solve(PAIR, FIRST_PRICE, start=result, fixed="B2", epsilon=1e-3)
    assert answered.certificate.epsilon < 1e-3


@pytest.mark.parametrize(
    "function",
    [equilibrium, lambda values, draws: np.where(values < 2, 1, 2 - 1 / (1 + draws[:, None]))],
    ids=["numbers", "arrays"],
)
def test_a_function_of_value_and_draw_is_certified(function):
    assert cabne.certify(PAIR, FIRST_PRICE, function).epsilon < 1e-4


def test_a_table_mixes_where_a_value_has_several_bids(tmp_path):
    path = tmp_path / "bids.csv"
    path.write_text("value;bid;Probability\n2;1,25;0,25\n1;1;1\n2;1,5;0,75\n")
    strategy = cabne.as_profile(PAIR, path)["B1"]
    assert strategy([1, 2, 2], [0.9, 0.2, 0.3]).ravel().tolist() == [1, 1.25, 1.5]
    path.write_text("value,bid,probability\n1,1,low\n2,1.5,high\n")
    assert isinstance(cabne.as_profile(PAIR, path)["B1"], cabne.PiecewiseLinear)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("value,bid,probability\n1,1,1\n2,1.2,0.5\n2,1.4,0.4\n", r"value \[2.0\] sum to 0.9"),
        (
            "value,bid,probability\n1,1,1\n2,1.2,\n2,1.4,1\n",
            "line 3, column 'probability' is empty",
        ),
        ("value,bid\n1,1\n2,1.2\n2,1.4\n", "needs a 'probability' column"),
        ("value,bid,interpolation\n1,1,mixed\n", "needs a 'probability' column"),
    ],
)
def test_a_bad_table_is_refused(text, message, tmp_path):
    (tmp_path / "bids.csv").write_text(text)
    with pytest.raises(cabne.InputError, match=message):
        cabne.as_profile(PAIR, tmp_path / "bids.csv")


def test_only_a_mixed_value_needs_draws(result):
    assert cabne.truthful(PAIR)["B1"]([2], [0.3]) == 2
    with pytest.raises(cabne.InputError, match="needs draws"):
        result.profile["B1"]([1, 2])
    with pytest.raises(cabne.InputError, match="from 0 to 1"):
        result.profile["B1"]([2], [1.5])


def test_the_plot_shows_each_values_distribution(result):
    lines = {
        line.get_label(): line.get_xydata() for line in cabne.plot_strategies(result).axes[0].lines
    }
    assert lines["value 2"][[0, -1]].ravel() == pytest.approx([1, 0, 1.5, 1], abs=1e-3)
    losses = cabne.plot_loss(result).axes[0].lines[0]
    assert (losses.get_xdata().tolist(), losses.get_linestyle()) == ([1, 2], "None")


@pytest.mark.usefixtures("in_tmp_path")
def test_the_command_mixes(tmp_path):
    (tmp_path / "pair.toml").write_text(TOML)
    assert "greatest" in output_of("solve pair.toml --rule first-price --mixed --out pair.json")
    certificate = json.loads(output_of("certify pair.json --proof --json"))["certificate"]
    assert (certificate["kind"], certificate["profile"]["B1"]["type"]) == ("proof", "mixed")
