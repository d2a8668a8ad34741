"""The paper's section 4 at a small size: each rung swaps one more part of the search."""

import time

import attrs

import cabne_pipeline as cabne

domain, mechanism = cabne.get_domain("llg"), cabne.get_mechanism("proxy")
settings = cabne.Settings(
    epsilon=3e-4,
    search="best-response",
    max_iterations=6,
    samples=256,
    control_points=12,
    outer_points=12,
    sampler="random",
    integration="plain",
    common_random_numbers=False,
    dampening=cabne.FixedDampening(0.5),
    optimizer=cabne.Brent(tolerance=1e-3),
    placement=cabne.EvenPoints(),
)
RUNGS = {
    "naive Monte Carlo": {},
    "+ importance sampling": {"integration": "importance"},
    "+ quasi-random numbers": {"sampler": "sobol"},
    "+ common random numbers": {"common_random_numbers": True},
    "+ adaptive dampening": {"dampening": cabne.AdaptiveDampening()},
    "+ pattern search": {"optimizer": cabne.PatternSearch()},
    "+ adaptive control points": {"placement": cabne.AdaptivePoints(initial=6)},
    "+ quadrature and the table": {"integration": "auto", "optimizer": None},
}

for label, changes in RUNGS.items():
    settings, started = attrs.evolve(settings, **changes), time.perf_counter()
    epsilon = cabne.solve(domain, mechanism, settings).certificate.epsilon
    print(f"{label:28} ε = {epsilon:.1e} in {time.perf_counter() - started:.2f} s")
