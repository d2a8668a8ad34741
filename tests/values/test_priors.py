"""Priors are checked when they are made, and discrete ones follow their pmf."""

import json
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from scipy import stats

import cabne_pipeline as cabne


def custom(cdf=lambda v: v, ppf=lambda q: q):
    return SimpleNamespace(support=lambda: (0, 1), cdf=cdf, ppf=ppf)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (custom(cdf=lambda v: np.where(v < 0.5, v, np.nan)), "the cdf at 0.5 is nan"),
        (custom(cdf=lambda v: v - (np.abs(v - 0.5) < 0.1) / 4), "the cdf falls"),
        (custom(cdf=lambda v: v / 2), "runs from 0 to 0.5"),
        (custom(cdf=np.square), "but the cdf there is"),
        (custom(ppf=lambda q: 1 - q), "quantile function falls"),
        (custom(ppf=lambda q: q * np.nan), "one finite value"),
        (custom(cdf=lambda v: float(v)), "raised TypeError"),
        (custom(ppf=None), "needs a quantile function"),
        (SimpleNamespace(**vars(custom()), pmf=lambda v: v / 2), "sum to 1"),
    ],
)
def test_a_faulty_distribution_is_refused(distribution, message):
    with pytest.raises(cabne.InputError, match=message):
        cabne.prior(distribution)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("beta", {"a": 0.01, "b": 0.01}),
        ("beta", {"a": 1, "b": 1000, "high": 1000}),
        ("power", {"alpha": 1e-3}),
        ("uniform", {"low": 1e9, "high": 1e9 + 1e-3}),
        ("truncated-normal", {"mean": 100, "std": 1}),
        ("sample", {"values": [0, 0, 1, 1, 2]}),
    ],
)
def test_an_extreme_distribution_is_not(name, parameters):
    assert cabne.prior(name, **parameters).fault() is None


DISCRETE = [
    (stats.hypergeom(10, 5, 2), [0, 1, 2], [2 / 9, 5 / 9, 2 / 9]),
    (stats.binom(2, 0.5, 0.1), [0.1, 1.1, 2.1], [0.25, 0.5, 0.25]),
    (stats.poisson_binom([0.5, 0.5]), [0, 1, 2], [0.25, 0.5, 0.25]),
    (stats.rv_discrete(values=([0, 0.5, 2], [0.2, 0.3, 0.5])), [0, 0.5, 2], [0.2, 0.3, 0.5]),
    (stats.rv_discrete(values=([0, 0.5, 9], [0.2, 0.8, 0]))(loc=0.1), [0.1, 0.6], [0.2, 0.8]),
]
if hasattr(stats, "Binomial"):
    DISCRETE.append((stats.Binomial(n=2, p=0.5), [0, 1, 2], [0.25, 0.5, 0.25]))


@pytest.mark.parametrize(("distribution", "atoms", "masses"), DISCRETE)
def test_a_discrete_distribution_is_a_staircase(distribution, atoms, masses):
    prior, running = cabne.prior(distribution), np.cumsum(masses)
    assert prior.atoms == pytest.approx(atoms)
    assert prior.cdf(prior.atoms + 0.3) == pytest.approx(running)
    assert prior.mass_below(prior.atoms) == pytest.approx(running - masses)
    assert prior.quantile(running - 0.01) == pytest.approx(atoms)


def test_too_many_whole_numbers_to_list_are_a_staircase_too():
    prior = cabne.prior(stats.randint(0, 10**7, loc=0.5))
    assert prior.cdf(np.array([0.5, 1.4])) == pytest.approx([1e-7, 1e-7])


def test_a_tie_on_a_discrete_prior_has_its_exact_loss():
    prior = cabne.prior(stats.hypergeom(10, 5, 2))
    domain = cabne.Domain([cabne.Bidder(name, [["A"]], prior) for name in "XY"])
    table = cabne.PiecewiseLinear([[0, 1, 2]], [[0], [0.3], [0.7]])
    found = cabne.certify(domain, cabne.get_mechanism("first-price"), table)
    # At value 1, outbidding his own kind wins half of 5/9 more, at a margin of 0.7.
    assert [found.epsilon, found.supplied_loss] == pytest.approx([0.7 * 5 / 18] * 2, abs=1e-7)


