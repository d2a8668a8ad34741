"""What a plug-in payment rule costs: `python -m benchmarks.plugin_rule`."""

import time

import cvxpy as cp
import numpy as np

import cabne_pipeline as cabne
from benchmarks.dependence import summary
from benchmarks.measuring import show, timed
from cabne_pipeline.auctions.guard import checked_outcome
from reference.brute_force import brute
from reference.other_rules import same_share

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


def one_share(winners, payments):
    """The same for one auction."""
    share = 0.0
    for row in range(len(winners.needs)):
        lacking, room = winners.needs[row], 1e-12
        for k in range(len(payments)):
            lacking -= winners.sets[row, k] * winners.vcg[k]
            room += winners.sets[row, k] * (winners.bids[k] - winners.vcg[k])
        if lacking > share * room:
            share = min(lacking / room, 1.0)
    for k in range(len(payments)):
        payments[k] += share * (winners.bids[k] - winners.vcg[k])


def seconds(work, *arguments, **keywords):
    start = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - start


def overheads(llg, llllgg):
    idle = cabne.payment_rule("overhead of payment_rule", lambda winners: winners.vcg)
    plain = cabne.payment_rule("NumPy rule", equal_shares)
    convex = cabne.core_rule("cvxpy objective", distance_to_vcg)
    rows = [
        [domain.name, rule.name, f"{microseconds_per_auction(rule, domain, count):.2f}"]
        for rule, domain, count in (
            (idle, llg, BATCH),
            (plain, llg, BATCH),
            (convex, llg, BATCH),
            (idle, llllgg, BATCH),
            (convex, llllgg, 2000),
        )
    ]
    show(["domain", "rule", "µs an auction (overhead in LLG: 0.15)"], rows)
    rows = [
        [rule.name, epsilon, f"{seconds(cabne.solve, llg, rule, epsilon=epsilon):.1f}"]
        for rule, epsilon in ((plain, 1e-5), (convex, 1e-4))
    ]
    show(["LLG", "target", "s (NumPy: 10)"], rows)


def against_the_built_in(domain):
    """Rules have other equilibria, so all certify one profile too."""
    claims = {"pricing": "core", "anonymous": True}
    rules = [
        cabne.get_mechanism("vcg-nearest"),
        cabne.payment_rule("NumPy (3)", same_share, **claims),
        cabne.compiled_rule("compiled (1.5)", one_share, **claims),
        cabne.payment_rule("NumPy, no claims", same_share),
    ]
    profile, rows, built_in = cabne.solve(domain, rules[0]).profile, [], None
    for rule in rules:
        cabne.certify(domain, rule, profile, epsilon=0.1, samples=64)  # loads the kernels
        seeds = range(400, 405 if rule.anonymous else 401)
        checks = [seconds(cabne.certify, domain, rule, profile, seed=seed) for seed in seeds]
        found = [timed(domain, rule, cabne.Settings(seed=seed)) for seed in seeds]
        solves = [run.seconds for run in found]
        medians, worst = np.median([checks, solves], axis=1), np.max([checks, solves], axis=1)
        built_in = medians if built_in is None else built_in
        cells = map("{:.1f} / {:.1f} s, {:.1f} times".format, medians, worst, medians / built_in)
        payments = "vcg-nearest" if rule is rules[0] else "same-share"
        checked = brute(found, ["L2", "G2"], 2**9, rule=payments)
        rows.append([rule.name, *cells, summary(found)[1], checked])
    show(["LLLLGG, default target", "certificate", "solve", "ε", "brute force"], rows)


if __name__ == "__main__":
    overheads(cabne.get_domain("llg"), cabne.get_domain("llllgg"))
    against_the_built_in(cabne.get_domain("llllgg"))
