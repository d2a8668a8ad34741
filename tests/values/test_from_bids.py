"""Recovering values and costs from first-price bids."""

import numpy as np
import pytest

import cabne_pipeline as cabne

SHARES = np.random.default_rng(0).random(2000)


def revenue(values, bidders, procurement=False):
    prior = cabne.prior("sample", values=values)
    alike = [cabne.Bidder(f"B{k}", [["x"]], prior) for k in range(bidders)]
    result = cabne.solve(
        cabne.Domain(alike, procurement=procurement), cabne.get_mechanism("first-price")
    )
    assert result.status == "converged"
    return cabne.report(result).revenue


@pytest.mark.parametrize("alpha", [1, 2])
def test_values_and_the_revenue_are_recovered(alpha):
    truth = SHARES ** (1 / alpha)
    share = 3 * alpha / (3 * alpha + 1)
    values = cabne.values_from_bids(share * truth, bidders=4)
    assert np.abs(values - truth).max() < 0.04
    assert revenue(values, 4) == pytest.approx(share * 4 * alpha / (4 * alpha + 1), rel=0.01)


def test_costs_are_recovered_from_rounded_prices_in_tenders_of_two_sizes():
    truth, bidders = 100 + 100 * SHARES, np.resize([2, 5], 2000)
    costs = cabne.values_from_bids(
        (truth + (200 - truth) / bidders).round(), bidders, procurement=True
    )
    assert np.abs(costs - truth).mean() < 2
    assert revenue(costs, 3, procurement=True) == pytest.approx(150, rel=0.01)


@pytest.mark.parametrize(
    ("bids", "keywords", "message"),
    [
        (SHARES[:20], {}, "too few bids from auctions with 3 bidders: there are 20"),
        (SHARES.round(), {}, "of 2 different amounts"),
        (SHARES + (SHARES > 0.5), {}, "contradict a first-price equilibrium: a bid near"),
        (SHARES, {"procurement": True}, "needs a negative cost"),
        (np.append(SHARES, np.nan), {}, r"bids\[2000\] is nan"),
        (SHARES, {"bidders": 1}, "at least 2"),
        (SHARES, {"bidders": [2, 3]}, "a list as long"),
    ],
)
def test_bids_that_tell_nothing_are_refused(bids, keywords, message):
    with pytest.raises(cabne.InputError, match=message):
        cabne.values_from_bids(bids, **{"bidders": 3} | keywords)


def past_tenders(folder, rows, more=""):
    (folder / "past.csv").write_text("\n".join(["Tender;Price (EUR)", *rows]))
    (folder / "next.toml").write_text(
        'procurement = true\n[past_bids]\nfile = "past.csv"\ncolumn = "price"\ntender = "tender"\n'
        + more
    )
    return cabne.get_domain(folder / "next.toml")


PRICES = [
    f"{price:.2f}".replace(".", ",") for price in 200 - 200 / 3 * SHARES[:300].argsort() / 299
]
ROWS = [f"T{k // 3};{price}" for k, price in enumerate(PRICES)]


def test_a_domain_file_counts_the_bidders_of_each_tender(tmp_path):
    domain = past_tenders(tmp_path, ROWS)
    costs = domain.bidders[0].values[0]
    assert (domain.names, [costs.low, costs.high]) == (
        ("B1", "B2", "B3"),
        pytest.approx([100, 200], rel=0.02),
    )
    merged = [row if k % 3 == 0 else row[row.index(";") :] for k, row in enumerate(ROWS)]
    assert past_tenders(tmp_path, merged) == past_tenders(tmp_path, ROWS[::-1]) == domain
    with pytest.warns(UserWarning, match="3 of 303 bids are left out"):
        assert past_tenders(tmp_path, [*ROWS, "U;150", "V;160", "V;170"]) == domain
    named = past_tenders(tmp_path, ROWS, '[[bidder]]\nname = "local"\nbundles = [["road"]]')
    assert named.bidders[0].values == (costs,)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS[:30], "past.csv: too few bids: there are 30 in 10 tenders"),
        ([*ROWS[:9], ";150", *ROWS[9:]], "line 11 does not say to which auction"),
    ],
)
def test_a_spreadsheet_that_cannot_be_used_says_why(tmp_path, rows, message):
    with pytest.raises(cabne.InputError, match=message):
        past_tenders(tmp_path, rows)
