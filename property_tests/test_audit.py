"""A quick run of the audit. `make audit` runs 8,500 cases, and the deliberate faults."""

from pathlib import Path

import pytest
from hypothesis import Phase, given

import cabne_pipeline
from audit.cases import CORE_RULES, cases
from audit.faults import FAULTS
from audit.formats import FORMATS, make_format
from audit.judging import judge, judge_format
from audit.plugins import PLUGINS
from property_tests.auction_strategies import quick


@quick(100, phases=[Phase.generate])
@given(cases(["first-price", "first-price", "vcg"]))
def test_enclosures_meet_the_exact_loss(case):
    assert judge(case).enclosed


@quick(25, phases=[Phase.generate])
@given(cases(CORE_RULES))
def test_core_rules_meet_the_loss_found_by_enumeration(case):
    assert judge(case).most <= 1


@quick(15, phases=[Phase.generate])
@given(cases(list(PLUGINS)))
def test_plug_ins_meet_the_loss_found_by_enumeration(case):
    assert judge(case).most <= 1


@pytest.mark.parametrize(("kind", "rule"), FORMATS)
def test_formats_meet_the_loss_found_by_enumeration(kind, rule):
    for seed in range(3 if rule in ("vcg-nearest", "halfway") else 12):
        assert judge_format(make_format(kind, rule, seed)).most <= 1


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_each_deliberate_fault_still_fits_the_code(fault):
    source = Path(cabne_pipeline.__file__).parent / fault.module
    assert source.read_text(encoding="utf-8").count(fault.right) == 1
