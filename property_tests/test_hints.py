"""Whatever the checker is advised to do, its ε is never below the loss by enumeration."""

import numpy as np
import pytest
from hypothesis import Phase, given
from hypothesis import strategies as st

import cabne_pipeline as cabne
from audit import exact, format_losses
from audit.cases import make_case
from audit.formats import FORMATS, make_format
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.check import check_bidder
from cabne_pipeline.checker.hints import Hints, Tier
from cabne_pipeline.strategies.inspection import bid_pool
from property_tests.auction_strategies import quick

SEEDS, SHARES = st.integers(0, 2**32), st.sampled_from([0.0, 1e-9, 1e-3, 0.1, 10.0, -1.0])
TIERS = st.tuples(SHARES, SHARES | st.just(np.inf), st.sampled_from([0.0, 1e6, 1e7, 4e7]))
ADVICE = st.fixed_dictionaries(
    {
        "exact": st.booleans(),
        "bids": st.lists(st.floats(-1, 3) | st.sampled_from([np.nan, np.inf]), max_size=12),
        "tiers": st.lists(TIERS, max_size=3),
        "round_work": st.sampled_from([0.0, 1e6, 1e12]),
        "bid_work": st.sampled_from([0.0, 1e3, 1e12]),
        "value_slack": SHARES,
        "most_values": st.sampled_from([0, 3, 50]),
        "most_listed": st.sampled_from([0, 1e4]),
    }
)


def epsilon_with(advice, case, own):
    """None if the checker has no argument. The samples suffice for an exact sum."""
    plays = cabne.as_profile(case.domain, case.profile)
    problem = Problem(case.domain, case.mechanism, plays, own)
    scale, count = problem.top_value, len(advice["bids"]) // problem.slots
    scaled = {
        "bids": scale * np.reshape(advice["bids"][: count * problem.slots], (count, problem.slots)),
        "tiers": tuple(Tier(scale * a, scale * b, work) for a, b, work in advice["tiers"]),
        "value_slack": scale * advice["value_slack"],
        "grid": (problem.bidder.low[None], np.ones(1)),
    }
    hints = Hints(samples=2**10, most_samples=2**10, **advice | scaled)
    verdict = check_bidder(problem, cabne.CertifySettings(epsilon=scale / 100), hints)
    size = max(bid_pool(b, plays[b.name]).max() + b.high.max() for b in case.domain.bidders)
    return verdict and verdict.epsilon + 2e-11 * size


@pytest.mark.parametrize("rule", ["first-price", "vcg", "vcg-nearest", "nearest-bid", "proxy"])
@quick(25, phases=[Phase.generate])
@given(st.integers(1, 3), SEEDS, st.lists(ADVICE, min_size=2, max_size=2))
def test_in_xor_sales(rule, width, seed, advices):
    case = make_case(rule, width, 2, seed)
    loss = exact.largest_loss(case, 0)
    for advice in advices:
        assert epsilon_with(advice, case, 0) >= loss


@quick(40, phases=[Phase.generate])
@given(st.sampled_from(sorted(FORMATS)), SEEDS, ADVICE)
def test_in_other_formats(name, seed, advice):
    case = make_format(*name, seed)
    found = epsilon_with(advice, case, 0)
    assert found is None or found >= format_losses.largest_loss(case, 0)
