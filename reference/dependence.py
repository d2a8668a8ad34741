"""Common values and correlation, with known answers."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import qmc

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


def copula_pair_revenue(rho, high=1):
    """The revenue of `copula_pair` under first price, to about 0.02% where `rho` is at most 0.5.

    The first-order conditions are integrated upwards in the first bidder's normal score. The second
    bidder's score at the bottom is bisected, so that both reach the top together.
    """
    spread, bottom, top = np.sqrt(1 - rho**2), -4.0, 5.0

    def tying(own, other):
        """The density of the other's score at a tie, over the chance to win."""
        score = (other - rho * own) / spread
        return np.exp(-(score**2) / 2 - log_ndtr(score)) / (spread * np.sqrt(2 * np.pi))

    def slopes(first, point):
        second, bid = point
        rise = (ndtr(second) - bid) * tying(second, first)
        return [rise / (tying(first, second) * (high * ndtr(first) - bid)), rise]

    def runs_ahead(first, point):
        return point[0] - first - 3

    runs_ahead.terminal, ends = True, [bottom - 0.2, bottom + 0.8]
    for _ in range(52):
        start = [np.mean(ends), 0.8 * min(ndtr(np.mean(ends)), high * ndtr(bottom))]
        with np.errstate(all="ignore"):
            tried = solve_ivp(
                slopes,
                (bottom, top),
                start,
                "DOP853",
                None,
                True,
                runs_ahead,
                rtol=1e-11,
                atol=1e-16,
            )
        too_high = bool(tried.status or tried.y[0, -1] > top)
        ends[too_high] = start[0]
        if not too_high:
            path = tried.sol
    firsts = np.linspace(bottom, top, 4001)
    seconds, bids = path(firsts)
    own, rest = ndtri(qmc.Sobol(2, rng=0).random_base2(18)).T
    made = np.interp(own, firsts, bids), np.interp(rho * own + spread * rest, seconds, bids)
    return np.maximum(*made).mean()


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
