"""The proof against brute force, which knows a rule only through its outcome function."""

from itertools import product

import attrs
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from cabne_pipeline.auctions import rules
from cabne_pipeline.auctions.domains import llg
from cabne_pipeline.checker.integrals.choice import why_no_proof
from cabne_pipeline.checker.integrals.exact.choice import choose_sums
from cabne_pipeline.checker.integrals.exact.sums import ExactProblem
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import GlobalBidder, Mechanism, Scenarios
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.profile import truthful
from cabne_pipeline.records.strategy import PiecewiseConstant
from cabne_pipeline.search.best_response.optimizers import PatternSearch
from cabne_pipeline.values.priors import prior
from tests.small_auctions import proved_loss

PAIR_AND_RIVAL = [["A", "B", "AB"], ["AB", "A", "B"], ["A", "ABC", "B"], ["AC", "BD", "AB"]]
ONE_WINNER = [["A"], ["A", "A"], ["A", "A", "A", "A"], ["A", "AB"], ["AB", "BC", "AC"]]
OTHER_SHAPES = [["A", "B"], ["A", "A", "B", "AB"], ["A", "B", "C", "ABC"]]
NAMED = ["first_price", "vcg", "vcg_nearest", "nearest_bid", "proxy", "proportional"]
WEIGHTS = ["bid", "vcg-payment", "vcg-payoff"]
PRIORS = [
    prior(),
    prior(high=2),
    prior(low=0.25, high=1.5),
    prior("power", alpha=2),
    prior("sample", values=[0.0, 0.3, 0.3, 0.5, 1.0], interpolate=False),
]
# Tenths tie with each other's sums only up to rounding, which is what the tolerance is for.
amounts = st.integers(0, 12).map(lambda k: k * 0.1) | st.floats(1e-3, 1.5)


def seeded(examples):
    return settings(derandomize=True, deadline=None, database=None, max_examples=examples)


def domain_of(bundles, priors):
    pairs = enumerate(zip(bundles, priors, strict=False))
    return Domain([Bidder(f"B{k}", [list(goods)], values) for k, (goods, values) in pairs])


@st.composite
def any_rule(draw, goods):
    prices = st.sampled_from([0.0, 0.1, 0.3, 0.45])
    reserve = draw(st.just(0.0) | prices | st.fixed_dictionaries(dict.fromkeys(goods, prices)))
    if draw(st.booleans()):
        return getattr(rules, draw(st.sampled_from(NAMED)))(reserve)
    return rules.core(
        draw(st.sampled_from(["zero", "bid", "vcg"])),
        draw(st.sampled_from(["", "inverse-"])) + draw(st.sampled_from(WEIGHTS)),
        draw(st.sampled_from([1, 0.5, 2, 10, 0])),
        reserve,
    )


def monotone_rules(domain):
    return any_rule(domain.goods).filter(lambda rule: rule.monotone(domain))


@st.composite
def steps(draw, values):
    """Up to four cells with any bids, sometimes with a flat cell on top."""
    shares = draw(st.sets(st.sampled_from([0.1, 0.3, 0.5, 0.75, 1.0]), max_size=3))
    edges = values.low + (values.high - values.low) * np.array([0, *sorted(shares), 1])
    return PiecewiseConstant(Partition.grid([edges]), [[draw(amounts)] for _ in edges[1:]])


@st.composite
def auctions(draw, shapes):
    """A monotone auction in which everyone is piecewise constant, and one of its bidders."""
    bundles = draw(st.sampled_from(shapes))
    domain = domain_of(bundles, [draw(st.sampled_from(PRIORS)) for _ in bundles])
    mechanism = draw(monotone_rules(domain))
    profile = truthful(domain).replace({b.name: draw(steps(b.values[0])) for b in domain.bidders})
    return domain, mechanism, profile, draw(st.integers(0, len(bundles) - 1))


