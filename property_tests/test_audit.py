"""A quick run of the audit. `make audit` runs 8,500 cases."""

import pytest
from hypothesis import Phase, given

from audit.cases import CORE_RULES, cases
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
