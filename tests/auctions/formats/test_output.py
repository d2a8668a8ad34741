"""Every format in the commands, tables, plots and saved files; a procurement in its own words."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest

import cabne_pipeline as cabne
from tests.command import output_of, run

pytestmark = pytest.mark.usefixtures("in_tmp_path")

EXAMPLES = Path(__file__).parents[3] / "examples"
SALE_WORDS = ("revenue", "value ", "bid on", "bidding")
AUCTIONS = [
    ("procurement:step=0.1", "first-price"),
    ("split-award", "split-award"),
    ("multi-unit", "vcg"),
    ("multi-unit:units=3", "vcg"),
    ("synergy:bonus=0", "simultaneous"),
    ("single-item:budget=0.4", "second-price"),
    (str(EXAMPLES / "road-works.toml"), "second-price"),
]


def texts_of(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    return " ".join(each.get_text() for each in figure.findobj(lambda a: hasattr(a, "get_text")))


@pytest.mark.parametrize(("domain", "rule"), AUCTIONS, ids=lambda text: Path(text).name)
def test_from_solving_to_tables_and_back(domain, rule):
    shown = output_of(f"solve --epsilon 0.05 --out r.json --rule {rule}", domain) + output_of(
        "report r.json --samples 1024"
    )
    output_of("export r.json --out r.csv --losses l.csv")
    result = cabne.load("r.json")
    assert result.domain == cabne.get_domain(domain)
    assert cabne.as_profile(result.domain, "r.csv") == result.profile
    shown += repr(result) + Path("r.csv").read_text()[:60] + Path("l.csv").read_text()[:40]
    shown += texts_of(cabne.plot_strategies(result)) + texts_of(cabne.plot_loss(result))
    if result.domain.procurement:
        assert all(word in shown for word in ("buyer's cost", "price", "is paid", ",cost,loss"))
        shown = shown.replace("every value", "")
        assert not [word for word in SALE_WORDS if word in shown]
    else:
        assert "revenue" in shown
        assert "cost" not in shown


def test_one_auction():
    shown = output_of("outcome split-award --rule split-award --bids [[0.5,1],[0.5,1]]")
    assert "Buyer's cost: 1" in shown
    data = run("outcome synergy --rule simultaneous --bids [[1,0.2],0.4,0.5] --json").json
    assert (data["allocation"], data["revenue"]) == ([[1, 0, 0], [0], [1]], pytest.approx(0.6))
    assert "2×unit" in output_of("outcome multi-unit --rule uniform-price --bids [[1,0.9],[0.4,0]]")


def test_bids_that_are_not_allowed_are_refused():
    status, _, err = run("outcome multi-unit --rule vcg --bids [[0.1,0.9],[0,0]]")
    assert (status, "'B1' must come highest first" in err) == (2, True)


@pytest.mark.usefixtures("jobs_run_here")
def test_a_sweep_ranks_the_lowest_cost_first():
    study = 'domains = ["procurement:step=0.25", "single-item"]\nrules = ["vcg", "first-price"]'
    Path("study.toml").write_text(study)
    assert "buyer's cost" in output_of("sweep study.toml --jobs 1 --rank-by buyer_cost")
    with Path("results/ranking.csv").open(encoding="utf-8-sig") as file:
        first, second, *sales = csv.DictReader(file)
    assert float(first["buyer_cost"]) < float(second["buyer_cost"])
    assert (first["revenue"], sales[0]["buyer_cost"]) == ("", "")
    assert "revenue or buyer's cost" in texts_of(cabne.plot_sweep("results", rank_by="revenue"))


def test_a_table_of_costs_and_prices(tmp_path):
    (tmp_path / "t.csv").write_text("Cost,Price\n0,0.5\n1,1\n")
    profile = cabne.as_profile(cabne.get_domain("procurement"), tmp_path / "t.csv")
    assert profile["B2"]([0.5]).item() == 0.75
    # In a sale, such a column is the user's own.
    (tmp_path / "t.csv").write_text("value,bid,price\n0,0,7\n1,0.5,7\n")
    assert cabne.as_profile(cabne.get_domain("single-item"), tmp_path / "t.csv")["B1"]([1]) == 0.5


def test_a_table_may_leave_out_values_that_are_not_in_order(tmp_path):
    rows = [f"{a},{b},{a},{b / 2}" for a in (0, 0.5, 1) for b in (0, 0.5, 1) if b <= a]
    (tmp_path / "t.csv").write_text("\n".join(["v1,v2,b1,b2", *rows]))
    strategy = cabne.as_profile(cabne.get_domain("multi-unit"), tmp_path / "t.csv")["B1"]
    np.testing.assert_allclose(strategy([[0.75, 0.25]]), [[0.75, 0.125]])
