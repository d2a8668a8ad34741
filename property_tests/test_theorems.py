"""Lemmas 1 and 2 and Theorem 2, against direct simulation of random auctions."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cabne_pipeline as cabne
from audit.format_losses import utilities
from audit.formats import formats
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.expectation.scenarios import Sampling
from property_tests.auction_strategies import auctions, quick, simulated_utilities

SEEDS = st.integers(0, 2**32)


def first_bidders_payoffs(domain, mechanism, profile, **changes):
    sampling = Sampling(**{"samples": 4096, "blocks": 2, "seed": 0, "tolerance": 1e-9} | changes)
    return Payoffs(Problem(domain, mechanism, profile, 0), sampling)


def trial_bids(rng, count, slots):
    """Half are round, and so tie with the opponents' bids and with each other."""
    bids = 2 * rng.random((count, slots))
    bids[::2] = np.round(4 * bids[::2]) / 4
    return bids


@quick(150)
@given(auctions(), SEEDS)
def test_lemma_1_the_tables_planes_are_the_simulated_utilities(auction, seed):
    bidder, rng = auction[0].bidders[0], np.random.default_rng(seed)
    values = rng.uniform(bidder.low, bidder.high, (5, len(bidder.low)))
    bids = trial_bids(rng, 40, len(bidder.bundles))
    table = first_bidders_payoffs(*auction).table(bids)
    simulated = simulated_utilities(*auction, 0, values, bids)
    assert table.utilities(values) == pytest.approx(simulated, abs=1e-9)


@quick(150)
@given(formats(), SEEDS)
def test_lemma_1_holds_in_every_format(case, seed):
    bidder, rng = case.domain.bidders[0], np.random.default_rng(seed)
    values = bidder.in_order(rng.uniform(bidder.low, bidder.high, (5, len(bidder.low))))
    bids = np.vstack(
        [trial_bids(rng, 40, bidder.shape[1]), case.types[1].bids[:, :1].repeat(bidder.shape[1], 1)]
    )
    bids = bidder.allowed.nearest(bids)
    profile = cabne.as_profile(case.domain, case.profile)
    slopes, costs = first_bidders_payoffs(case.domain, case.mechanism, profile).table(bids).planes
    assert values @ slopes.T - costs == pytest.approx(utilities(case, 0, values, bids), abs=1e-9)


@quick(40)
@given(auctions(), SEEDS)
def test_sampled_tables_approach_the_simulated_utilities(auction, seed):
    bidder, rng = auction[0].bidders[0], np.random.default_rng(seed)
    bids = trial_bids(rng, 80, len(bidder.bundles))
    table = first_bidders_payoffs(*auction, integration="plain").table(bids)
    simulated = simulated_utilities(*auction, 0, bidder.high[None], bids)
    assert table.utilities(bidder.high[None]) == pytest.approx(simulated, abs=0.02)


@quick(40)
@given(auctions(), SEEDS)
def test_lemma_2_the_best_response_utility_is_convex(auction, seed):
    """The best of a table between two values, against simulated auctions at all three."""
    bidder, rng = auction[0].bidders[0], np.random.default_rng(seed)
    ends, shares = rng.uniform(bidder.low, bidder.high, (2, 200, len(bidder.low))), rng.random(200)
    between = ends[0] + shares[:, None] * (ends[1] - ends[0])
    bids = trial_bids(rng, 400, len(bidder.bundles))
    first, second, middle = (
        simulated_utilities(*auction, 0, values, bids).max(axis=1) for values in (*ends, between)
    )
    tabled = first_bidders_payoffs(*auction).table(bids).best(between)[1]
    assert tabled == pytest.approx(middle, abs=1e-9)
    assert (tabled <= first + shares * (second - first) + 1e-9).all()


@quick(30)
@given(st.integers(1, 3), SEEDS)
def test_the_envelope_finds_the_highest_plane(dimensions, seed):
    rng = np.random.default_rng(seed)
    slopes, values = rng.random((2000, dimensions)), np.round(rng.random((500, dimensions)), 2)
    payments = (slopes**2).sum(axis=1) / 2 + rng.random(2000) / 100
    heights = values @ slopes.T - payments
    found = heights[np.arange(500), best_planes(slopes, payments, values)]
    assert found == pytest.approx(heights.max(axis=1), abs=1e-12)


def brute_force_loss(domain, mechanism, profile, own):
    """Over values on either side of every edge, and bids on either side of every round amount."""
    bidder, strategy = domain.bidders[own], profile[domain.names[own]]
    axes = []
    for edges, low, high in zip(strategy.partition.lower.T, bidder.low, bidder.high, strict=True):
        points = np.concatenate([edges, edges - 1e-9, [high - 1e-9], np.linspace(low, high, 7)])
        axes.append(np.unique(np.clip(points, low, high)))
    values = np.array(list(product(*axes)))
    made = np.concatenate([each.bids.ravel() for each in profile.values()])
    amounts = np.union1d(made, np.linspace(0, 3, 1501 if len(axes) == 1 else 37))
    sides = [np.concatenate([amounts, amounts + nudge]) for nudge in (1e-7, 2e-7)]
    played = strategy(values)
    bids = np.vstack([played, list(product(*sides[: len(axes)]))])
    table = simulated_utilities(domain, mechanism, profile, own, values, bids)
    return (table.max(axis=1) - table.diagonal()).max()


@quick(60)
@given(auctions())
def test_theorem_2_no_deviation_beats_epsilon_and_the_witness_is_real(auction):
    domain, certificate = auction[0], cabne.certify(*auction)
    assert certificate.kind == ("bound" if certificate.enclosed else "searched")
    assert certificate.profile == auction[2]
    for own, name in enumerate(domain.names):
        assert brute_force_loss(*auction, own) <= certificate.bidders[name].epsilon + 1e-9
    witness = certificate.witness
    value, bids = np.array([witness.value]), np.array([witness.bid, witness.better_bid])
    played, better = simulated_utilities(*auction, domain.index(witness.bidder), value, bids)[0]
    assert tuple(auction[2][witness.bidder](value)[0]) == witness.bid
    assert better - played == pytest.approx(certificate.epsilon_lower, abs=1e-8)
    assert certificate.epsilon_lower <= certificate.epsilon
