"""Boxes of bids under rules whose payments are affine piece by piece."""

import numpy as np
import pytest

import cabne_pipeline as cabne
from audit import exact
from audit.cases import make_case
from audit.judging import judge
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.bids.boxes import ABOVE, BELOW, Boxes, packed, utilities_of
from cabne_pipeline.checker.bids.choice import cover_for
from cabne_pipeline.checker.integrals.choice import integrals_for
from cabne_pipeline.testing import check
from tests.small_auctions import observed, one_good, steps


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("rule", ["first-price", "vcg", "vcg-nearest", "nearest-bid", "proxy"])
def test_every_bid_in_a_box_earns_between_its_two_bounds(rule, width):
    for seed in range(6):
        case, rng = make_case(rule, width, 3, seed), np.random.default_rng(seed)
        profile = cabne.truthful(case.domain).replace(
            {name: each for name, each in case.profile.items() if each != "truthful"}
        )
        problem = Problem(case.domain, case.mechanism, profile, 0)
        settings = cabne.CertifySettings(epsilon=problem.top_value / 100)
        cover = cover_for(integrals_for(problem, settings, 2**10, exact=False))()
        top = min(cover.ceiling.min(), problem.top_value)
        low = top * rng.integers(0, 8, (60, width)) / 10
        high = low + top * rng.choice([0, 0.01, 0.1, 0.3], low.shape)
        values = rng.uniform(problem.bidder.low, problem.bidder.high, (60, len(problem.bidder.low)))
        worth, pairs = problem.worth_at(values), packed(np.ones(60, int), np.arange(60))
        least, most = (
            utilities_of(problem, bounds, worth, pairs)[0]
            for bounds in (
                cover.bounds(Boxes(low, high, values, low[:, :0]), sense, np.zeros(60))
                for sense in (BELOW, ABOVE)
            )
        )
        rounding = 2e-11 * max(each.bids.max() + top for each in case.types)
        for _ in range(8):
            shares = rng.choice([0, 1, *rng.random(2)], low.shape)
            wins, payments = exact.outcomes(case, 0, low + shares * (high - low))
            earned = (wins * worth).sum(axis=1) - payments
            assert (least - rounding <= earned).all()
            assert (earned <= most + rounding).all()


def with_a_notch(pieces):
    """First price, but for a discount on a range of bids that no search meets."""

    def payments(winners):
        return winners.bids - 0.2 * ((winners.bids > 0.61234) & (winners.bids < 0.612341))

    return cabne.payment_rule("notch", payments, pieces=pieces)


def at(*amounts):
    def pieces(domain, bidder, bids):
        slots = domain.bidders[bidder].shape[1]
        planes = [[*np.eye(slots)[k], -amount] for k in range(slots) for amount in amounts]
        return np.tile(planes, (len(bids), 1, 1))

    return pieces


def one_item():
    return one_good(observed(1), observed(0.5, 0.55)), {
        "B1": steps([1, 1], [0.56]),
        "B2": "truthful",
    }


@pytest.mark.parametrize("width", [2, 3])
def test_declared_pieces_cover_several_bids(width):
    """Halfway from VCG to his bid, a payment is affine wherever he wins the same bundle."""
    rule = cabne.payment_rule("halfway", lambda won: (won.vcg + won.bids) / 2, pieces=at(0.0))
    case = make_case("vcg", width, 2, 3)._replace(mechanism=rule, settings={})
    assert judge(case).kind == "bound"


def test_declared_pieces_cover_a_bid_that_no_search_meets():
    domain, profile = one_item()
    found = cabne.certify(domain, with_a_notch(at(0.61234, 0.612341)), profile, fixed=["B2"])
    loss = 0.56 - (0.61234 - 0.2)
    assert found.kind == "bound"
    assert loss <= found.epsilon <= loss + found.settings.epsilon


def bent(pieces):
    return cabne.payment_rule("bent", lambda won: np.minimum(won.bids, 0.7), pieces=pieces)


def test_a_payment_that_bends_within_a_declared_piece_is_an_error():
    domain, profile = one_item()
    assert cabne.certify(domain, bent(at(0.7)), profile).kind == "bound"
    with pytest.raises(cabne.PluginError, match="not affine"):
        cabne.certify(domain, bent(at(0.9)), profile)


def test_the_conformance_check_tries_declared_pieces():
    assert check(bent(at(0.7)))
    assert "not affine" in str(check(bent(at(0.3))))


def test_a_payment_that_falls_without_end_gets_no_bound():
    domain, profile = one_item()
    rule = cabne.payment_rule("falling", lambda won: 1 - won.bids / 1e3, pieces=at(1.0))
    assert not cabne.certify(domain, rule, profile, fixed=["B2"]).enclosed


@pytest.mark.parametrize("planes", [np.zeros((1, 2)), "none"])
def test_pieces_of_the_wrong_shape_are_blamed_on_the_rule(planes):
    domain, profile = one_item()
    with pytest.raises(cabne.PluginError, match="pieces that are no array"):
        cabne.certify(domain, bent(lambda *_: planes), profile)
