"""What certificates need beyond the paper's model."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline import Bidder, Domain

FIRST_PRICE, VCG = cabne.get_mechanism("first-price"), cabne.get_mechanism("vcg")
DISCRIMINATORY = cabne.get_mechanism("discriminatory")
TWO_UNITS = cabne.get_domain("multi-unit")


def known(value):
    return cabne.prior("discrete", values=[value])


def always(*bids):
    return lambda values: np.tile(bids, (len(values), 1))


def pair(**options):
    """The first values the item at 1, the second at 0.5."""
    return Domain(
        [Bidder("A", [["item"]], known(1), **options), Bidder("B", [["item"]], known(0.5))]
    )


def test_an_opponents_sorted_draws_are_sampled_in_order():
    # A bid of 1/4 on one unit beats the square of the lower of two draws with probability 3/4.
    auction = TWO_UNITS, DISCRIMINATORY, lambda values: values ** [1, 2]
    utility = cabne.expected_utility(*auction, "B1", [[1, 0]], [[0.25, 0]])
    assert utility == pytest.approx([0.75 * 0.75], abs=1e-3)


def test_sorted_values_are_checked_on_the_diagonal_and_not_beyond():
    """The loss is largest at (1/2, 1/2), where the diagonal leaves the lower cell."""
    cells = cabne.Partition.grid([[0, 1], [0, 0.5, 1]])
    worth = {"worth": "2 - 2 * v1 + 4 * v2", "value_names": ["v1", "v2"], "sorted_values": True}
    domain = Domain([Bidder("A", [["item"]], cabne.prior(), **worth), pair().bidders[1]])
    profile = {"A": cabne.PiecewiseConstant(cells, [[0.0], [1.0]]), "B": "truthful"}
    certificate = cabne.certify(domain, VCG, profile)
    assert certificate.witness.value == pytest.approx((0.5, 0.5))
    assert certificate.epsilon == pytest.approx(3 - 0.5)


def test_the_certificate_ranges_over_the_allowed_bids_only():
    profile = {"A": always(0.4), "B": always(0.45)}
    loss = lambda **limits: cabne.certify(pair(**limits), FIRST_PRICE, profile, fixed=["B"])  # noqa: E731
    assert loss().epsilon == pytest.approx(0.55, abs=1e-6)
    assert loss(step=0.2).epsilon == pytest.approx(0.4, abs=1e-6)
    assert loss(budget=0.45).epsilon == pytest.approx(0.55 / 2, abs=1e-6)
    assert loss(budget=0.44).epsilon == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("limits", "told"), [({"budget": 0.3}, "at most 0.3"), ({"step": 0.25}, "multiples of 0.25")]
)
def test_a_profile_with_a_bid_that_is_not_allowed_is_refused(limits, told):
    with pytest.raises(cabne.InputError, match=rf"bids \[0.4\] at \[1.0\].*'A' must be {told}"):
        cabne.certify(pair(**limits), FIRST_PRICE, {"A": always(0.4), "B": "truthful"})


def test_the_nearest_step_to_the_truth_is_not_taken_for_dominant():
    # Worth 1, he bids 0.8 and loses to 0.9, though 1.6 would win.
    domain = Domain([pair(step=0.8).bidders[0], Bidder("B", [["item"]], known(0.9))])
    assert cabne.certify(domain, VCG, "truthful").epsilon == pytest.approx(0.1, abs=1e-6)


def test_rising_marginal_values_cannot_be_bid_truthfully():
    both = {"worth": ["0.1", "1.1"], "bids": {"first": "0.1", "second": "1"}, "sorted_bids": True}
    bidders = [Bidder("A", [["U"], ["U", "U"]], known(0), **both), Bidder("B", [["U"]], known(0.5))]
    # Sorted, his bids of 1 and 0.1 win one unit for nothing. Both would cost him 0.5.
    certificate = cabne.certify(Domain(bidders, units={"U": 2}), VCG, "truthful")
    assert certificate.epsilon == pytest.approx(0.6 - 0.1, abs=1e-6)


def test_a_supplier_who_is_never_needed_does_not_compete():
    suppliers = [Bidder("A", [["x", "y"]], known(0.2)), Bidder("B", [["x"]], known(0.1))]
    domain = Domain(suppliers, procurement=True, cap=1)
    certificate = cabne.certify(domain, FIRST_PRICE, {"A": always(0.6), "B": always(0.1)})
    assert certificate.bidders["A"].epsilon == pytest.approx(0.4, abs=1e-6)
    assert certificate.bidders["B"].epsilon == pytest.approx(0, abs=1e-6)


def test_prices_far_above_every_cost_are_covered():
    """He sells a half at just under the 10.4 - 3.7 that keeps the split the cheapest."""
    profile = {"B1": always(6, 13), "B2": always(3.7, 10.4)}
    certificate = cabne.certify(cabne.get_domain("split-award"), FIRST_PRICE, profile, bid_points=3)
    # The whole, at just under 10.4, is better still for the lowest cost.
    assert certificate.bidders["B1"].epsilon == pytest.approx((10.4 - 1) - (6 - 0.3), abs=1e-3)


@pytest.mark.parametrize(("price", "loss"), [(0.4, 0.02), (0.42, 0), (0.7, 0), (0.75, 0.05)])
def test_pooling_in_a_split_award(price, loss):
    domain, rule = cabne.get_domain("split-award"), cabne.get_mechanism("split-award")
    certificate = cabne.certify(domain, rule, always(price, 2 * price))
    assert certificate.enclosed
    assert (certificate.supplied_loss, certificate.epsilon) == pytest.approx((loss, loss), abs=1e-6)


def test_pooling_fails_if_ties_go_against_the_split():
    split = cabne.get_mechanism("split-award")

    def outcome(domain, bids):
        wins = split.outcome(domain, bids * [1 + 1e-9, 1])[0]
        return wins, (wins * bids).sum(axis=2)

    rule = cabne.Mechanism("ties against the split", outcome)
    certificate = cabne.certify(cabne.get_domain("split-award"), rule, always(0.7, 1.4))
    # At a cost of 1.4 half of the whole brings nothing, and undercutting with a half 0.7 - 0.42.
    assert certificate.supplied_loss == pytest.approx(0.28, abs=1e-3)


def test_bidders_who_differ_do_not_stand_for_each_other():
    alike = TWO_UNITS.bidders[0]
    keen = attrs.evolve(alike, name="B2", worth=["3 * v1", "3 * v1 + v2"])
    domain = attrs.evolve(TWO_UNITS, bidders=[alike, keen])
    low = cabne.PiecewiseConstant(cabne.Partition.grid([[0, 1]] * 2), [[0.0, 0.0]])
    certificate = cabne.certify(domain, DISCRIMINATORY, low)
    # Four bids tie for two units: he wins a first with probability 5/6, and a second with 1/6.
    assert certificate.bidders["B2"].epsilon == pytest.approx(3 / 6 + 5 / 6, abs=1e-6)


def refunding(refund, points=()):
    """First price, less a refund that depends on the own bid."""

    def outcome(domain, bids):
        wins, payments = DISCRIMINATORY.outcome(domain, bids)
        return wins, payments - refund(bids[:, :, 0])

    def breakpoints(domain, bidder, bids):
        others = np.delete(bids, bidder, axis=1).reshape(len(bids), 1, -1)
        return np.dstack([others, np.tile(points, (len(bids), 1, 1))])

    return cabne.Mechanism("refund", outcome, breakpoints=breakpoints)


def test_a_breakpoint_that_is_left_out_is_noticed():
    gift = lambda bids: 0.3 * (bids > 0.9)  # noqa: E731
    with pytest.raises(cabne.PluginError, match=r"'refund' .* no breakpoint for 'A' between"):
        cabne.certify(pair(), refunding(gift), "truthful")
    told = cabne.certify(pair(), refunding(gift, [0.9]), "truthful")
    assert told.enclosed
    assert told.bidders["A"].witness.gain == pytest.approx(0.5 - 0.3, abs=1e-6)


def test_a_payment_that_falls_without_end_is_not_enclosed():
    rule = refunding(lambda bids: (1 + 1e-7) * np.maximum(bids - 2, 0), [2])
    assert not cabne.certify(pair(), rule, "truthful").enclosed


def test_a_payment_that_falls_is_followed_up_to_the_budget():
    limited = {"bids": {"A": "v", "B": "v"}, "worth": ["v", "v", "2 * v"], "budget": 10}
    domain = Domain([Bidder("G", [["A"], ["B"], ["A", "B"]], known(0), **limited)])

    def outcome(domain, bids):
        return np.zeros((len(bids), 1, 3)), -0.1 * bids[..., 0] - 0.2 * np.minimum(bids[..., 1], 3)

    rule = cabne.Mechanism("refund", outcome, breakpoints=lambda d, k, bids: 0 * bids[..., :1] + 3)
    certificate = cabne.certify(domain, rule, always(0, 0), bid_points=3)
    assert certificate.enclosed
    assert certificate.witness.better_bid == pytest.approx((7, 3), abs=0.01)
    assert 1.3 <= certificate.epsilon < 1.301


def test_boxes_that_are_left_uncut_count_with_their_variation(monkeypatch):
    domain, rule = cabne.get_domain("multi-unit:flat=true"), DISCRIMINATORY
    edges = np.linspace(0, 1, 201)
    bids = np.repeat((edges[1:, None] + edges[:-1, None]) / 4, 2, axis=1)
    strategy = cabne.PiecewiseConstant(cabne.Partition.grid([edges]), bids)
    exact = cabne.certify(domain, rule, strategy, epsilon=1e-5).epsilon_lower
    monkeypatch.setattr("cabne_pipeline.verify.hints._LITTLE_WORK", 0)
    coarse = cabne.certify(domain, rule, strategy, epsilon=0.5, bid_points=3)
    assert coarse.enclosed
    assert coarse.epsilon_lower < exact <= coarse.epsilon


@pytest.mark.parametrize(("value", "bid"), [(2e4, 2), (2, 2e4)])
def test_a_rare_bid_that_is_not_an_extreme_one_is_allowed_for(value, bid):
    """A bid of 10,000 with probability 3e-6 is worth about 0.03 to win, or to lose."""
    amounts = np.array([*np.linspace(0, 1, 100), 1e4, 3e4])
    rare = cabne.prior("discrete", values=list(amounts), weights=[0.01] * 100 + [3e-6, 1e-9])
    priors = {"A": known(value), "B": rare, "C": cabne.prior()}
    domain = Domain(Bidder(name, [["item"]], prior) for name, prior in priors.items())
    cells = cabne.PiecewiseConstant(cabne.Partition.grid([[*amounts, 3e4]]), amounts[:, None])
    profile = {"A": always(bid), "B": cells, "C": "truthful"}
    certificate = cabne.certify(
        domain, cabne.get_mechanism("uniform-price"), profile, epsilon=0.01, samples=2**13
    )
    assert certificate.bidders["A"].epsilon >= 3e-6 * (1e4 - 2)
    # The true gain, and not merely the width of a range of amounts, times the unseen mass.
    assert certificate.bidders["A"].epsilon >= 3.7 / 2**13 * (1e4 - 2)


def test_a_function_that_is_held_fixed_gets_a_note():
    profile = {"A": always(0.4), "B": always(0.45)}
    notes = cabne.certify(pair(), FIRST_PRICE, profile, fixed=["B"]).notes
    assert any(note.endswith("may go unseen: B") for note in notes)


def test_a_rule_for_sales_is_refused_in_a_procurement():
    def highest_wins(domain, bids):
        wins = cabne.rank_chances(bids[:, :, 0], 1)
        return wins, (wins * bids)[:, :, 0]

    with pytest.raises(cabne.InputError, match="seems to be a rule for sales"):
        cabne.certify(
            cabne.get_domain("procurement"), cabne.Mechanism("old", highest_wins), "truthful"
        )


def test_a_budget_holds_far_from_zero():
    domain = cabne.get_domain("single-item", low=1e9, high=1e9 + 1, budget=1e9 + 0.2)
    with pytest.raises(cabne.InputError, match="must be at most"):
        cabne.certify(domain, FIRST_PRICE, lambda v: v)


def test_the_gain_found_in_trials_is_at_least_a_range_of_amounts():
    """He wins every trial with his low bid, so no trial shows any gain at all."""
    domain = Domain([Bidder("A", [["item"]], known(18)), Bidder("B", [["item"]], cabne.prior())])
    rule, profile = cabne.get_mechanism("uniform-price"), {"A": always(2), "B": "truthful"}
    certificate = cabne.certify(domain, rule, profile, samples=2**13)
    assert certificate.epsilon >= 3.7 / 2**13 * (18 - 2) / 16
