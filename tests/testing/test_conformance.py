from itertools import count
from types import SimpleNamespace

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check
from tests.command import listed

VCG, FIRST = cabne.get_mechanism("vcg"), cabne.get_mechanism("first-price")
BUILT_IN = [
    entry["name"]
    for group in listed().values()
    for entry in group
    if entry["package"] == "cabne-pipeline"
]
VARIANTS = ["proxy:reserve=0.25", "vcg:reserve.A=0.5", "core:weights=inverse-bid,amplification=5"]


def failures(subject, **options):
    return [each.name for each in check(subject, **options).findings if not each.passed]


@pytest.mark.parametrize("spec", [*BUILT_IN, *VARIANTS, "single-item:crra=0.5"])
def test_built_ins_pass(spec):
    report = check(spec)
    assert report, str(report)


def repriced(change):
    def outcome(domain, bids):
        wins, payments = VCG.outcome(domain, bids)
        return wins, change(payments)

    return cabne.Mechanism("faulty", outcome)


def first_come(domain, bids):
    """Ties go to whoever is listed first."""
    return FIRST.outcome(domain, bids * (1 - 1e-9 * np.arange(bids.shape[1]))[:, None])


CALLS = count()
FAULTY_MECHANISMS = [
    ("outcome", cabne.Mechanism("faulty", lambda domain, bids: (bids > 0, bids.sum(axis=2)))),
    ("outcome", repriced(np.squeeze)),
    ("determinism", repriced(lambda payments: payments + next(CALLS))),
    ("batches", repriced(lambda payments: payments - payments.mean())),
    ("efficient", cabne.Mechanism("faulty", first_come, efficient=True)),
    ("efficient", attrs.evolve(repriced(lambda payments: payments + 0.1), efficient=True)),
    ("efficient", attrs.evolve(VCG, reserve=0.25, pricing="other")),
    ("pricing", attrs.evolve(VCG, pricing="bid")),
    ("pricing", attrs.evolve(VCG, pricing="core")),
    ("pricing", attrs.evolve(FIRST, pricing="core")),
    ("anonymous", cabne.Mechanism("faulty", first_come, anonymous=True)),
    ("anonymous", cabne.payment_rule("faulty", lambda w: w.bids * (w.slots == 0), anonymous=True)),
    ("monotone", cabne.payment_rule("faulty", lambda w: w.vcg**2 / (w.bids + 1e-9), monotone=True)),
    ("tabulate", attrs.evolve(VCG, tabulate=FIRST.tabulate)),
]


@pytest.mark.parametrize(("name", "mechanism"), FAULTY_MECHANISMS)
def test_a_faulty_mechanism_fails_the_right_check(name, mechanism):
    assert failures(mechanism)[:1] == [name]


def test_chances_that_no_lottery_gives():
    pairs = [cabne.Bidder(pair, [list(pair)], cabne.prior()) for pair in ("AB", "BC", "CA")]
    halves = cabne.Mechanism("halves", lambda domain, bids: (bids * 0 + 0.5, bids[..., 0]))
    assert failures(halves, domain=cabne.Domain(pairs)) == ["lotteries"]


def test_a_mechanism_may_decline_some_domains_but_not_all():
    def outcome(domain, bids):
        if len(domain.goods) > 1:
            raise cabne.InputError("sells one good only")
        return VCG.outcome(domain, bids)

    assert failures(cabne.Mechanism("picky", outcome)) == []
    assert "sells one good only" in str(check(cabne.Mechanism("picky", outcome), domain="llg"))


def uniform(count, dimensions, seed):
    return np.random.default_rng(seed).random((count, dimensions))


@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        ("shapes", lambda n, d, seed: uniform(d, n, seed)),
        ("shapes", lambda n, d, seed: 2 * uniform(n, d, seed)),
        ("determinism", lambda n, d, seed: uniform(n, d, 0)),
        ("determinism", lambda n, d, seed: uniform(n, d, next(CALLS))),
        ("uniformity", lambda n, d, seed: uniform(n, d, seed) ** 1.1),
        ("uniformity", lambda n, d, seed: uniform(n, 1, seed).repeat(d, axis=1)),
    ],
)
def test_a_faulty_sampler_fails_the_right_check(name, sampler):
    assert failures(sampler)[:1] == [name]


def tilted(weigh):
    """Draws the global value of LLG with density falling in it, and ignores correlation."""

    def draw_values(domain, bidder, value, count, seed):
        shares = uniform(count, 3, seed)
        shares[:, 2] **= 2
        values = [
            each.values[0].quantile(u) for each, u in zip(domain.bidders, shares.T, strict=True)
        ]
        return np.stack(values, axis=1), weigh(shares[:, 2])

    return SimpleNamespace(draw_values=draw_values)


def test_value_samplers_must_weigh_and_condition_rightly():
    assert failures(tilted(lambda share: 2 * share**0.5), domain="llg") == []
    assert failures(tilted(np.ones_like), domain="llg") == ["distribution"]
    assert failures(tilted(lambda share: 2 * share**0.5)) == ["distribution"]


def test_faulty_domains():
    def pair(prior, symmetric=(), **options):
        first = cabne.Bidder("a", [["A"]], prior, **options)
        return cabne.Domain([first, cabne.Bidder("b", [["A"]], cabne.prior())], symmetric=symmetric)

    assert failures(pair(attrs.evolve(cabne.prior(), cdf=np.square))) == ["priors"]
    assert failures(pair(cabne.prior("sample", values=[0, 1, 1, 2], interpolate=False))) == []
    assert failures(pair(cabne.prior(), utility=np.square)) == ["utilities"]
    assert failures(pair(cabne.prior(high=2), symmetric=[["a", "b"]])) == ["symmetry"]


@pytest.mark.parametrize("subject", ["no-such-name", 3, VCG.outcome])
def test_what_cannot_be_checked_is_bad_input(subject):
    with pytest.raises(cabne.InputError):
        check(subject)
