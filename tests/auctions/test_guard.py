import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.auctions.guard import checked_outcome, checked_tabulate

DOMAIN = cabne.Domain(
    [
        cabne.Bidder("two", [["A"], ["B"]], cabne.prior()),
        cabne.Bidder("one", [["A"]], cabne.prior()),
    ]
)
BIDS = [[[1.0, 2.0], [3.0, 0.0]]]
FINE, FREE = [[[0, 1], [1, 0]]], [[0, 0]]


def answering(answer):
    return cabne.Mechanism("mine", lambda *_: answer, tabulate=lambda *_: answer)


def test_lotteries_subsidies_and_plain_lists_pass():
    answer = [[[0.5, 0.5], [0.5, 0]]], [[-1, 4]]
    wins, payments = checked_outcome(answering(answer), DOMAIN, BIDS)
    assert (wins.tolist(), payments.tolist()) == answer


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "not a pair"),
        ((FREE, FINE), r"wins of shape \(1, 2\), not \(1, 2, 2\)"),
        ((FINE, [0, 0]), "payments of shape"),
        ((FINE, [[0], [0, 0]]), "no array"),
        ((FINE, [["a", "b"]]), "not real numbers"),
        ((FINE, [[0, np.nan]]), "payment of nan for 'one'"),
        ((FINE, [[np.inf, 0]]), "payment of inf for 'two'"),
        (([[[np.nan, 0], [0, 0]]], FREE), "not probabilities"),
        (([[[-0.1, 0], [0, 0]]], FREE), "not probabilities"),
        (([[[0.6, 0.6], [0, 0]]], FREE), "'two' wins more than one XOR bundle"),
        (([[[1, 0], [1, 0]]], FREE), r"good 'A' is sold more than once, at bids \[\[1.0"),
        (([[[0, 0], [0, 1]]], FREE), "'one' wins a slot past"),
    ],
)
def test_an_impossible_answer_is_blamed_on_the_mechanism(answer, message):
    with pytest.raises(cabne.PluginError, match=f"mechanism 'mine' returned.*{message}"):
        checked_outcome(answering(answer), DOMAIN, BIDS)


def test_changed_bids_are_noticed_and_do_no_harm():
    def outcome(domain, bids):
        bids *= 2
        return FINE, FREE

    bids = np.array(BIDS)
    with pytest.raises(cabne.PluginError, match="changed the bids"):
        checked_outcome(cabne.Mechanism("mine", outcome), DOMAIN, bids)
    assert bids.tolist() == BIDS


def test_an_exception_is_blamed_and_keeps_its_cause():
    message = r"'mine' raised ZeroDivisionError.* \(at test_guard.py, line \d+\)"
    with pytest.raises(cabne.PluginError, match=message) as caught:
        cabne.certify(DOMAIN, cabne.Mechanism("mine", lambda *_: 1 / 0), "truthful")
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("bids", "message"),
    [
        (BIDS[0], "shape"),
        ([[[1, 2], [3]]], "shape"),
        ([[[1, -2], [3, 0]]], "'two' bids -2"),
        ([[[1, 2], [np.nan, 0]]], "'one' bids nan"),
        ([[[1e308, 2], [3, 0]]], "at most"),
        ([[[1, 2], [3, 4]]], "'one' has more bids than bundles"),
    ],
)
def test_bad_bids_are_refused(bids, message):
    with pytest.raises(cabne.InputError, match=message):
        checked_outcome(answering((FINE, FREE)), DOMAIN, bids)
    with pytest.raises(cabne.InputError, match=message):
        cabne.get_mechanism("vcg").outcome(DOMAIN, bids)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (([[[0.7, 0.7]]], [[0]]), "more than certain"),
        (([[[np.nan, 0]]], [[0]]), "NaN"),
        (([[[1, 0]]], [[np.nan]]), "NaN"),
        (([[1, 0]], [[0]]), "shape"),
    ],
)
def test_an_impossible_table_is_blamed_on_the_mechanism(answer, message):
    scenarios = cabne.Scenarios(np.array([BIDS]), np.ones((1, 1)))
    with pytest.raises(cabne.PluginError, match=f"'mine'.*{message}"):
        checked_tabulate(answering(answer), DOMAIN, 0, scenarios, np.ones((1, 1, 2)))
