"""Common values and correlation, with known answers."""

import numpy as np

import cabne_pipeline as cabne

# The bid at a signal, and the revenue.
CLOSED_FORMS = {
    ("wallet", "first-price"): (lambda x: x, 2 / 3),
    ("wallet", "second-price"): (lambda x: 2 * x, 2 / 3),
    ("mineral-rights", "second-price"): (lambda x: 2 * x / (2 + x), 0.364),
    ("affiliated", "first-price"): (lambda x: 2 * x / 3, 7 / 9),
    ("affiliated", "second-price"): (lambda x: x, 5 / 6),
}


def distance(result, bid):
    """The root mean square, under the first bidder's prior."""
    bidder = result.domain.bidders[0]
    signals = bidder.values[0].typical
    return np.sqrt(np.mean((result.profile[bidder.name](signals)[:, 0] - bid(signals)) ** 2))


def copula_pair(rho, high=1):
    pair = [cabne.Bidder(n, [["item"]], cabne.prior(high=h)) for n, h in (("B1", high), ("B2", 1))]
    return cabne.Domain(pair, correlation=cabne.GaussianCopula([[1, rho], [rho, 1]]))


def coverage_case(rule, step=None):
    """A bidder with the value 1 bids nothing, against eight who each bid 0.3 with probability 0.92
    and else 2. No samples are even in so many dimensions. Gives the domain, profile and loss."""
    prior = cabne.prior("discrete", values=[0.3, 2], weights=[0.92, 0.08])
    others = [cabne.Bidder(f"Y{k}", [["A"]], prior) for k in range(8)]
    own = cabne.Bidder(
        "X", [["A"], ["A", "B"]], [cabne.prior("discrete", values=[v]) for v in (1, 0)], step=step
    )
    profile = {each.name: "truthful" for each in others} | {"X": lambda values: [0.0, 0.0]}
    return cabne.Domain([own, *others]), profile, 0.92**8 * (0.7 - (step or 0))
