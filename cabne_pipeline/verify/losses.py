"""A bidder's loss: from the checker where it can cover every bid, and from a search elsewhere."""

from itertools import product
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.checker.check import Verdict, check_bidder
from cabne_pipeline.checker.deviations import Deviations
from cabne_pipeline.checker.hints import Hints
from cabne_pipeline.checker.integrals.margins import (
    KEPT_PARTS,
    RISK,
    error_margin,
    range_of_gains,
    unseen_mass,
    with_margin,
)
from cabne_pipeline.checker.integrals.outcomes import ROUNDING, NotMonotone
from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.expectation.method import Regime
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.certificate import ENDLESS_GAINS, BidderLoss
from cabne_pipeline.records.display import rounded_up
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.strategy import Cellwise, Formula
from cabne_pipeline.verify.deviations import RESOLVED, search_deviations
from cabne_pipeline.verify.figures import figures_of, witness_of
from cabne_pipeline.verify.hints import hints_for, is_affordable
from cabne_pipeline.verify.sizes import Accuracy, enough_samples
from cabne_pipeline.verify.tested_values import checks_for

# A bound that is looser than this share of the target gives way to a search, or to an estimate.
_USEFUL_SLACK = 0.6
# A gain within this many standard errors is worth more samples.
_NOISE_ERRORS = 10
# An estimate promises nothing, so its margin is the usual two standard errors or so.
RISK_OF_AN_ESTIMATE = 0.023
_TOO_MANY_VALUES = "At this target, a bound would take too many values"


class Finding(NamedTuple):
    """One bidder's figures and notes. `why_estimate` says why they are only an estimate.
    The checker's `hints` are kept if its ε rests on a sample of the opponents' values."""

    figures: BidderLoss
    why_estimate: str | None = None
    notes: tuple[str, ...] = ()
    hints: Hints | None = None


def bidder_loss(payoffs: Payoffs, settings: CertifySettings, accuracy: Accuracy) -> Finding:
    """The bidder's loss, from the checker if its bound is useful, or else a search on `payoffs`."""
    problem, verdict = payoffs.problem, None
    notes: tuple[str, ...] = ()
    if accuracy.bounding and is_affordable(
        payoffs, settings, hints := hints_for(payoffs, settings, accuracy)
    ):
        try:
            verdict = check_bidder(problem, settings, hints)
        except NotMonotone as error:
            if settings.proof:
                raise
            notes = (f"The claim is not used: {error}",)
    if verdict is not None and _stands(verdict, accuracy.target):
        return _enclosed(verdict, hints, accuracy.target)
    if verdict is not None:
        name, upper = problem.bidder.name, rounded_up(verdict.epsilon)
        notes = (f"Over all bids, the loss of {name} is known only to be at most {upper}",)
    bounding = accuracy.bounding and isinstance(problem.strategy, Cellwise)
    known = verdict and verdict.found.bids[[verdict.found.losses.argmax()]]
    found = _searched(payoffs, attrs.evolve(accuracy, bounding=bounding), known)
    return found._replace(notes=notes + found.notes)


def _stands(verdict: Verdict, target: float) -> bool:
    """Whether to report the checker's bound rather than search. Even a loose bound stands if the
    bidder pays the bid or the threshold, or if wide ties would make a search loose too."""
    problem, checks = verdict.integrals.problem, verdict.found.checks
    if verdict.integrals.proof or problem.has_thresholds or problem.truth_is_best:
        return True
    if verdict.found.radii.max() > _USEFUL_SLACK * target:
        return True
    # A piecewise constant copy would give no tighter bound.
    if problem.slots == 1 and not isinstance(problem.strategy, Cellwise):
        return True
    slack = verdict.on_scenarios - _with_rises(verdict.found, 0 * verdict.found.gains).max()
    lenient = _USEFUL_SLACK if checks.values.shape[1] > 1 else 1
    return verdict.epsilon <= target or slack <= lenient * target


def _with_rises(found: Deviations, allowances: Floats) -> Floats:
    """The loss in a box of values is at most that at its best corner, plus its rise."""
    rises = found.checks.rises
    return found.gains + allowances + (0.0 if rises is None else np.kron(rises, [0, 1]))


def _lacks_values(found: Deviations, allowances: Floats, target: float) -> bool:
    """Whether the target is missed only because too few boxes of values leave large rises."""
    if found.checks.rises is None or found.checks.rises.max() <= _USEFUL_SLACK * target:
        return False
    return bool((found.gains + allowances).max() <= target < _with_rises(found, allowances).max())


def noise_of(payoffs: Payoffs, error: float, unseen: float) -> float:
    """The gain that the errors of the integrals could show where there is none."""
    margin = error and error_margin(payoffs.sampling.blocks) * error
    return margin + unseen + 2 * payoffs.method.error + ROUNDING * payoffs.problem.top_value


