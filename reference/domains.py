"""Domains of growing size, and tests of whether their equilibria are sensible."""

from itertools import combinations

import attrs
import numpy as np

import cabne_pipeline as cabne

THREE_BUNDLES = cabne.Domain(
    [
        cabne.Bidder(
            "flexible",
            [["A"], ["B"], ["A", "B"]],
            [cabne.prior(), cabne.prior(), cabne.prior(high=2)],
        ),
        cabne.Bidder("left", [["A"]], cabne.prior()),
        cabne.Bidder("right", [["B"]], cabne.prior()),
    ],
    name="three-bundles",
)


def free_riding(profile):
    """The share of a local's values at which he bids next to nothing on his first bundle."""
    values = np.random.default_rng(0).random((10_000, 2))
    return np.mean(profile["L1"](values)[:, 0] < 0.02)


def overbidding(profile):
    """A global bidder's mean bid above value on a modest bundle, when his other is worth much."""
    values = np.random.default_rng(0).uniform([0.2, 1.8], [1, 2], (10_000, 2))
    return np.mean(profile["G1"](values)[:, 0] - values[:, 0])


def random_domain(seed):
    """2 to 5 bidders, 2 to 5 goods, one or two bundles each; larger bundles are worth more."""
    rng = np.random.default_rng(seed)
    goods = "ABCDE"[: rng.integers(2, 6)]
    bundles = [list(b) for size in range(1, len(goods) + 1) for b in combinations(goods, size)]
    odds = np.array([1 / len(bundle) for bundle in bundles])
    bidders = []
    for index in range(rng.integers(2, 6)):
        picks = rng.choice(len(bundles), rng.integers(1, 3), replace=False, p=odds / odds.sum())
        own = [bundles[pick] for pick in picks]
        priors = [random_prior(rng, len(bundle) * rng.uniform(0.5, 1.5)) for bundle in own]
        bidders.append(cabne.Bidder(f"B{index + 1}", own, priors))
    return cabne.Domain(bidders, name=f"random-{seed}")


def random_prior(rng, high):
    match rng.integers(5):
        case 0:
            return cabne.prior("power", alpha=2, high=high)
        case 1:
            return cabne.prior(low=high * rng.uniform(0, 0.5), high=high)
    return cabne.prior(high=high)


def crowded_llg(copies):
    bidders = cabne.get_domain("llg").bidders
    return cabne.Domain(
        attrs.evolve(b, name=f"{b.name}-{k}") for b in bidders for k in range(copies)
    )


def either_good(count):
    """Each bidder wants one of two goods, with a value for each."""
    return cabne.Domain(
        cabne.Bidder(f"B{k}", [["A"], ["B"]], [cabne.prior(), cabne.prior()]) for k in range(count)
    )


def one_flexible(count):
    """LLG, where the first local has this many bundles and a value for each."""
    bundles = [["A"], ["B"], ["A", "B"]][:count]
    flexible = cabne.Bidder("L1", bundles, [cabne.prior(high=len(each)) for each in bundles])
    return cabne.Domain([flexible, *cabne.get_domain("llg").bidders[1:]])


def unlike_bidders(count):
    priors = (cabne.prior(high=1 + k / count) for k in range(count))
    return cabne.Domain(cabne.Bidder(f"B{k}", [["item"]], each) for k, each in enumerate(priors))


PRIORS = {"uniform": {}, "beta": {"a": 2, "b": 2}}


def locals_against_one(count, prior="uniform"):
    """Each local wants his own good, and the global bidder wants them all."""
    goods = [f"g{k}" for k in range(count)]
    each, whole = (cabne.prior(prior, high=high, **PRIORS[prior]) for high in (1, count))
    small = [cabne.Bidder(f"L{k + 1}", [[good]], each) for k, good in enumerate(goods)]
    return cabne.Domain([*small, cabne.Bidder("G", [goods], whole)])


def with_idle_values(domain, profile, count=4):
    """The same game and profile, in which every bidder has `count` values. The added ones matter to
    nobody, but they make the auction too large for the checker."""
    bidders, strategies = [], {}
    for bidder in domain.bidders:
        known = len(bidder.values)
        idle = [f"idle{k}" for k in range(count - known)]
        fields = {
            "values": [*bidder.values, *[cabne.prior()] * len(idle)],
            "value_names": [*bidder.value_labels, *idle],
            "worth": bidder.stated_worth or bidder.value_labels,
        }
        bidders.append(attrs.evolve(bidder, **fields))
        strategies[bidder.name] = lambda v, s=profile[bidder.name], d=known: s(v[:, :d])
    return attrs.evolve(domain, bidders=bidders), strategies


def like_items(bidders, items):
    """Each bidder wants any one of the items, and bids on each of them."""
    bundles, worth = [[f"item {k}"] for k in range(items)], ["v"] * items
    names = (f"bidder {k}" for k in range(bidders))
    return cabne.Domain([cabne.Bidder(name, bundles, cabne.prior(), worth=worth) for name in names])
