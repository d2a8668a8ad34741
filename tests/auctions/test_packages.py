"""Domains with bids on many packages, and winner determination without a list of allocations."""

import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.auctions.trials import probe_bids
from cabne_pipeline.auctions.xor.allocation import subsets
from cabne_pipeline.auctions.xor.allocation.market import market_of
from cabne_pipeline.auctions.xor.allocation.thresholds import find_thresholds
from cabne_pipeline.auctions.xor.enumerated import run_auctions
from reference.domains import like_items, random_domain

DOMAINS = [cabne.get_domain("all-packages"), cabne.get_domain("llllrrg"), random_domain(2)]


def test_a_package_is_worth_its_values_with_a_synergy():
    bidder = cabne.get_domain("all-packages", goods=3, synergy=0.5).bidders[0]
    worth = dict(zip(map("".join, bidder.awards), bidder.truthful([1, 0.5, 0.25])[0], strict=True))
    assert worth == {"A": 1, "B": 0.5, "C": 0.25, "AB": 2.25, "AC": 1.875, "BC": 1.125, "ABC": 3.5}


def test_the_gsvm_is_that_of_goeree_and_holt():
    *regionals, national = cabne.get_domain("gsvm").bidders
    assert [len(each.awards) for each in (*regionals, national)] == [56] * 6 + [4095]
    assert national.high.tolist() == [10] * 4 + [20] * 4 + [10] * 4
    assert [each[0] for each in regionals[5].awards[:6]] == ["N10", "N11", "N0", "N1", "R5", "R0"]
    assert regionals[1].high.tolist() == [20, 20, 40, 40, 20, 20]


def test_a_file_states_every_package_without_listing_them(tmp_path):
    entry = '[[bidder]]\nname = "{}"\npackages = ["A", "B", "C"]\nsynergy = 0.2\nvalues = {{}}\n'
    (tmp_path / "d.toml").write_text("".join(map(entry.format, ("B1", "B2", "B3"))))
    assert cabne.get_domain(tmp_path / "d.toml").bidders == cabne.get_domain("all-packages").bidders


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('packages = ["A", "B"]\nbundles = [["A"]]', "'bundles' follows from 'packages'"),
        ('packages = ["A", "A"]', "different goods"),
        ('packages = ["A", "B"]\nmost_goods = 3', "most_goods"),
        ('packages = ["A", "B", "C"]\nsynergy = -0.6', "synergy"),
        ('bundles = [["A"]]\nsynergy = 0.2', "synergy"),
        (f"packages = {list(range(40))}", "packages; the limit is 4,095"),
    ],
)
def test_faulty_packages_are_refused_with_the_bidder(tmp_path, lines, cause):
    (tmp_path / "d.toml").write_text(f'[[bidder]]\nname = "X"\nvalues = {{}}\n{lines}')
    with pytest.raises(cabne.InputError, match=f"bidder 'X'.*{cause}"):
        cabne.get_domain(tmp_path / "d.toml")


@pytest.mark.parametrize("reserve", [0.0, 0.25])
@pytest.mark.parametrize("domain", DOMAINS, ids=lambda domain: domain.name)
def test_sets_of_goods_give_what_the_list_of_allocations_gives(domain, reserve):
    bids = probe_bids(domain, 200)
    bids[::8], bids[1] = np.round(bids[::8]) / 4, 0  # Many ties, zeros and bids at the reserve.
    for name in ("first-price", "vcg"):
        rule = cabne.get_mechanism(name).outcome.rule
        wanted = run_auctions(market_of(domain, reserve), rule, bids)
        got = subsets.run_by_subsets(domain, reserve, bids, name == "vcg")
        assert ((wanted[0] > 0) & (wanted[0] < 1)).any()
        for these, those in zip(got, wanted, strict=True):
            assert these == pytest.approx(those, abs=1e-12)
    for own, bidder in enumerate(domain.bidders):
        eligible, weights = np.arange(bidder.shape[1]) % 3 != 1, np.ones(len(bids))
        wanted = find_thresholds(market_of(domain, reserve), own, bids, weights, eligible, 1.0)
        got = subsets.find_thresholds_by_subsets(domain, reserve, own, bids, weights, eligible)
        assert got.welfare == pytest.approx(wanted.welfare, abs=1e-12)
        assert got.ways.tolist() == wanted.ways.tolist()


def test_vcg_among_like_items_charges_the_highest_losing_value():
    """In each auction, 120 of the 19,081 allocations tie."""
    domain = like_items(bidders=8, items=5)
    figures = cabne.report(domain, cabne.get_mechanism("vcg"), "truthful", samples=2**12)
    assert figures.revenue == pytest.approx(5 * 3 / 9, rel=0.002)


def test_an_auction_of_one_bidder_needs_no_opponent():
    domain = cabne.get_domain("all-packages", bidders=1)
    assert not subsets.best_welfare(domain, 0.0, 0, np.ones((2, 1, 7))).any()