def distribution(bidder, strategy, quantiles):
    values = bidder.values[0]
    if not isinstance(strategy, PiecewiseConstant):
        shares = (np.arange(quantiles) + 0.5) / quantiles
        return values.quantile(shares), np.full(quantiles, 1 / quantiles)
    if values.distribution == "sample":
        observed = np.array(values.parameters["values"])
        return strategy(observed)[:, 0], np.full(len(observed), 1 / len(observed))
    partition = strategy.partition
    return strategy.bids[:, 0], (values.cdf(partition.upper) - values.cdf(partition.lower))[:, 0]


def brute_force(domain, mechanism, profile, own, bids, quantiles=0):
    """The chance to win and the expected payment at each bid, by running every auction."""
    tables = [
        ([0.0], [1.0]) if k == own else distribution(bidder, profile[bidder.name], quantiles)
        for k, bidder in enumerate(domain.bidders)
    ]
    scenarios = np.array(list(product(*(amounts for amounts, _ in tables))))
    weights = np.array(list(product(*(masses for _, masses in tables)))).prod(axis=1)
    batch = np.tile(scenarios, (len(bids), 1))
    batch[:, own] = np.repeat(bids, len(scenarios))
    wins, payments = mechanism.outcome(domain, batch[:, :, None])
    shape = (len(bids), len(scenarios))
    return wins[:, own, 0].reshape(shape) @ weights, payments[:, own].reshape(shape) @ weights


def telling_bids(domain, profile):
    """A grid, and the sums and differences of bids with their neighbours in and out of ties."""
    made = np.unique(np.concatenate([[0.0], *(profile[n].bids[:, 0] for n in domain.names)]))
    levels = np.concatenate([np.add.outer(made, made), np.subtract.outer(made, made)]).ravel()
    levels = np.unique(np.concatenate([levels, np.arange(41) * 0.05]))
    bids = np.concatenate([levels + shift for shift in (0, -1e-10, 1e-10, 1e-12, -5e-13)])
    return np.concatenate([bids[bids >= 0], np.linspace(0, 2, 301), [10.0, 1000.0]])


def assert_encloses(bids, found, wins, payments, error):
    rebates = bids * found.wins[:, 0] - found.payments
    assert (np.abs(wins - found.wins[:, 0]) <= found.doubts + error).all()
    assert (np.abs(bids * wins - payments - rebates) <= found.errors + error).all()


@seeded(250)
@given(st.data())
def test_a_rule_that_declares_itself_monotone_is(data):
    bundle = st.sets(st.sampled_from("ABCD"), min_size=1).map(sorted)
    bundles = data.draw(st.sampled_from(PAIR_AND_RIVAL) | st.lists(bundle, min_size=1, max_size=5))
    domain = domain_of(bundles, [prior()] * len(bundles))
    mechanism = data.draw(monotone_rules(domain))
    rng = np.random.default_rng(data.draw(st.integers(0, 1000)))
    others = np.concatenate([rng.integers(0, 13, (20, 5)) * 0.1, rng.uniform(0, 1.3, (20, 5))])
    rising = np.arange(101) * 0.025
    for own in range(len(bundles)):
        bids = np.repeat(others[:, None, : len(bundles)], len(rising), axis=1)
        bids[:, :, own] = rising
        wins, payments = mechanism.outcome(domain, bids.reshape(-1, len(bundles), 1))
        assert np.diff(wins[:, own, 0].reshape(len(others), -1)).min() >= -1e-12
        assert np.diff(payments[:, own].reshape(len(others), -1)).min() >= -1e-8


