"""Accounting identities that hold for any profile."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cabne_pipeline as cabne

BUNDLES = st.lists(
    st.sampled_from(["A", "B", "C", "AB", "BC", "ABC"]), min_size=1, max_size=2, unique=True
)
RULES = ["first-price", "vcg", "vcg-nearest", "nearest-bid", "proxy", "proportional"]


@st.composite
def domains(draw):
    bidders = [
        cabne.Bidder(f"B{k}", map(list, draw(BUNDLES)), cabne.prior(high=draw(st.floats(0.5, 3))))
        for k in range(draw(st.integers(1, 4)))
    ]
    return cabne.Domain(bidders)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(domains(), st.sampled_from(RULES), st.floats(0.1, 2))
def test_welfare_is_split_between_the_seller_and_the_bidders(domain, rule, power):
    def welfare(figures):
        return figures.revenue + sum(own.utility for own in figures.bidders.values())

    played = cabne.report(domain, cabne.get_mechanism(rule), lambda v: v**power, samples=256)
    ideal = cabne.report(domain, cabne.get_mechanism("vcg"), "truthful", samples=256)
    assert (ideal.efficiency, ideal.incentives) == (1, 0)
    assert played.efficiency <= 1 + 1e-12
    assert played.efficiency == pytest.approx(welfare(played) / welfare(ideal))
    if ideal.revenue > 1e-9:
        assert played.revenue_ratio == pytest.approx(played.revenue / ideal.revenue)
    else:
        assert played.revenue_ratio is None
