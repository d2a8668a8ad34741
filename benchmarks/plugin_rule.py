"""What a plug-in payment rule costs: `python -m benchmarks.plugin_rule`."""

import time

import cvxpy as cp
import numpy as np

import cabne_pipeline as cabne
from cabne_pipeline.auctions.guard import checked_outcome

BATCH = 2**15


def equal_shares(winners):
    """The winners share the core's shortfall over VCG equally. In LLG this is vcg-nearest."""
    shortfall = np.maximum(winners.needs[:, -1] - winners.vcg.sum(axis=1), 0)
    return winners.vcg + shortfall[:, None] / winners.vcg.shape[1]


def distance_to_vcg(payments, winners):
    return cp.sum(cp.square(payments - winners.vcg), axis=1)


def microseconds_per_auction(mechanism, domain, count):
    highs = np.array([bidder.high for bidder in domain.bidders])
    bids = highs * np.random.default_rng(0).random((count, *highs.shape))
    times = []
    for _ in range(6):
        start = time.perf_counter()
        checked_outcome(mechanism, domain, bids)
        times.append(time.perf_counter() - start)
    return 1e6 * np.median(times[1:]) / count


def timed_solve(mechanism, domain, epsilon, target):
    cabne.solve(domain, mechanism, epsilon=1e-2)  # loads the kernels
    start = time.perf_counter()
    result = cabne.solve(domain, mechanism, epsilon=epsilon)
    seconds, certificate = time.perf_counter() - start, result.certificate
    print(
        f"LLG to {epsilon:g}, {mechanism.name}: {seconds:.1f} s ({target}), "
        f"{result.status}, {certificate.kind} {certificate.epsilon:.2g}"
    )


def main():
    llg, llllgg = cabne.get_domain("llg"), cabne.get_domain("llllgg")
    idle = cabne.payment_rule("overhead of payment_rule", lambda winners: winners.vcg)
    plain = cabne.payment_rule("NumPy rule", equal_shares)
    convex = cabne.core_rule("cvxpy objective", distance_to_vcg)
    for mechanism, domain, count, target in (
        (idle, llg, BATCH, "target 0.15 µs"),
        (plain, llg, BATCH, "no target"),
        (convex, llg, BATCH, "no target"),
        (idle, llllgg, BATCH, "no target"),
        (convex, llllgg, 2000, "no target"),
    ):
        cost = microseconds_per_auction(mechanism, domain, count)
        print(f"{domain.name}, {mechanism.name}: {cost:.2f} µs an auction ({target})")
    timed_solve(plain, llg, 1e-5, "target 10 s")
    timed_solve(convex, llg, 1e-4, "no target")


if __name__ == "__main__":
    main()