@seeded(200)
@given(auctions(PAIR_AND_RIVAL + ONE_WINNER))
def test_sums_over_finitely_many_bids_are_exact(auction):
    domain, _, profile, _ = auction
    sums = choose_sums(ExactProblem(*auction, 1e-6, True))
    bids = telling_bids(domain, profile)
    assert_encloses(bids, sums(bids), *brute_force(*auction, bids), error=1e-13)
    # Ties are summed as ties, not merely enclosed.
    tenths = sums(np.arange(1, 13) * 0.1)
    assert tenths.doubts.max() <= 1e-13
    assert 2 * tenths.errors.max() <= 2e-7


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize("own", [0, 1, 2])
def test_unequal_reserves_are_summed_exactly(name, own):
    mechanism = getattr(rules, name)({"A": 0.1, "B": 0.4})
    partition = Partition.grid([np.linspace(0, 1, 17)])
    tenths = PiecewiseConstant(partition, np.arange(16)[:, None] * 0.1)
    domain = domain_of(["A", "B", "AB"], [prior()] * 3)
    auction = (
        domain,
        mechanism,
        truthful(domain).replace(dict.fromkeys(domain.names, tenths)),
        own,
    )
    bids = np.arange(81) * 0.025
    enclosure = choose_sums(ExactProblem(*auction, 1e-6, True))(bids)
    assert_encloses(bids, enclosure, *brute_force(*auction, bids), error=1e-13)


@seeded(300)
@given(st.data())
def test_a_uniform_global_bidder_is_integrated_as_the_general_kernel_does(data):
    rival = data.draw(st.sampled_from(PRIORS[:3]))
    domain = domain_of(["A", "B", "AB"], [prior(), prior(), rival])
    mechanism = data.draw(monotone_rules(domain))
    partner = data.draw(amounts)
    constant = PiecewiseConstant(Partition.grid([[0, 1]]), [[partner]])
    profile = truthful(domain).replace({"B0": constant, "B1": constant})
    slack = data.draw(st.sampled_from([1e-6, 1e-2]))
    bids = np.concatenate([np.arange(16) * 0.1, [partner, data.draw(amounts)]])
    enclosure = choose_sums(ExactProblem(domain, mechanism, profile, 0, slack, True))(bids)
    others = np.array([0.0, partner, 0.0]).reshape(1, 1, 3, 1)
    scenarios = Scenarios(others, np.ones((1, 1)), GlobalBidder(2, rival.low, rival.high, 1e-13))
    wins, payments = mechanism.tabulate(domain, 0, scenarios, bids[None, :, None])
    assert_encloses(bids, enclosure, wins[0, :, 0], payments[0], error=2e-8)
    is_curved = mechanism.split and mechanism.split.exponent and mechanism.split.weight != "bid"
    width = 2 * enclosure.errors.max()
    assert width <= (4 * max(slack, 2e-5) if is_curved else 2e-7)


@seeded(100)
@given(auctions(PAIR_AND_RIVAL * 2 + ONE_WINNER[1:]), st.data())
def test_truthful_opponents_with_any_prior_are_enclosed(auction, data):
    domain, mechanism, profile, own = auction
    others = [name for name in domain.names if name != domain.names[own]]
    honest = data.draw(st.sets(st.sampled_from(others), min_size=1, max_size=2))
    profile = profile.replace({name: truthful(domain)[name] for name in honest})
    sums = choose_sums(ExactProblem(domain, mechanism, profile, own, 1e-5, True))
    assume(not isinstance(sums, str))
    bids, quantiles = np.array([0.0, 0.1, 0.3, 0.5, 0.77, 1.2]), (2000, 100)[len(honest) - 1]
    enclosure = sums(bids)
    wins, payments = brute_force(domain, mechanism, profile, own, bids, quantiles)
    assert_encloses(bids, enclosure, wins, payments, error=2 / quantiles)
    assert 2 * enclosure.errors.max() <= 1e-4
    # The quadrature is too rough to tell which way a bid was rounded; a finer rounding is not.
    coarse = choose_sums(ExactProblem(domain, mechanism, profile, own, 1.0, True))(bids)
    assert_encloses(bids, coarse, enclosure.wins[:, 0], enclosure.payments, error=2e-5)


