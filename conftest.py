"""On a new machine, the test workers divide the slowest kernels among them.

Otherwise both would often compile the same one at once.
"""

import os

import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.records.mechanism import GlobalBidder, Scenarios
from reference.domains import locals_against_one

# The number of locals, whether the global bidder is integrated out, and the rule's weights.
SHARES = {
    "gw0": [(2, True, "equal"), (3, False, "equal"), (2, False, "equal")],
    "gw1": [(2, True, "bid"), (3, True, "equal")],
}


@pytest.fixture(scope="session", autouse=True)
def kernels():
    for count, integrated, weights in SHARES.get(os.environ.get("PYTEST_XDIST_WORKER"), []):
        domain, rule = locals_against_one(count), cabne.get_mechanism("core", weights=weights)
        global_bidder, bids = (
            GlobalBidder(count, 0, 1, 1e-6) if integrated else None,
            np.ones((1, count + 1, 1)),
        )
        rule.tabulate(domain, 0, Scenarios(bids[None], np.ones((1, 1)), global_bidder), bids[:, :1])
        if not integrated:
            rule.outcome(domain, bids)
