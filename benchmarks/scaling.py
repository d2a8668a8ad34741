"""Time and memory against bidders, bundles and 1/ε; and one thread against two.

Arguments pick parts: bidders, one_item, bundles, target, threads.
"""

import sys

import cabne_pipeline as cabne
from benchmarks.dependence import summary
from benchmarks.measuring import isolated, show, timed, warm_up
from reference.brute_force import brute, verdict
from reference.domains import crowded_llg, either_good, one_flexible, unlike_bidders
from reference.llg_losses import local_loss

FACTORS, SEEDS, RULES = (1, 3, 10), range(400, 403), ("first-price", "vcg-nearest")


def checked(found):
    """The first and the last bidder by brute force; LLG under vcg-nearest needs no samples."""
    domain, rule = found[0].result.domain, found[0].result.mechanism.name
    if rule == "vcg-nearest" and domain == cabne.get_domain("llg"):
        return verdict(found, [(local_loss(run.result.profile, rule, 1, 0), 0.0) for run in found])
    names = domain.names[0], domain.names[-1]
    moving = [name for name in names if hasattr(found[0].result.profile[name], "partition")]
    return brute(found, moving, 2**13 if domain.width == 1 else 2**10)


def table(title, cases, **settings):
    """Each case is a label, a domain, a rule and a target."""
    rows = []
    for label, domain, rule, epsilon in cases:
        asked = (cabne.Settings(epsilon=epsilon, seed=seed, **settings) for seed in SEEDS)
        found = [isolated(domain, cabne.get_mechanism(rule), each) for each in asked]
        memory = f"{max(run.megabytes for run in found):.0f} MB"
        rows.append([label, rule, f"{epsilon:.2g}", *summary(found), memory, checked(found)])
        print(*rows[-1], file=sys.stderr)
    show([title, "rule", "target", "kind", "ε", "s", "memory", "brute force"], rows)


def bidders():
    table("bidders", [(3 * k, crowded_llg(k), rule, 2e-3) for rule in RULES for k in FACTORS])


def one_item():
    table("unlike bidders", [(50, unlike_bidders(50), "first-price", 2e-3)])


def bundles():
    cases = [(4 * k, either_good(2 * k), "first-price", 0.01) for k in FACTORS]
    table("bundles in all", cases)
    cases = [(k, one_flexible(k), rule, 0.02) for rule in RULES for k in (1, 2, 3)]
    table("bundles of one bidder", cases, max_seconds=120)


def target():
    usual, llg = zip(RULES, (1e-3, 1e-5), strict=True), cabne.get_domain("llg")
    table("1/ε", [(f"× {k}", llg, rule, epsilon / k) for rule, epsilon in usual for k in FACTORS])


def threads():
    rows = []
    for rule, epsilon in (("first-price", 0.0019), ("vcg-nearest", 0.01)):
        problem = cabne.get_domain("llllgg"), cabne.get_mechanism(rule)
        warm_up(*problem)
        one, two = (
            timed(*problem, cabne.Settings(epsilon=epsilon, workers=cabne.Threads(count))).seconds
            for count in (1, 2)
        )
        rows.append([f"{rule}, {epsilon}", f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}"])
    show(["LLLLGG", "one thread", "two threads", "ratio (≥ 1.6)"], rows)


def main(wanted=()):
    for part in (bidders, one_item, bundles, target, threads):
        if part.__name__ in wanted or not wanted:
            part()


if __name__ == "__main__":
    main(sys.argv[1:])