def test_a_file_with_a_faulty_prior_still_opens(tmp_path):
    normal = cabne.prior("truncated-normal", mean=0.5, std=7)
    domain = cabne.Domain([cabne.Bidder("X", [["A"]], normal)])
    result, path = cabne.solve(domain, cabne.get_mechanism("vcg")), tmp_path / "result.json"
    cabne.save(result, path)
    data = json.loads(path.read_text())
    data["record"]["domain"]["bidders"][0]["values"][0]["parameters"]["std"] = 1e17
    path.write_text(json.dumps(data))
    opened = cabne.load(path)
    assert attrs.evolve(opened, domain=domain) == result
    with pytest.raises(cabne.PluginError, match="the cdf at"):
        cabne.report(opened)


@pytest.mark.parametrize(
    "made",
    [
        lambda: cabne.prior("expon", scale=2, low=1, high=5),
        lambda: cabne.prior(stats.expon(scale=2), low=1, high=5),
        lambda: cabne.prior(stats.make_distribution(stats.gamma)(a=1) * 2, low=1, high=5),
    ],
    ids=["name", "frozen", "new style"],
)
def test_low_and_high_cut_any_distribution(made):
    prior, exact = made(), stats.truncexpon(2, loc=1, scale=2)
    assert (prior.low, prior.high) == (1, 5)
    assert prior.cdf(np.array([0, 2, 4, 6])) == pytest.approx(exact.cdf([0, 2, 4, 6]))
    assert prior.left_out == pytest.approx((1 - np.exp(-0.5), np.exp(-2.5)))


def test_a_cut_far_in_a_tail_keeps_its_digits():
    prior = cabne.prior("expon", low=100)
    assert prior.quantile(np.array([0.5])) == pytest.approx(100 + np.log(2))


@pytest.mark.parametrize(
    ("distribution", "cuts", "atoms"),
    [
        (stats.poisson(2), {"low": 1, "high": 3.5}, [1, 2, 3]),
        (stats.binom(4, 0.5, 0.1), {"low": 1.1, "high": 2.1}, [1.1, 2.1]),
        (stats.randint(0, 9), {"high": 2}, [0, 1, 2]),
    ],
)
def test_a_cut_keeps_the_atoms_at_its_ends(distribution, cuts, atoms):
    prior, masses = cabne.prior(distribution, **cuts), distribution.pmf(atoms)
    assert prior.atoms == pytest.approx(atoms)
    assert prior.cdf(prior.atoms) == pytest.approx(np.cumsum(masses) / masses.sum())
    assert sum(prior.left_out) == pytest.approx(1 - masses.sum())


@pytest.mark.parametrize(
    "distribution",
    [
        stats.expon(),
        stats.norm(100, 5),
        stats.poisson(3),
        stats.halfcauchy(),
        stats.truncnorm(0, np.inf),
    ],
    ids=lambda each: each.dist.name,
)
def test_an_unbounded_prior_is_cut_and_the_result_says_so(distribution, tmp_path):
    prior = cabne.prior(distribution)
    result = cabne.solve(
        cabne.Domain([cabne.Bidder("X", [["A"]], prior)]), cabne.get_mechanism("vcg")
    )
    left_out = distribution.sf(prior.high)
    assert 0 < left_out < 1e-5
    assert f"{left_out:.2g} above {prior.high:.6g}: X" in result.certificate.notes[-1]
    cabne.save(result, tmp_path / "cut.json")
    assert cabne.load(tmp_path / "cut.json").domain.bidders[0].values[0].left_out == prior.left_out


