"""A sweep solves the user's auction as it is when he passes it in."""

import importlib
import os
import sys
import threading

import numpy as np
import pytest
from scipy import stats

import cabne_pipeline as cabne

COARSE = cabne.Settings(epsilon=1e-2)


def bids_at(value, rule, folder, domain="single-item"):
    """What B1 bids in each job's equilibrium, and how many of the jobs were reused."""
    done = cabne.sweep(cabne.Study(domain, rule, COARSE), folder, jobs=1)
    assert [row.error for row in done.rows if row.error] == []
    bids = [cabne.load(folder / row.file).profile["B1"]([value]).item() for row in done.rows]
    return [round(bid, 1) for bid in bids], done.reused


@pytest.fixture
def module(tmp_path, monkeypatch):
    def module(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        importlib.invalidate_caches()
        monkeypatch.setitem(sys.modules, name, importlib.import_module(name))
        return sys.modules[name]

    monkeypatch.syspath_prepend(tmp_path)
    return module


def blend(share):
    def price(winners):
        return winners.vcg + share() * (winners.bids - winners.vcg)

    return cabne.payment_rule("blend", price)


def test_constants_changed_in_the_users_modules_reach_the_workers(module, tmp_path):
    terms = module("my_terms", "SHARE = 0.0")
    rule = module(
        "my_rule", "import my_terms\nSCALE = 0\ndef share(): return SCALE * my_terms.SHARE"
    )
    terms.SHARE, rule.SCALE = 1.0, 1
    assert bids_at(0.8, blend(rule.share), tmp_path / "out") == ([0.4], 0)


@pytest.mark.usefixtures("jobs_run_here")
def test_a_result_is_reused_only_while_the_rule_behaves_the_same(tmp_path):
    """The fingerprint of code does not see into an object of SciPy's."""
    terms = {"share": stats.uniform(-1, 2)}
    rule, first = blend(lambda: terms["share"].mean()), terms["share"]
    assert bids_at(0.8, rule, tmp_path) == ([0.8], 0)
    terms["share"] = stats.uniform(0, 2)
    assert bids_at(0.8, rule, tmp_path) == ([0.4], 0)
    terms["share"] = first
    assert bids_at(0.8, rule, tmp_path) == ([0.8], 1)


@pytest.mark.usefixtures("jobs_run_here")
def test_rules_that_differ_only_in_a_librarys_object_are_both_solved(tmp_path):
    rules = {str(k): blend(stats.uniform(k - 1, 2).mean) for k in (0, 1)}
    assert bids_at(0.8, rules, tmp_path) == ([0.8, 0.4], 0)
    with pytest.raises(cabne.InputError, match="both called 'blend'"):
        cabne.Study("single-item", list(rules.values()))


@pytest.mark.usefixtures("jobs_run_here")
def test_a_change_in_what_a_utility_reads_is_noticed(tmp_path):
    curve = np.poly1d([1.0])

    def utility(payoff):
        return np.sign(payoff) * np.abs(payoff) ** curve(0)

    bidders = [cabne.Bidder(name, [["A"]], cabne.prior(), utility=utility) for name in ("B1", "B2")]
    domain = cabne.Domain(bidders)
    assert bids_at(0.6, "first-price", tmp_path, domain) == ([0.3], 0)
    curve[0] = 0.5
    assert bids_at(0.6, "first-price", tmp_path, domain) == ([0.4], 0)


def test_a_job_that_a_worker_cannot_reproduce_fails_with_the_cause(tmp_path):
    here, lock = os.getpid(), threading.Lock()
    rules = {"local": blend(lambda: os.getpid() == here), "locked": blend(lock.locked), "v": "vcg"}
    local, locked, vcg = cabne.sweep(
        cabne.Study("single-item", rules, COARSE), tmp_path, jobs=1
    ).rows
    assert (local.status, local.file, locked.status) == ("failed", None, "failed")
    assert "a worker cannot reproduce the rule 'blend'" in local.error
    assert "cannot be sent to a worker" in locked.error
    assert vcg.status == "converged"
