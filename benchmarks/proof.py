"""Search and proof together, on the paper's eight independent LLG settings and on first price."""

import time

import cabne_pipeline as cabne

CORE_RULES = ("vcg-nearest", "nearest-bid", "proxy", "proportional")
MOST_SECONDS = 10
# Each row is a domain, its parameters, a rule and the ε to prove.
ROWS = [
    *(("llg", {"alpha": alpha}, rule, 1e-5) for rule in CORE_RULES for alpha in (1, 2)),
    ("llg", {}, "first-price", 5e-4),
    ("single-item", {"bidders": 2}, "first-price", 1e-3),
    ("single-item", {"bidders": 10}, "first-price", 1e-3),
]


def main() -> None:
    # Loading or compiling the kernels is left out of the figures.
    for rule in ("proxy", "first-price"):
        cabne.solve(cabne.get_domain("llg"), cabne.get_mechanism(rule), epsilon=1e-2, proof=True)
    print(
        f"{'domain':<24}{'rule':<14}{'kind':<9}{'exhibited':>10}{'ε':>10}{'target':>8}"
        f"{'seconds':>9}{'target':>8}"
    )
    for name, parameters, rule, target in ROWS:
        domain, mechanism = cabne.get_domain(name, **parameters), cabne.get_mechanism(rule)
        start = time.perf_counter()
        certificate = cabne.solve(domain, mechanism, epsilon=target, proof=True).certificate
        seconds = time.perf_counter() - start
        met = certificate.kind == "proof" and certificate.epsilon <= target
        print(
            f"{domain.name:<24}{rule:<14}{certificate.kind:<9}{certificate.epsilon_lower:>10.2e}"
            f"{certificate.epsilon:>10.2e}{target:>8.0e}{seconds:>9.2f}{MOST_SECONDS:>8}"
            f"{'' if met and seconds <= MOST_SECONDS else '  missed'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
