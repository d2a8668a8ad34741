"""A warning, within the first seconds, of work that would take hours.

It times a small table, and scales that to a certificate's samples, bids and values.
"""

import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from math import inf, prod
from time import thread_time
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.integrals.choice import verification_payoffs
from cabne_pipeline.expectation.method import BidCost, Regime
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.lattice import worth_ceilings
from cabne_pipeline.heuristics.sizes import samples_for
from cabne_pipeline.kernels.compiled import thread_count
from cabne_pipeline.kernels.pauses import Watch
from cabne_pipeline.kernels.workers import Threads
from cabne_pipeline.records.clock import now
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings, default_epsilon
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import Cellwise
from cabne_pipeline.search.remedies import TOP_LEVEL
from cabne_pipeline.strategies.mirroring import symmetric_copies
from cabne_pipeline.verify.dominance import is_left_truthful
from cabne_pipeline.verify.findings import trusted_links
from cabne_pipeline.verify.sizes import grids_for

# In seconds: the delay before a forecast is made, the length of a timed trial, the run time that
# earns a warning, and the run time that a suggested ε aims for.
_PATIENCE, _TIMED, _LONG, _SHORT = 3.0, 0.05, 3600, 600
# The cost of a certificate, and of a search with its certificates, in certificate-sized tables.
_CERTIFICATE, _SOLVE = 1.5, 4
# The cost of a search when one pass serves all bids: with one value, and with several.
_SWEPT_SOLVE = 8, 30
# Bisection costs little more for all of a certificate's bids than for this many.
_BISECTED_BIDS = 1024
# As a share of the stakes, the loosest ε worth suggesting.
_LOOSEST = 0.05


class _Size(NamedTuple):
    samples: int
    bids: int
    values: int


def before_solving(state: State) -> Watch:
    """A `Watch` that warns if the search would take hours. It is silent under a time budget."""
    if state.settings.max_seconds:
        return _watch(lambda: None)
    subject = state.domain, state.mechanism, state.profile, state.certification
    return _watch(lambda: _forecast(*subject, solving=True), "; max_seconds sets a limit")


