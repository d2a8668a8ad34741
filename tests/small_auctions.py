"""Small auctions that the tests of certificates share."""

from contextlib import suppress

import numpy as np

import cabne_pipeline as cabne
from cabne_pipeline.checker.hints import Tier
from cabne_pipeline.verify import hints

LLG, PAIR = cabne.get_domain("llg"), cabne.get_domain("single-item")
FIRST_PRICE, VCG, NEAREST = map(cabne.get_mechanism, ("first-price", "vcg", "vcg-nearest"))


def steps(edges, bids):
    return cabne.PiecewiseConstant(cabne.Partition.grid([edges]), np.array(bids)[:, None])


def observed(*values):
    return cabne.prior("sample", values=values, interpolate=False)


def one_good(*priors):
    return cabne.Domain([cabne.Bidder(f"B{k + 1}", [["A"]], each) for k, each in enumerate(priors)])


def llg_with(**priors):
    return cabne.Domain(
        [cabne.Bidder(b.name, b.bundles, priors.get(b.name, b.values)) for b in LLG.bidders]
    )


def three_bids():
    """X bids on A, B and both, against whole numbers. Gives the domain and the profile."""
    seen = {
        "a": (["A"], [0, 0, 2, 3, 4, 4, 4, 5, 5, 5, 6, 6, 7, 7, 7, 7, 8, 8, 8]),
        "b": (["B"], [1, 1, 1, 2, 2, 2, 3, 3, 4, 4, 5, 6, 7, 7, 7, 7, 8, 8, 8]),
        "g": (["A", "B"], [0, 1, 2, 3, 3, 4, 4, 5, 7, 7, 8, 8, 8, 9, 9, 10, 11, 11, 12]),
    }
    others = [cabne.Bidder(name, [goods], observed(*v)) for name, (goods, v) in seen.items()]
    flexible = cabne.Bidder("X", [["A"], ["B"], ["A", "B"]], cabne.prior(high=10))
    cells = cabne.Partition.grid([np.linspace(0, 10, 6)] * 3)
    profile = {"X": cabne.PiecewiseConstant(cells, 0.6 * cells.centres)}
    return cabne.Domain([flexible, *others]), profile | dict.fromkeys(seen, "truthful")


def higher_of_two(bids):
    """Who wins one item, for a plug-in that runs millions of auctions."""
    first = (1 + np.sign(bids[:, 0] - bids[:, 1])) / 2
    return np.stack([first, 1 - first], axis=1)


def first_price_for_two(domain, bids):
    wins = higher_of_two(bids)
    return wins, (wins * bids)[:, :, 0]


def lone_rule(payment, **claims):
    """For one bidder, who always wins the good and pays this function of his bid."""
    return cabne.Mechanism(
        "lone", lambda domain, bids: (np.ones(bids.shape), payment(bids[:, :, 0])), **claims
    )


def payments_of(rule):
    """In one auction of three bidders, in the first domain that the rule does not decline."""
    for name in ("llg", "single-item:bidders=3", "bilateral-trade:buyers=2"):
        with suppress(cabne.InputError):
            return rule.outcome(cabne.get_domain(name), np.array([[[0.9], [0.5], [1.0]]]))[1]
    return rule.outcome(cabne.get_domain("procurement:bidders=3"), [[[0.9], [0.5], [1.0]]])[1]


def with_work(monkeypatch, work):
    """The checker is advised to stop splitting boxes of bids after this much work."""
    monkeypatch.setattr(hints, "_tiers", lambda *_: (Tier(0.0, 0.0, work),))


def proved_loss(domain, mechanism, profile, own, **settings):
    """The figures of one bidder, while the others keep their strategies."""
    name, fixed = domain.names[own], domain.names[:own] + domain.names[own + 1 :]
    found = cabne.certify(domain, mechanism, profile, proof=True, fixed=fixed, **settings)
    assert found.kind == "proof", found.notes
    return found.bidders[name]
