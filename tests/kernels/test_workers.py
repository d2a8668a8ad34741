"""Where work runs."""

import os
import threading
from itertools import islice

import pytest

import cabne_pipeline as cabne
from cabne_pipeline.kernels import pace

FIRST_PRICE = cabne.get_mechanism("first-price")


def test_a_map_inside_another_does_not_wait_for_itself():
    threads, found = cabne.Threads(3), []

    def outer():
        found.extend(threads.map(lambda k: sum(threads.map(abs, [k, -k])), range(6)))

    waiting = threading.Thread(target=outer, daemon=True)
    waiting.start()
    waiting.join(60)
    assert found == [0, 2, 4, 6, 8, 10]


class Serial:
    def map(self, function, *arguments):
        return list(map(function, *arguments))


def test_all_work_goes_to_the_workers_that_were_asked_for(monkeypatch):
    def on_one_thread(self, *work):
        assert self.count == 1, "default threads were used"  # A forecast may time one thread.
        return Serial().map(*work)

    monkeypatch.setattr(cabne.Threads, "map", on_one_thread)
    searched = {"epsilon": 0.02, "search": "first-order", "workers": Serial()}
    assert cabne.solve(cabne.get_domain("wallet"), FIRST_PRICE, **searched).status == "converged"
    asked = {"epsilon": 0.2, "confidence": 0.9, "workers": Serial()}
    assert cabne.certify(cabne.get_domain("llllgg"), FIRST_PRICE, "truthful", **asked).confidence


def test_workers_that_run_another_rule_give_no_certificate():
    class Elsewhere(Serial):
        def map(self, function, *arguments):
            with pytest.MonkeyPatch.context() as patch:
                patch.setenv("FEE", "0.1")
                return super().map(function, *arguments)

    rule = cabne.payment_rule("fee", lambda won: won.vcg + float(os.environ.get("FEE", 0)))
    with pytest.raises(cabne.PluginError, match="a worker cannot reproduce the rule 'fee'"):
        cabne.certify(cabne.get_domain("single-item"), rule, "truthful", workers=Elsewhere())


@pytest.mark.parametrize(("costs", "best"), [({1: 2, 4: 1}, 4), ({1: 1, 4: 2}, 1)])
def test_a_loop_goes_on_with_the_faster_number_of_threads(costs, best, monkeypatch):
    spent, chosen = [0], []
    monkeypatch.setattr(pace, "perf_counter", lambda: sum(spent))
    for threads in islice(pace.faster_of(cabne.Threads(4)), 10):
        chosen.append(threads.count)
        spent.append(costs[threads.count])
    assert chosen == [1, 4] * 3 + [best] * 4
