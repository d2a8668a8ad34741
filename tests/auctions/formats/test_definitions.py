"""Formats as users write them, in Python and in TOML, and what is said of bad ones."""

import re
import tomllib
from pathlib import Path

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline import registry
from cabne_pipeline.testing import check

ROOT = Path(__file__).parents[3]
SPLIT_AWARD = """
procurement = true
cap = inf
units = { half = 2 }
""" + "".join(
    f"""
[[bidder]]
name = "B{k}"
bundles = [["half"], ["half", "half"]]
costs = {{ low = 1, high = 1.4 }}
bundle_costs = ["0.3 * v", "v"]
"""
    for k in (1, 2)
)
TWO_UNITS = "units = { unit = 2 }\n" + "".join(
    f"""
[[bidder]]
name = "B{k}"
bundles = [["unit"], ["unit", "unit"]]
values = {{ distribution = "uniform" }}
value_names = ["v1", "v2"]
sorted_values = true
worth = ["v1", "v1 + v2"]
bids = {{ "unit 1" = "v1", "unit 2" = "v2" }}
sorted_bids = true
"""
    for k in (1, 2)
)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "d.toml").write_text(text, encoding="utf-8")
        return cabne.get_domain(tmp_path / "d.toml")

    return read


@pytest.mark.parametrize(
    ("text", "name"), [(SPLIT_AWARD, "split-award"), (TWO_UNITS, "multi-unit")]
)
def test_a_file_can_say_what_a_named_format_says(read, text, name):
    named = cabne.get_domain(name)
    assert attrs.evolve(read(text), name=named.name) == named


def test_a_budget_and_a_step_are_read(read):
    bidder = read(TWO_UNITS + 'budget = 0.7\nstep = "0.1"').bidders[1]
    assert bidder.truthful([[0.33, 0.08], [0.9, 0.5]]).tolist() == [[0.3, 0.1], [0.4, 0.2]]


@pytest.mark.parametrize(
    ("text", "old", "new", "told"),
    [
        (TWO_UNITS, '"v1 + v2"', '"v1 + w"', "the worth of ['unit', 'unit'], 'v1 + w', names the"),
        (TWO_UNITS, '"v1 + v2"', '"v1 * v2"', "'v1 * v2', is not affine"),
        (TWO_UNITS, '"v1 + v2"', '"v2 - v1"', "'v2 - v1', falls to -1"),
        (TWO_UNITS, '"v1 + v2"', "\"__import__('os')\"", "is not affine"),
        (TWO_UNITS, ', "v1 + v2"', "", "bidder 'B1': has 2 bundles but 1 worths"),
        (TWO_UNITS, '= "v2"', '= "v3"', "bidder 'B1': the truthful bid 'unit 2', 'v3', names"),
        (TWO_UNITS, "unit = 2", "unit = 1", "bidder 'B1': bundle ['unit', 'unit'] has 2 units"),
        (TWO_UNITS, "unit = 2", "units = 2", "units: no bundle has the good 'units'"),
        (TWO_UNITS, "sorted_bids = true", "sorted_bids = 3", "sorted_bids must be true or false"),
        (TWO_UNITS, "sorted_bids = true", "budget = -1", "bidder 'B1': budget must"),
        (TWO_UNITS, "sorted_bids = true", "budget = 0.1\nstep = 0.2", "less than one step"),
        (TWO_UNITS, "units =", "cap = 1\nunits =", "cap is for a procurement"),
        (SPLIT_AWARD, "half = 2", "half = 5", "cannot cover the goods {'half': 5}"),
        (SPLIT_AWARD, "half = 2", "half = 4", "cannot be covered without 'B1'"),
        (SPLIT_AWARD, "procurement = true", "", "bidder 'B1': 'costs' needs procurement = true"),
        (SPLIT_AWARD, "bundle_costs", "budget = 1\nworth", "bidder 'B1': a supplier has no budget"),
        (SPLIT_AWARD, "bundle_costs", "values = {}\nworth", "'costs' and 'values' are the same"),
    ],
)  # fmt: skip
def test_a_bad_definition_names_the_place(read, text, old, new, told):
    with pytest.raises(cabne.InputError, match=r"d\.toml: .*" + re.escape(told)):
        read(text.replace(old, new))


@pytest.mark.parametrize(
    ("domain", "rule", "options", "told"),
    [
        (
            "single-item:budget=0.2",
            "first-price",
            {"reserve": 0.3},
            "'B1'.* below the reserve of 0.3",
        ),
        ("procurement", "vcg-nearest", {}, "core rules are for sales"),
        ("procurement", "first-price", {"reserve": 0.3}, "a procurement has a cap"),
        ("multi-unit", "first-price", {}, "such as 'discriminatory'"),
        ("synergy", "uniform-price", {}, "units of one good"),
        ("llg", "split-award", {}, "for a procurement"),
        ("llg", "simultaneous", {}, "'G' needs `bids`"),
        ("single-item", "third-price", {}, "three or more bidders"),
    ],
)
def test_a_rule_that_does_not_fit_says_why(domain, rule, options, told):
    with pytest.raises(cabne.InputError, match=told):
        cabne.solve(cabne.get_domain(domain), cabne.get_mechanism(rule, **options))


def test_every_name_in_plugins_says_how_to_install_it(monkeypatch):
    offered = {}
    for file in ROOT.glob("plugins/*/pyproject.toml"):
        groups = tomllib.loads(file.read_text(encoding="utf-8"))["project"]["entry-points"]
        for group, names in groups.items():
            offered |= {(group.split(".")[1], name): file.parent.name for name in names}
    assert offered == registry.COMPANIONS
    index = registry._index()
    without = {key: each for key, each in index.offers.items() if key not in offered}
    monkeypatch.setattr(registry, "_index", lambda fresh=False: index._replace(offers=without))
    with pytest.raises(cabne.InputError, match=r"pip install \./plugins/positions"):
        cabne.get_mechanism("gsp")


def test_ranks_are_shared_by_lot():
    chances = cabne.rank_chances([[2, 5, 2]], 2)
    assert chances.tolist() == [[[0, 0.5], [1, 0], [0, 0.5]]]


@pytest.mark.parametrize(
    ("claim", "false"),
    [
        ("dominant", lambda domain, bidder: True),
        ("breakpoints", lambda domain, bidder, bids: np.zeros((len(bids), 1, 1))),
    ],
)
def test_a_false_claim_fails_its_check(claim, false):
    rule = attrs.evolve(cabne.get_mechanism("discriminatory"), **{claim: false})
    assert [each.name for each in check(rule).findings if not each.passed] == [claim]


def test_a_worth_of_zero_is_not_refused_for_its_rounding():
    three = cabne.prior("discrete", values=[3])
    nothing = cabne.Bidder("X", [["A"]], three, worth=["0.3 - 0.1*x"], value_names=["x"])
    domain = cabne.Domain([nothing, cabne.Bidder("Y", [["A"]], cabne.prior())])
    found = cabne.certify(domain, cabne.get_mechanism("first-price"), "truthful")
    assert found.supplied_loss == pytest.approx(1)
