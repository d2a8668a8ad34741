import pickle
import sys

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check
from tests.command import listed

WORKING = """
import cabne_pipeline as cabne

def make(share=0.5):
    '''Winners pay a share.'''
    return cabne.Mechanism("forgetful", lambda domain, bids: (bids * 0, bids[..., 0] / share))

finished = make()
priced = cabne.payment_rule("forgetful", lambda winners: None)
"""


def problems():
    return {e["package"]: e["problem"] for e in listed()["mechanisms"] if e["problem"]}


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("VCG_nearest", {}, "did you mean 'vcg-nearest'"),
        ("zzzz", {}, "install its package.*first-price"),
        ("a\x1b[2J\nb", {}, "unknown mechanism"),
        (None, {}, "must be text"),
        ("vcg", {"reserv": 1}, "'reserv'; it takes reserve"),
        ("core", {"weights": "heavy"}, "mechanism 'core': weights must be one of"),
    ],
)
def test_bad_input_gets_one_printable_line(name, parameters, message):
    with pytest.raises(cabne.InputError, match=message) as caught:
        cabne.get_mechanism(name, **parameters)
    assert str(caught.value).isprintable()


def test_a_plugin_is_listed_and_remembers_how_it_was_built(install):
    install("my-rules", WORKING, "share = my_rules:make\nready = my_rules:finished")
    entry = {"name": "share", "package": "my-rules", "summary": "Winners pay a share."}
    assert entry | {"problem": None} in listed()["mechanisms"]
    assert cabne.get_mechanism("share", share=2).label == "share:share=2"
    assert cabne.get_mechanism("ready").label == "ready"


@pytest.mark.parametrize(("name", "parameters"), [("share", {"share": "x"}), ("priced", {})])
def test_a_fault_at_run_time_names_the_package(install, name, parameters):
    install("my-rules", WORKING, "share = my_rules:make\npriced = my_rules:priced")
    rule = cabne.get_mechanism(name, **parameters)
    with pytest.raises(cabne.PluginError, match=f"'{name}' of package my-rules"):
        cabne.certify(cabne.get_domain("llg"), rule, "truthful")


def test_a_sampler_may_be_a_bare_function(install):
    source = """
import numpy as np

def points(count, dimensions, seed):
    return np.random.default_rng(seed).random((count, dimensions))
"""
    install("my-points", source, "bare = my_points:points", group="samplers")
    question = cabne.get_domain("llg"), cabne.get_mechanism("vcg"), "truthful", "L1", [1], [0.5]
    bare, random, sobol = (
        cabne.expected_utility(*question, sampler=name, integration="plain", samples=64)
        for name in ("bare", "random", "sobol")
    )
    assert bare == random != sobol


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (None, "ModuleNotFoundError"),
        ("def make(:", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("other = 1", "AttributeError"),
        ("make = 1", "not a mechanism"),
        ("def make(): return 1", "not a mechanism"),
        ("def make(): raise OSError('two\\nlines')", "OSError: two lines"),
    ],
)
def test_a_broken_plugin_is_named_and_the_rest_works(install, source, cause):
    install("bad-rules", source, "bad = bad_rules:make")
    with pytest.raises(cabne.PluginError, match=f"package bad-rules.*{cause}"):
        cabne.get_mechanism("bad")
    assert list(problems()) == ["bad-rules"]
    assert "bad-rules" in str(report := check("bad"))
    assert not report
    assert cabne.get_mechanism("vcg").pricing == "vcg"


def test_damaged_metadata_spoils_only_its_own_package(install):
    install("bad-rules", "", "no equals sign here")
    assert list(problems()) == ["bad-rules"]
    assert cabne.get_mechanism("vcg").pricing == "vcg"


def test_two_plugins_with_one_name_are_both_named(install):
    install("these", WORKING, "share = these:make\nmine = these:make")
    install("those", WORKING, "share = those:make")
    with pytest.raises(cabne.PluginError, match="these and those"):
        cabne.get_mechanism("share")
    assert list(problems()) == ["these", "those"]
    assert cabne.get_mechanism("mine").name == "mine"


def test_a_plugin_cannot_displace_a_built_in(install):
    install("a-rival", WORKING, "vcg = a_rival:make")
    with pytest.warns(UserWarning, match="a-rival"):
        assert cabne.get_mechanism("vcg").pricing == "vcg"
    assert list(problems()) == ["a-rival"]


def test_a_result_survives_pickle_though_its_rule_is_a_closure(install):
    install("my-rules", WORKING, "share = my_rules:make")
    result = cabne.solve(cabne.get_domain("llg"), cabne.get_mechanism("vcg"))
    result = attrs.evolve(result, mechanism=cabne.get_mechanism("share", share=2))
    back = pickle.loads(pickle.dumps(result))
    assert back == result
    assert back.mechanism.outcome(back.domain, np.array([[[1], [2], [3]]]))[1][0, 1] == 1


def test_a_sampler_of_values_gives_an_estimate_by_name_as_it_does_itself(install):
    source = """
import numpy as np
class Draws:
    def draw_values(self, domain, bidder, value, count, seed):
        return np.random.default_rng(seed).random((count, 3)) * [1, 1, 2], np.ones(count)
"""
    install("my-draws", source, "draws = my_draws:Draws", "samplers")
    auction = cabne.get_domain("llg", gamma=0.5), cabne.get_mechanism("proxy"), "truthful"
    by_name = cabne.certify(*auction, sampler="draws", samples=64, cells=4)
    itself = cabne.certify(*auction, sampler=sys.modules["my_draws"].Draws(), samples=64, cells=4)
    assert (by_name.kind, by_name.epsilon) == ("estimate", itself.epsilon)