def before_certifying(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> Watch:
    """A `Watch` that warns if the certificate would take hours. It is silent under a budget."""
    if settings.max_seconds:
        return _watch(lambda: None)
    return _watch(lambda: _forecast(domain, mechanism, profile, settings, solving=False))


def _watch(forecast: Callable[[], str | None], advice: str = "") -> Watch:
    first = threading.Lock()

    def foresee() -> None:
        watch.due = inf
        text = None
        with suppress(Exception):  # A failed forecast must not interrupt the real work.
            text = forecast() if first.acquire(blocking=False) else None
        if text:
            warnings.warn(text + advice, RuntimeWarning, stacklevel=1)

    watch = Watch(now() + _PATIENCE, foresee)
    return watch


def _forecast(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    settings: CertifySettings,
    solving: bool,
) -> str | None:
    """The text of the warning, or None if the work is expected to take under an hour."""
    workers = settings.workers
    threads = (workers.count if isinstance(workers, Threads) else None) or thread_count()
    epsilon = settings.epsilon or default_epsilon(domain)
    settings = attrs.evolve(settings, epsilon=epsilon, workers=Threads(1))
    copying = symmetric_copies(trusted_links(domain, mechanism, profile, settings))
    representatives = (k for k, name in enumerate(domain.names) if name not in copying)
    problems = (Problem(domain, mechanism, profile, k) for k in representatives)
    costly = filter(_may_take_long, (verification_payoffs(each, settings) for each in problems))
    timed = [
        (each, _pace(each, _size(each, settings, epsilon), _tables(each, epsilon, solving)))
        for each in costly
    ]

    def seconds(epsilon: float) -> float:
        work = (
            pace * prod(_size(each, settings, epsilon)) * _tables(each, epsilon, solving)
            for each, pace in timed
        )
        return sum(work) / threads

    if seconds(epsilon) < _LONG:
        return None
    text = f"at ε = {epsilon:.2g}, this may take {_duration(seconds(epsilon))} on this machine"
    if solving and any(_outgrows_samples(each, epsilon) for each, _ in timed):
        text += " or stall short of the target"
    looser, loosest = epsilon, _LOOSEST * domain.stakes
    while seconds(looser) > _SHORT and looser < loosest:
        looser = float(f"{2 * looser:.1g}")
    if seconds(looser) > seconds(epsilon) / 2:
        return f"{text}, and a looser ε would not save much"
    return f"{text}, and at ε = {looser:g} {_duration(seconds(looser))}"


def _is_swept(payoffs: Payoffs) -> bool:
    """Whether one pass over the scenarios serves all bids."""
    return payoffs.method.bid_cost is BidCost.NONE and payoffs.linear


def _may_take_long(payoffs: Payoffs) -> bool:
    """Whether this bidder could take hours. Otherwise, the size limits keep it to minutes."""
    method, problem = payoffs.method, payoffs.problem
    if problem.truth_is_best or problem.large:  # The sizes of a large auction do not grow with ε.
        return False
    if is_left_truthful(problem, False):
        return False  # Such a bidder is checked on few samples.
    if _is_swept(payoffs):
        return method.sampled
    cheap = method.bid_cost is BidCost.NONE or method.regime is Regime.CORRELATED
    return not (cheap or (method.by_thresholds and not payoffs.linear))


def _outgrows_samples(payoffs: Payoffs, epsilon: float) -> bool:
    """Whether the samples reach their cap already at twice this ε, so certificates tend to miss."""
    usual = default_epsilon(payoffs.problem.domain)
    few, many, most = (samples_for(payoffs, each) for each in (usual, 2 * epsilon, epsilon / 1000))
    return few < many == most


def _tables(payoffs: Payoffs, epsilon: float, solving: bool) -> float:
    """The expected work, in tables. Each refinement after a miss doubles samples and cells."""
    if not solving:
        return _CERTIFICATE
    first = _SWEPT_SOLVE[len(payoffs.bidder.values) > 1] if _is_swept(payoffs) else _SOLVE
    levels = range(1 + TOP_LEVEL * _outgrows_samples(payoffs, epsilon))
    return float(sum(first * 4**level for level in levels))


def _size(payoffs: Payoffs, settings: CertifySettings, epsilon: float) -> _Size:
    grids, (values, slots) = grids_for(payoffs, epsilon), payoffs.bidder.shape
    samples = settings.samples or samples_for(payoffs, epsilon)
    if _is_swept(payoffs):
        return _Size(samples, 1, 1)
    if payoffs.method.regime is Regime.BISECTED:
        return _Size(samples, _BISECTED_BIDS, 1)
    if payoffs.linear and not payoffs.method.sampled:
        samples = min(samples, payoffs.method.terms)
    bids, strategy = (settings.bid_points or grids.bid_points) ** slots, payoffs.problem.strategy
    if not payoffs.linear:
        return _Size(samples, bids, grids.value_points**values)
    cells = (settings.cells or grids.cells) ** values
    played = len(strategy.partition.lower) if isinstance(strategy, Cellwise) else cells
    return _Size(samples, bids + played, 1)


def _pace(payoffs: Payoffs, full: _Size, tables: float) -> float:
    """The seconds per sample, bid and value, timed on a trial that grows until it is telling."""
    sides = np.minimum(full, [16, 4, 1])
    while True:
        seconds = _trial(payoffs, _Size(*map(int, sides)))
        pace = seconds / float(prod(sides))
        # Overhead makes a small trial look slow, so one that looks quick settles the matter.
        quick = tables * pace * prod(full) * len(payoffs.problem.profile) < _LONG
        if seconds > _TIMED or quick or (sides == full).all():
            return pace
        side = np.where(sides < full, sides, np.inf).argmin()
        sides[side] = min(4 * sides[side], full[side])


def _trial(payoffs: Payoffs, size: _Size) -> float:
    """The CPU time of this thread for a table of this size, which other load does not inflate. The
    faster of two runs counts, since compiling or garbage collection may slow one down."""
    rng, bidder = np.random.default_rng(0), payoffs.bidder
    bids = worth_ceilings(payoffs) * rng.random((size.bids, payoffs.problem.slots))
    values = bidder.in_order(rng.uniform(bidder.low, bidder.high, (size.values, len(bidder.low))))
    small = payoffs.resampled(samples=size.samples, blocks=1)
    least = inf
    for _ in range(2):
        small = small.resampled() if _is_swept(payoffs) else small  # Drop cached thresholds.
        began = thread_time()
        small.table(bids).utilities(values)
        least = min(least, thread_time() - began)
    return least


def _duration(seconds: float) -> str:
    units = ((86_400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))
    unit, name = next((each for each in units if seconds >= 1.5 * each[0]), units[-1])
    return f"about {max(float(f'{seconds / unit:.1g}'), 2):,.0f} {name}"
