"""What a certificate must say of a case."""

from typing import NamedTuple

import numpy as np

import cabne_pipeline as cabne
from audit import dependence, format_losses
from audit.exact import largest_loss, outcomes

# No exact sum in a dependent case is longer.
_MOST_TERMS = 2**12


class Verdict(NamedTuple):
    """ε less the loss, in targets: the least and the most over the bidders."""

    kind: str
    enclosed: bool
    least: float
    most: float


def judge(case):
    """Raises an AssertionError if an ε is below the loss or more than the target above it."""
    certificate = cabne.certify(case.domain, case.mechanism, case.profile, **case.settings)
    target, excesses = certificate.settings.epsilon, []
    size = max(max(types.values.max(), types.bids.max()) for types in case.types)
    rounding = 2e-11 * size
    for own, bidder in enumerate(case.domain.bidders):
        figures, types = certificate.bidders[bidder.name], case.types[own]
        strategy, witness = certificate.profile[bidder.name], figures.witness
        assert np.allclose(strategy(types.values[:, 0]), types.bids, rtol=1e-14, atol=0)
        assert tuple(strategy(witness.value)[0]) == witness.bid
        wins, payments = outcomes(case, own, np.array([witness.bid, witness.better_bid]))
        exhibited = np.diff(wins @ bidder.worth @ witness.value - payments)[0]
        # A proof states what the witness is sure to gain, after its allowances for rounding.
        allowed = 1e-7 * size if certificate.kind == "proof" else 100 * rounding
        assert -100 * rounding <= exhibited - witness.gain <= allowed, f"{witness}: {exhibited}"
        loss = max(largest_loss(case, own), exhibited)
        report = f"{bidder.name} loses {loss}, but ε is {figures.epsilon} for a target of {target}"
        assert loss - rounding <= figures.epsilon <= loss + target + 100 * rounding, report
        assert figures.epsilon <= certificate.epsilon
        excesses.append((figures.epsilon - loss) / target)
    declared = case.mechanism.pricing in ("bid", "vcg")
    if declared or (case.domain.width == 1 and case.mechanism.monotone is True):
        assert certificate.enclosed
        assert certificate.kind == ("proof" if case.settings["proof"] else "bound")
    assert certificate.kind != "estimate" or _gains_without_end(case, certificate, size)
    assert certificate.sampling_error == 0
    return Verdict(certificate.kind, certificate.enclosed, min(excesses), max(excesses))


def _gains_without_end(case, certificate, size):
    """Under some weights a higher bid always pays less, and the certificate must say just that."""
    cause, confirmed = "Ever higher bids keep paying off for ", []
    named = [note.removeprefix(cause) for note in certificate.notes if note.startswith(cause)]
    for name in (name for names in named for name in names.split(", ")):
        own, witness = case.domain.index(name), certificate.bidders[name].witness
        far = np.array(witness.better_bid)
        if far.max() <= size:  # His largest loss may be at an ordinary bid all the same.
            far = np.full(len(far), 1e5 * size)
        bids = far * [[1e-2], [1]]
        wins, payments = outcomes(case, own, bids)
        utilities = wins @ case.domain.bidders[own].worth @ witness.value - payments
        confirmed.append(bids[0].max() > size and utilities[1] > utilities[0])
    return bool(confirmed) and all(confirmed)


def judge_format(case):
    """As `judge`. The better bid must also be one that the bidder is allowed."""
    certificate = cabne.certify(case.domain, case.mechanism, case.profile, **case.settings)
    target, excesses = certificate.settings.epsilon, []
    for own, name in enumerate(case.domain.names):
        figures = certificate.bidders[name]
        witness = figures.witness
        value, bids = np.array([witness.value]), np.array([witness.bid, witness.better_bid])
        assert tuple(case.profile[name](value)[0]) == witness.bid, witness
        assert case.terms[own].allows(bids).all(), f"{witness}: that bid is not allowed"
        assert not case.domain.bidders[own].sorted_values or (np.diff(value) <= 0).all(), witness
        exhibited = np.diff(format_losses.utilities(case, own, value, bids))[0, 0]
        assert abs(exhibited - witness.gain) <= 1e-8, f"{witness}: {exhibited}"
        loss = max(format_losses.largest_loss(case, own), exhibited)
        report = f"{name} loses {loss}, but ε is {figures.epsilon} for a target of {target}"
        assert loss - 1e-10 <= figures.epsilon, report
        if not _may_tie_at_the_budget(case.domain.bidders[own], witness):
            assert figures.epsilon <= loss + target, report
        excesses.append((figures.epsilon - loss) / target)
    assert certificate.kind == ("bound" if certificate.enclosed else "searched"), certificate.notes
    assert certificate.sampling_error == 0
    assert certificate.enclosed or not case.mechanism.breakpoints, certificate.notes
    return Verdict(certificate.kind, certificate.enclosed, min(excesses), max(excesses))


def _may_tie_at_the_budget(bidder, witness):
    """He cannot outbid such a tie, and the manual says that a bound may then be loose."""
    several_xor_bids = bidder.bids is None and bidder.shape[1] > 1
    return several_xor_bids and max(witness.better_bid) >= (bidder.budget or np.inf) - 1e-9


def judge_dependent(case):
    """As `judge`. Where integrals are sampled, the witness's gain is only near the true one."""
    certificate = cabne.certify(case.domain, case.mechanism, case.profile, **case.settings)
    target, excesses = certificate.settings.epsilon, []
    assert certificate.kind != "estimate", certificate.notes
    for own, name in enumerate(case.domain.names):
        figures = certificate.bidders[name]
        witness = figures.witness
        value, bids = np.array([witness.value]), np.array([witness.bid, witness.better_bid])
        assert tuple(case.profile[name](value)[0]) == witness.bid, witness
        exhibited = np.diff(dependence.utilities(case, own, value, bids))[0, 0]
        noise = 8 * witness.sampling_error + target / 8 * bool(figures.sampling_error)
        if figures.samples > _MOST_TERMS:  # Even points can all round a chance the same way.
            noise += 2 * case.domain.scale / figures.samples
        assert abs(exhibited - witness.gain) <= 1e-6 + noise, f"{witness}: {exhibited}"
        loss = max(dependence.largest_loss(case, own), exhibited)
        report = f"{name} loses {loss}, but ε is {figures.epsilon} for a target of {target}"
        assert loss - 1e-9 <= figures.epsilon, report
        excesses.append((figures.epsilon - loss) / target)
    return Verdict(certificate.kind, certificate.enclosed, min(excesses), max(excesses))
