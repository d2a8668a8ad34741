"""Random small auctions, and their expected utilities by running every auction."""

from itertools import combinations, product

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

import cabne_pipeline as cabne

BUNDLES = [list(bundle) for size in (1, 2, 3) for bundle in combinations("ABC", size)]
RULES = ["first-price", "vcg", "vcg-nearest", "nearest-bid", "proxy", "proportional", "core", "pay"]
# Round amounts make ties, and odd ones keep them from being the only case.
AMOUNTS = st.sampled_from([0.0, 0.0, 0.25, 0.5, 0.75, 1.0]) | st.integers(1, 1500).map(
    lambda thousandths: thousandths / 1009
)


def quick(examples, **options):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        **options,
    )


def losers_pay(domain, bids):
    """A plug-in that declares nothing: winners pay their bid, all a fifth of their highest."""
    wins, payments = cabne.get_mechanism("first-price").outcome(domain, bids)
    return wins, payments + bids.max(axis=2) / 5


@st.composite
def mechanisms(draw):
    name, reserve = draw(st.sampled_from(RULES)), draw(st.sampled_from([0.0, 0.0, 0.25]))
    if name == "pay":
        return cabne.Mechanism("losers-pay", losers_pay)
    if name == "core":
        weights = draw(st.sampled_from(["bid", "inverse-vcg-payoff", "vcg-payment"]))
        return cabne.get_mechanism(name, reference="bid", weights=weights, reserve=reserve)
    return cabne.get_mechanism(name, reserve=reserve)


PRIORS = st.sampled_from(
    [
        cabne.prior(),
        cabne.prior(high=2),
        cabne.prior("power", alpha=2, low=0.5, high=1.5),
        cabne.prior("beta", a=2, b=3),
        cabne.prior("sample", values=[0, 0.5, 0.5, 0.5, 1]),
    ]
)


@st.composite
def constant_strategies(draw, bidder):
    """On an uneven grid, at times with flat cells on top, or with a cell split so it is no grid."""
    edges = []
    for low, high in zip(bidder.low, bidder.high, strict=True):
        cuts = sorted(
            draw(st.sets(st.sampled_from([0.2, 0.5, 0.9]), max_size=2 // len(bidder.low)))
        )
        flat = [1] * draw(st.integers(0, 1))
        edges.append(low + (high - low) * np.array([0, *cuts, 1, *flat]))
    cells = cabne.Partition.grid(edges)
    if draw(st.booleans()):
        lower, upper = (
            np.vstack([cells.lower[:1], cells.lower]),
            np.vstack([cells.upper[:1], cells.upper]),
        )
        upper[0, 0] = lower[1, 0] = cells.centres[0, 0]
        cells = cabne.Partition(lower, upper)
    bids = [[draw(AMOUNTS) for _ in bidder.bundles] for _ in range(len(cells))]
    return cabne.PiecewiseConstant(cells, bids)


@st.composite
def auctions(draw):
    """A domain, a mechanism, and a piecewise constant profile."""
    bidders = []
    for index in range(draw(st.integers(2, 3))):
        bundles = draw(st.lists(st.sampled_from(BUNDLES), min_size=1, max_size=2, unique_by=tuple))
        bidders.append(cabne.Bidder(f"B{index}", bundles, [draw(PRIORS) for _ in bundles]))
    profile = {bidder.name: draw(constant_strategies(bidder)) for bidder in bidders}
    return cabne.Domain(bidders), draw(mechanisms()), cabne.StrategyProfile(profile)


def bid_chances(bidder, strategy):
    """Each cell's bid and probability, from the cdf alone."""
    cells, chances = strategy.partition, 1.0
    for prior, lower, upper in zip(bidder.values, cells.lower.T, cells.upper.T, strict=True):
        closed = upper == prior.high if (lower < upper).all() else lower == upper
        chances *= prior.cdf(np.where(closed, upper, upper - 1e-13)) - prior.cdf(lower - 1e-13)
    return [
        (bid, chance) for bid, chance in zip(strategy.bids, chances, strict=True) if chance > 1e-9
    ]


def simulated_utilities(domain, mechanism, profile, own, values, bids):
    """(values, bids) expected utilities, each the mean of the utilities of single auctions."""
    others = [k for k in range(len(domain.bidders)) if k != own]
    utilities = np.zeros((len(values), len(bids)))
    for case in product(
        *(bid_chances(domain.bidders[k], profile[domain.names[k]]) for k in others)
    ):
        rows = np.zeros((len(bids), len(domain.bidders), domain.width))
        rows[:, own, : bids.shape[1]] = bids
        for index, (bid, _) in zip(others, case, strict=True):
            rows[:, index, : len(bid)] = bid
        wins, payments = mechanism.outcome(domain, rows)
        gained = values @ wins[:, own, : bids.shape[1]].T - payments[:, own]
        utilities += np.prod([chance for _, chance in case]) * gained
    return utilities
