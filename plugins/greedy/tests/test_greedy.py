import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check


@pytest.mark.parametrize("spec", ["greedy", "greedy:exponent=1,payment=bid"])
def test_it_conforms(spec):
    report = check(spec)
    assert report.passed, str(report)


def test_it_allocates_greedily_and_charges_critical_bids():
    bids = np.array([[[0.9], [0.5], [1.0]], [[0.7], [0.6], [1.0]]])
    wins, payments = cabne.get_mechanism("greedy").outcome(cabne.get_domain("llg"), bids)
    # In the second auction the locals bid more together, but the global bidder ranks first.
    assert wins[..., 0].tolist() == [[1, 1, 0], [0, 0, 1]]
    assert payments == pytest.approx(np.array([[0.5**0.5, 0, 0], [0, 0, 0.7 * 2**0.5]]))


@pytest.mark.parametrize(("payment", "is_truthful"), [("critical", True), ("bid", False)])
def test_only_critical_payments_make_one_bundle_bidders_truthful(payment, is_truthful):
    domain, rule = cabne.get_domain("llg"), cabne.get_mechanism("greedy", payment=payment)
    small = {"samples": 1024, "cells": 20, "bid_points": 41}
    certificate = cabne.certify(domain, rule, cabne.truthful(domain), **small)
    assert (certificate.supplied_loss < 1e-9) == is_truthful


def test_a_bad_parameter_is_named():
    with pytest.raises(cabne.InputError, match="cabne-greedy: exponent"):
        cabne.get_mechanism("greedy", exponent=2)