def assert_sound_and_tight(auction, bids, target):
    domain, mechanism, profile, own = auction
    assert why_no_proof(domain, mechanism, profile) is None
    proved = proved_loss(*auction, epsilon=target)
    strategy, support = profile[domain.names[own]], domain.bidders[own].values[0]
    edges = np.append(strategy.partition.lower, support.high)
    values = np.concatenate([edges, edges[1:] - 1e-13, np.linspace(support.low, support.high, 41)])
    values = values if support.atoms is None else support.atoms
    wins, payments = brute_force(*auction, bids)
    own_wins, own_payments = brute_force(*auction, strategy(values)[:, 0])
    losses = (values[:, None] * wins - payments).max(axis=1) - (values * own_wins - own_payments)
    assert losses.max() <= proved.epsilon

    witness = proved.witness
    assert tuple(strategy(witness.value)[0]) == witness.bid
    wins, payments = brute_force(*auction, np.array([*witness.bid, *witness.better_bid]))
    gain = np.diff(witness.value[0] * wins - payments)[0]
    assert witness.gain - 1e-13 <= gain <= proved.epsilon
    assert proved.epsilon - witness.gain <= max(0.3 * target, 0.003 * gain)
    return proved


@seeded(120)
@given(auctions(PAIR_AND_RIVAL + ONE_WINNER + OTHER_SHAPES), st.sampled_from([1e-4, 10.0]))
def test_no_deviation_beats_the_proof(auction, target):
    assert_sound_and_tight(auction, telling_bids(auction[0], auction[2]), target)


@seeded(40)
@given(auctions(PAIR_AND_RIVAL + ONE_WINNER), st.sampled_from([1e-3, 10.0]))
def test_an_outcome_function_alone_is_enough(auction, target):
    domain, mechanism, profile, own = auction
    bare = Mechanism("bare", mechanism.outcome, monotone=True)
    assert_sound_and_tight((domain, bare, profile, own), telling_bids(domain, profile), target)


@seeded(25)
@given(st.floats(0.55, 40), st.sampled_from([1e-5, 1e-8, 1e-12]))
def test_a_spike_that_pattern_search_misses_is_found(start, width):
    """The chance to win jumps at `start`, and the payment catches up only `width` later."""

    def outcome(domain, bids):
        wins = np.minimum(bids, 0.5) + 0.5 * (bids >= start)
        return wins, (np.minimum(bids, 0.5) ** 2 / 2 + 0.5 * (bids >= start + width))[:, :, 0]

    domain = domain_of(["A"], [prior(high=0.5)])
    strategy = PiecewiseConstant(Partition.grid([[0, 0.25, 0.5]]), [[0.125], [0.375]])
    profile = truthful(domain).replace({"B0": strategy})
    auction = (domain, Mechanism("spike", outcome, monotone=True), profile, 0)
    start += 1e-3 * np.pi

    def utility(values, bids):
        wins, payments = outcome(domain, bids)
        return values * wins[:, :, 0] - payments

    top = np.array([[0.5]])
    found = PatternSearch()(utility, top, strategy(top), domain.scale)
    assert utility(top, found[:, None]) - utility(top, strategy(top)[:, None]) < 0.01
    proved = assert_sound_and_tight(auction, np.array([0.0, 0.25, 0.5, start]), 1e-3)
    assert start <= proved.witness.better_bid[0] < start + width
    assert proved.witness.gain > 0.25


@seeded(30)
@given(auctions([["A", "B", "AB"]]), st.sampled_from([1e-6, 1e9]))
def test_scaling_the_auction_scales_the_proof(auction, factor):
    _, mechanism, profile, own = auction
    assume(not mechanism.reserve)

    def proved(scale):
        base = llg()
        bidders = [attrs.evolve(b, values=prior(high=b.high[0] * scale)) for b in base.bidders]
        domain, strategies = Domain(bidders), {}
        for bidder, strategy in zip(bidders, profile.values(), strict=True):
            edges = np.linspace(0, bidder.high[0], len(strategy.bids) + 1)
            strategies[bidder.name] = PiecewiseConstant(
                Partition.grid([edges]), strategy.bids * scale
            )
        scaled = truthful(domain).replace(strategies)
        return proved_loss(domain, mechanism, scaled, own, epsilon=1e-4 * scale)

    assert np.isclose(proved(factor).epsilon / factor, proved(1.0).epsilon, rtol=3e-3, atol=3e-5)