def test_discrete_merges_repeats_and_scales_its_weights():
    prior = cabne.prior("discrete", values=[2, 1, 2, 7], weights=[3, 3, 4, 0])
    assert prior.atoms.tolist() == [1, 2]
    assert prior.cdf(prior.atoms) == pytest.approx([0.3, 1])


@pytest.mark.parametrize(
    ("distribution", "parameters", "message"),
    [
        (stats.expon(), {"scale": 2}, "only low and high"),
        ("expon", {"rate": 2}, "takes loc, scale, low, high"),
        ("norm", {}, "give low=0"),
        ("expon", {"low": 3, "high": 2}, "no values from 3 to 2"),
        ("triang", {"c": 0.5, "low": 2}, "no values from 2"),
        ("poisson", {"mu": 3, "low": 1.2, "high": 1.8}, "no probability"),
        ("poisson", {"mu": 1e9}, "the limit"),
        ("discrete", {"values": [1, 2], "weights": [1]}, "2 values but 1 weights"),
        ("discrete", {"values": [1, 2], "weights": [1, -1]}, r"weights\[1\]"),
        ("discrete", {"values": [1], "weights": [0]}, "positive sum"),
        ("discrete", {"values": [1, 2], "high": 1}, "it takes values, weights"),
    ],
)
def test_no_parameter_is_ignored(distribution, parameters, message):
    with pytest.raises(cabne.InputError, match=message):
        cabne.prior(distribution, **parameters)


def test_a_file_keeps_the_case_of_a_familys_parameters(tmp_path):
    (tmp_path / "urn.toml").write_text(
        '[[bidder]]\nname = "X"\nbundles = [["A"]]\n'
        'values = { Distribution = "hypergeom", M = 10, n = 5, N = 2, HIGH = 1 }'
    )
    prior = cabne.get_domain(tmp_path / "urn.toml").bidders[0].values[0]
    assert prior.cdf(prior.atoms) == pytest.approx([2 / 7, 1])


def test_a_steep_density_far_from_zero_loses_no_mass_to_rounding():
    prior, edge = cabne.prior("power", alpha=0.5, low=10_000, high=10_001), 10_000 + 2.0**-16
    assert prior.mass_below(np.array([edge]))[0] == pytest.approx(2.0**-8, rel=0, abs=1e-14)


@pytest.mark.parametrize("digits", [2, 0], ids=["cents", "dollars"])
def test_rounded_observations_give_the_auction_of_the_unrounded_ones(digits):
    def cost(observed):
        prior = cabne.prior("sample", values=observed)
        firms = [cabne.Bidder(f"F{k}", [["job"]], prior) for k in range(3)]
        tender = cabne.Domain(firms, procurement=True, cap=100)
        result = cabne.solve(tender, cabne.get_mechanism("first-price"))
        assert result.status == "converged"
        return cabne.report(result).buyer_cost

    costs = 60 + 40 * np.random.default_rng(0).beta(2, 2, 2000)
    assert cost(costs.round(digits)) == pytest.approx(cost(costs), rel=1e-4)


def test_repeated_observations_are_atoms_only_on_request():
    assert cabne.prior("sample", values=[1, 2, 2, 2, 3]).continuous
    assert cabne.prior("sample", values=[1, 2, 2, 2, 3], rounded=False).mass_points.tolist() == [2]


@pytest.mark.parametrize(
    "given", [stats.beta, stats.binom, stats.Normal, stats.Uniform(a=[0, 1], b=2)]
)
def test_a_family_or_a_vector_of_distributions_is_refused(given):
    with pytest.raises(cabne.InputError, match="one number, with all of its parameters given"):
        cabne.prior(given)


@pytest.mark.parametrize("given", [stats.uniform(), stats.beta, 3, None])
def test_a_bidder_is_told_to_make_his_distribution_a_prior(given):
    with pytest.raises(cabne.InputError, match=r"bidder 'a'.*cabne\.prior"):
        cabne.Bidder("a", [["x"]], given)