def _enclosed(verdict: Verdict, hints: Hints, target: float) -> Finding:
    found, payoffs = verdict.found, verdict.found.payoffs
    noise = noise_of(payoffs, verdict.witness_error, verdict.unseen)
    witness = witness_of(found, verdict.witness_error, noise)
    if verdict.integrals.proof:  # A proof states what the witness is sure to gain.
        worst = found.gains.argmax()
        pair = found.values[found.value_of[[worst]]], np.array([witness.better_bid])
        unsure = found.radii[worst] + verdict.integrals.radii(*pair)[0]
        witness = attrs.evolve(witness, gain=max(float(witness.gain - unsure), 0.0))
    figures = figures_of(found, verdict.epsilon, verdict.error, witness)
    # Even quantiles bound a table's bids, but a function may do anything between them.
    functions = any(isinstance(each, Formula) for _, each in payoffs.problem.others.values())
    sampled = payoffs.method.sampled or bool(functions and verdict.unseen)
    finding = Finding(
        attrs.evolve(figures, enclosed=True),
        notes=tuple(payoffs.method.caveats),
        hints=hints if sampled else None,
    )
    return (
        _as_estimate(finding, found) if _lacks_values(found, 0 * found.gains, target) else finding
    )


def _as_estimate(finding: Finding, found: Deviations) -> Finding:
    name, figures = found.payoffs.bidder.name, finding.figures
    note = f"Over all values, the loss of {name} is at most {rounded_up(figures.epsilon)}"
    figures = attrs.evolve(figures, epsilon=with_margin(found, 0 * found.gains).epsilon)
    return Finding(figures, _TOO_MANY_VALUES, (*finding.notes, note))


def _searched(payoffs: Payoffs, accuracy: Accuracy, known: Floats | None) -> Finding:
    """The bidder's loss from a search for better bids, which also tries the `known` bids."""
    samples = payoffs.sampling.samples
    if accuracy.bounding:
        wanted = enough_samples(payoffs, accuracy.target, accuracy.most_samples)
        payoffs = payoffs.resampled(samples=wanted, kept_parts=KEPT_PARTS)
    checks, why_estimate = checks_for(payoffs, accuracy)
    found = Deviations.as_played(Integrals(payoffs), checks, ties=accuracy.bounding)
    if known is not None:
        found.share(found.table(known))
    allowances, endless = search_deviations(found, accuracy)
    risk = RISK if accuracy.bounding and not why_estimate else RISK_OF_AN_ESTIMATE
    extra = _with_rises(found, allowances) - found.gains
    epsilon, error, witness_error = with_margin(found, extra, risk)
    if _needs_samples(payoffs, accuracy, float(found.gains.max()), witness_error):
        return _searched(payoffs.resampled(samples=4 * samples), accuracy, known)
    # An estimate makes no claim about what it has not seen.
    claims, mass = payoffs.linear or (accuracy.bounding and not why_estimate), unseen_mass(payoffs)
    unseen = _unseen_allowance(found, mass) if claims and mass else 0.0
    noise = noise_of(
        payoffs, witness_error, unseen if claims else mass * payoffs.problem.domain.stakes
    )
    figures = figures_of(found, epsilon + unseen, error, witness_of(found, witness_error, noise))
    finding = Finding(figures, why_estimate, tuple(payoffs.method.caveats))
    if _lacks_values(found, allowances, accuracy.target):
        finding = _as_estimate(finding, found)
    return finding._replace(why_estimate=ENDLESS_GAINS) if endless else finding


def _needs_samples(payoffs: Payoffs, accuracy: Accuracy, gain: float, error: float) -> bool:
    """Whether to search again on more samples, because a gain that matters might be noise. This
    applies to breakpoints, and to thresholds outside the paper's model, where samples start few and
    bids are cheap to evaluate."""
    growing = not accuracy.bounding and 4 * payoffs.sampling.samples <= accuracy.most_to_resolve
    regime, domain = payoffs.method.regime, payoffs.problem.domain
    cheap = regime is Regime.PIECES or (regime is Regime.THRESHOLDS and not domain.plain)
    noise = _NOISE_ERRORS * error + unseen_mass(payoffs) * domain.stakes
    return growing and cheap and RESOLVED * accuracy.target < gain < noise


def _unseen_allowance(found: Deviations, mass: float) -> float:
    """What rare types of this probability `mass` may add to a loss.

    Against a global bidder who is integrated out, a bid's gain in one scenario is also at most a
    slope times its distance from the played bid, and only bids near the best can then matter.
    """
    payoffs, gain, global_bidder = (
        found.payoffs,
        range_of_gains(found),
        found.payoffs.method.opponents.global_bidder,
    )
    if not (gain and payoffs.method.smooth and payoffs.linear) or global_bidder is None:
        return mass * gain
    prior, table = payoffs.problem.domain.bidders[global_bidder].values[0], found.tried
    edges = np.linspace(prior.low, prior.high, 4097)
    density = np.diff(prior.cdf(edges)).max() / (edges[1] - edges[0])
    slope = mass * (1 + gain * density)  # A payment is taken to move no faster than the bid.
    rows, played, extra = found.value_of[found.played.owners], found.played.bids, 0.0
    worth, best = found.worth[rows], table.best(found.values)[1][rows]
    near = np.minimum(table.bids, played.max() + mass * gain / slope)  # Further off adds nothing.
    for signs in product((-slope, slope), repeat=played.shape[1]):
        payments = table.payments - near @ signs
        index = best_planes(table.wins, payments, worth)
        tilted = (worth * table.wins[index]).sum(axis=1) - payments[index] - played @ signs
        extra = max(extra, float((tilted - best).max()))
    return min(extra, mass * gain)
