"""Saving and loading."""

import json

import attrs
import numpy as np
import pytest
from scipy import stats

import cabne_pipeline as cabne
from tests.command import listed
from tests.small_auctions import payments_of

LLG, PROXY = cabne.get_domain("llg"), cabne.get_mechanism("proxy")
BIDS = np.array([[[0.9], [0.5], [1.0]]])


@pytest.fixture(scope="module")
def result():
    return cabne.solve(LLG, PROXY, epsilon=1e-3)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "saved.json"


@pytest.fixture
def reloaded(file):
    def reloaded(record):
        cabne.save(record, file)
        return cabne.load(file)

    return reloaded


def domain_of(*priors, **options):
    """LLG's bidders with other priors."""
    pairs = zip(LLG.bidders, priors, strict=True)
    return cabne.Domain([attrs.evolve(b, values=p, **options) for b, p in pairs])


def test_every_record_comes_back_equal(result, reloaded):
    state = attrs.evolve(
        cabne.initialize(LLG, PROXY),
        best=result.certificate,
        history=(attrs.evolve(result.history[0], loss=np.inf),),
        memory={"scores": np.full((5, 7), -np.inf), "none": np.empty((0, 2))},
    )
    for record in (result, result.certificate, result.profile, state):
        assert reloaded(record) == record
    assert reloaded(result).status is result.status
    for name, array in reloaded(state).memory.items():
        np.testing.assert_array_equal(array, state.memory[name], strict=True)


def test_built_in_priors_utilities_and_correlations_work_again(result, reloaded):
    priors = (
        cabne.prior("sample", values=np.linspace(0, 1, 99) ** 2),
        cabne.prior(stats.triang(0.3)),
        cabne.prior("truncated-normal", mean=1, std=1, high=2),
    )
    for utility, correlation in [
        (cabne.CRRA(0.5), cabne.Mixture(("L1", "L2"), 0.5)),
        (cabne.CARA(2), cabne.GaussianCopula(np.eye(3) / 2 + 0.5)),
    ]:
        domain = attrs.evolve(domain_of(*priors, utility=utility), correlation=correlation)
        back = reloaded(attrs.evolve(result, domain=domain)).domain
        assert back == domain
        for bidder, prior in zip(back.bidders, priors, strict=True):
            assert bidder.values[0].cdf(np.array([0.4])) == prior.cdf(np.array([0.4]))


@pytest.mark.parametrize(
    "parts",
    [
        {"sampler": "sobol", "optimizer": cabne.Brent(1e-3), "placement": cabne.EvenPoints()},
        {"sampler": "random", "dampening": cabne.FixedDampening(0.3)},
        {"sampler": "quadrature", "dampening": cabne.AdaptiveDampening()},
        {"optimizer": cabne.PatternSearch(budget=5), "placement": cabne.AdaptivePoints(initial=4)},
    ],
)
def test_built_in_parts_come_back(result, reloaded, parts):
    settings = cabne.Settings(**parts)
    assert reloaded(attrs.evolve(result, settings=settings)).settings == settings


@pytest.mark.parametrize("name", [entry["name"] for entry in listed()["mechanisms"]])
def test_registered_rules_run_again(result, reloaded, name):
    rule = cabne.get_mechanism(name)
    back = reloaded(attrs.evolve(result, mechanism=rule)).mechanism
    assert back == rule
    np.testing.assert_array_equal(payments_of(back), payments_of(rule))


@pytest.mark.parametrize("name", ["proxy", "mine"])
def test_an_unregistered_rule_never_comes_back_as_another(result, reloaded, name):
    rule = attrs.evolve(PROXY, name=name, outcome=cabne.get_mechanism("vcg-nearest").outcome)
    back = reloaded(reloaded(attrs.evolve(result, mechanism=rule)))
    assert (back.mechanism, back.certificate) == (rule, result.certificate)
    with pytest.raises(cabne.PluginError, match=f"the rule '{name}' cannot be run"):
        cabne.certify(back.domain, back.mechanism, back.profile)


