"""Both engines on known answers, and the second one where only it can run."""

import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.auctions.xor.allocation import integer_winners
from cabne_pipeline.auctions.xor.core.constraint_generation import run_large_auctions


def domain_of(*bundles):
    return cabne.Domain(
        [cabne.Bidder(f"B{k}", own, cabne.prior()) for k, own in enumerate(bundles)]
    )


def core(reference, weights, amplification):
    return {"reference": reference, "weights": weights, "amplification": amplification}


@pytest.mark.parametrize(
    ("name", "parameters", "expected"),
    [
        ("first-price", {}, [0.9, 0.5]),
        ("vcg", {}, [0.5, 0.1]),
        ("vcg", {"reserve": 0.2}, [0.5, 0.2]),
        ("vcg-nearest", {}, [0.7, 0.3]),
        ("nearest-bid", {}, [0.7, 0.3]),
        ("proxy", {}, [0.5, 0.5]),
        ("proportional", {}, [9 / 14, 5 / 14]),
        ("core", core("bid", "vcg-payment", 1), [0.57, 0.43]),
        ("core", core("vcg", "inverse-bid", 5), [0.52, 0.48]),
    ],
)
def test_reference_payments_in_llg(name, parameters, expected):
    domain, bids = cabne.get_domain("llg"), np.array([[[0.9], [0.5], [1.0]]])
    rule = cabne.get_mechanism(name, **parameters)
    large = run_large_auctions(domain, rule.reserve, rule.outcome.rule, bids)
    for wins, payments in (rule.outcome(domain, bids), large):
        assert wins.ravel().tolist() == [1, 1, 0]
        assert payments[0] == pytest.approx([*expected, 0], abs=0.005 if name == "core" else 1e-9)


@pytest.mark.parametrize(
    ("parameters", "paid"),
    [
        (core("shapley", "equal", 1), 0.666667),
        (core("mirrored-bid", "inverse-bid", 1), 0.642857),
        (core("mirrored-shapley", "inverse-shapley-payment", 3), 0.653455),
        (core("zero", "shapley-payoff", 0.5), 0.538692),
        (core("vcg", "inverse-shapley-payment", 1), 0.631034),
        (core("bid", "shapley-payoff", 2), 0.639884),
    ],
    ids=str,
)
def test_shapley_and_mirrored_payments_in_llg(parameters, paid):
    domain, bids = cabne.get_domain("llg"), np.array([[[0.9], [0.5], [1.0]]])
    rule = cabne.get_mechanism("core", **parameters)
    for _, payments in (
        rule.outcome(domain, bids),
        run_large_auctions(domain, 0.0, rule.outcome.rule, bids),
    ):
        assert payments[0] == pytest.approx([paid, 1 - paid, 0], abs=1e-6)
    # No proof may rest on what is known only of the other rules.
    assert (rule.split, rule.monotone(domain)) == (None, False)


@pytest.mark.parametrize(("goods", "count", "limit"), [(1, 17, 16), (15, 15, 10)])
def test_too_many_coalitions_are_refused(goods, count, limit):
    domain = domain_of(*([[f"g{k % goods}"]] for k in range(count)))
    with pytest.raises(cabne.TooLargeError, match=f"the limit is {limit} bidders"):
        cabne.get_mechanism("core", reference="shapley").outcome(domain, np.ones((1, count, 1)))


def test_ten_llg_auctions_side_by_side_are_priced_as_each_alone():
    bundles = [[own] for k in range(10) for own in ([f"A{k}"], [f"B{k}"], [f"A{k}", f"B{k}"])]
    bids = np.random.default_rng(0).random((10, 3, 1)) * [[1], [1], [1.5]]
    bids[0] = [[0.25], [0.5], [0.75]]
    rule = cabne.get_mechanism("core", **core("zero", "vcg-payment", 2))
    together = rule.outcome(domain_of(*bundles), bids.reshape(1, 30, 1))
    for got, alone in zip(together, rule.outcome(cabne.get_domain("llg"), bids), strict=True):
        assert got.ravel() == pytest.approx(alone.ravel(), abs=1e-6)


def test_thirty_bidders_on_twenty_goods():
    rng = np.random.default_rng(1)
    goods = [f"g{k}" for k in range(20)]
    sizes = rng.permuted(np.tile([1, 2, 3, 4, 5], (30, 1)), axis=1)[:, :2]
    domain = domain_of(*([rng.choice(goods, n, replace=False).tolist() for n in r] for r in sizes))
    with pytest.raises(cabne.TooLargeError, match="allocations"):
        cabne.initialize(domain, cabne.get_mechanism("vcg-nearest"))
    bids = (sizes**1.2 * rng.uniform(0.5, 1.5, sizes.shape))[None]
    (wins, vcg), (_, nearest), (_, proxy) = (
        cabne.get_mechanism(name).outcome(domain, bids) for name in ("vcg", "vcg-nearest", "proxy")
    )
    sold = [good for i, k in np.argwhere(wins[0]) for good in domain.bidders[i].bundles[k]]
    assert len(sold) == len(set(sold)) > 15
    assert vcg.sum() < nearest.sum() <= proxy.sum()
    offered = (wins * bids).sum(axis=2)
    for payments in (nearest, proxy):
        assert ((vcg <= payments) & (payments <= offered)).all()
        # In the core: no allocation pays the seller more while leaving the winners their payoffs.
        spare = np.maximum(bids - (offered - payments)[..., None], 0)
        best = cabne.get_mechanism("first-price").outcome(domain, spare + rng.random((30, 2)) / 1e8)
        assert best[1].sum() == pytest.approx(payments.sum(), abs=1e-6)


def test_ties_are_split_up_to_a_limit(monkeypatch):
    domain = domain_of(*([[f"g{k // 2}"]] for k in range(24)))
    bids = np.array([1.0, 1.0] * 2 + [1.0, 0.0] * 10).reshape(1, 24, 1)
    for name in ("vcg", "vcg-nearest"):
        wins, payments = cabne.get_mechanism(name).outcome(domain, bids)
        assert wins.ravel().tolist() == [0.5] * 4 + [1, 0] * 10
        assert payments.ravel().tolist() == [0.5] * 4 + [0] * 20
    monkeypatch.setattr(integer_winners, "MAX_TIES", 3)
    with pytest.raises(cabne.TooLargeError, match="more than 3 allocations tie"):
        cabne.get_mechanism("vcg-nearest").outcome(domain, bids)


def test_a_large_batch_of_large_auctions_is_refused():
    domain = domain_of(*([[f"g{k}"]] for k in range(15)))
    with pytest.raises(cabne.TooLargeError, match=r"5,000 auctions.*limit is 1,000"):
        cabne.get_mechanism("vcg-nearest").outcome(domain, np.ones((5000, 15, 1)))