def test_a_result_opens_when_its_plug_in_is_gone(result, file, reloaded):
    cabne.save(result, file)
    file.write_text(file.read_text().replace('"package": "cabne-pipeline"', '"package": "gone"'))
    back = cabne.load(file)
    assert back == result
    for record in (back, reloaded(back)):
        with pytest.raises(cabne.PluginError, match="needs the package 'gone'"):
            record.mechanism.outcome(LLG, BIDS)


def test_custom_code_is_named_when_it_is_needed(result, reloaded):
    class Brent:
        pass

    disguised = attrs.evolve(cabne.prior(), cdf=np.square, quantile=np.sqrt)
    histogram = cabne.prior(stats.rv_histogram(([1, 2], [0, 1, 2])))
    custom = attrs.evolve(
        result,
        domain=domain_of(disguised, cabne.prior(), histogram, utility=np.tanh),
        settings=cabne.Settings(optimizer=Brent()),
        certificate=attrs.evolve(
            result.certificate, profile=cabne.as_profile(LLG, lambda v: v / 2)
        ),
    )
    back = reloaded(custom)
    assert reloaded(back) == back
    first, _, last = back.domain.bidders
    assert (back.certificate.epsilon, last.high) == (result.certificate.epsilon, 2)
    for code, name in [
        (first.values[0].cdf, "prior 'uniform'"),
        (last.values[0].quantile, "prior 'custom'"),
        (first.utility, "tanh"),
        (back.settings.optimizer, "Brent"),
        (back.profile["G"], "lambda>"),
    ]:
        with pytest.raises(cabne.PluginError, match=f"{name} cannot be run"):
            code(np.ones(1))


def test_shared_arrays_are_stored_once(file):
    cells = cabne.Partition.grid([np.linspace(0, 1, 101)] * 2)
    strategy = cabne.PiecewiseConstant(cells, np.random.default_rng(0).random((10_000, 2)))
    profile = cabne.StrategyProfile(dict.fromkeys("abcdef", strategy))
    cabne.save(profile, file)
    assert cabne.load(file) == profile
    assert file.stat().st_size < 2 * strategy.bids.nbytes


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["version"], 4, "version is 4"),
        (["format"], "other", "not a saved record"),
        (["record", "certificate", "epsilon"], None, "record.certificate.epsilon: .*number"),
        (["record", "certificate", "epsilom"], 1, "did you mean 'epsilon'"),
        (["record", "certificate", "kind"], "hunch", "record.certificate.kind"),
        (["record", "certificate", "profile"], {}, "does not fit"),
        (["record", "certificate", "supplied_bidders"], {}, "bidders are not those"),
        (["record", "settings", "seed"], 4e18, "whole number"),
        (["record", "settings", "symmetric"], "false", "true or false"),
        (["record", "settings", "dampening"], {"type": "os.system"}, "unknown type 'os.system'"),
        (["record", "settings", "dampening"], 3, "dampening: invalid value for type"),
        (["record", "domain"], [], "record.domain"),
        (["arrays", 0, "data"], "AAAA", "damaged"),
        (["arrays", 0, "shape"], [3], "damaged"),
        (["arrays", 0, "shape"], [10**12], "the limit is 2048 MiB"),
    ],
)
def test_damage_is_named(result, file, path, value, message):
    cabne.save(result, file)
    entry = document = json.loads(file.read_text())
    for key in path[:-1]:
        entry = entry[key]
    entry[path[-1]] = value
    file.write_text(json.dumps(document))
    with pytest.raises(cabne.InputError, match=f"saved.json: .*{message}"):
        cabne.load(file)


def test_a_file_cut_short_is_refused(result, file):
    cabne.save(result, file)
    file.write_text(file.read_text()[:-100])
    with pytest.raises(cabne.InputError, match=r"not valid JSON.*line"):
        cabne.load(file)


def test_a_saved_result_is_a_source_under_any_name(result, tmp_path):
    cabne.save(result, tmp_path / "run")
    assert (
        cabne.as_profile(LLG, tmp_path / "run") == cabne.as_profile(LLG, result) == result.profile
    )
