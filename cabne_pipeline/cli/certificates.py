"""A certificate in plain sentences, as tables, and as JSON."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
from rich.console import RenderableType

from cabne_pipeline.cli.console import table
from cabne_pipeline.files.saved.conversion import to_data
from cabne_pipeline.records.certificate import (
    DECLARED_DOMINANT,
    BidderLoss,
    Certificate,
    Kind,
    Role,
)
from cabne_pipeline.records.display import rounded_up, wording
from cabne_pipeline.records.strategy import (
    Mixed,
    Parametric,
    PiecewiseConstant,
    PiecewiseLinear,
    Strategy,
    Truthful,
)

_MEANINGS = {
    Kind.ESTIMATE: "the largest loss seen; not a bound",
    Kind.SEARCHED: "holds at every value, for the bids that were tried",
    Kind.BOUND: "holds at every value and for every bid, given numerical integrals",
    Kind.PROOF: "holds at every value and for every bid; nothing is sampled",
}
# A seed this large is taken to be derived from the user's seed, and is not shown.
_TYPED_SEEDS = 2**32


def certificate_sentences(certificate: Certificate, verbose: bool) -> Iterator[RenderableType]:
    """Describes a certificate: its claim, the worst deviation found, and any qualifying notes."""
    yield f"{_claim(certificate)} {_grounds(certificate)}"
    yield from (f"{text[0].upper()}{text[1:]}." for _, text in certificate._sampled_figures())
    yield f"Worst deviation{' in the copy' * bool(certificate.copied)}: {certificate.witness}."
    if verbose:
        yield from ("", *_tables(certificate))
    notes = (n for n in certificate.notes if verbose or not n.startswith(DECLARED_DOMINANT))
    yield from (f"Note: {note}." for note in notes)


def _claim(certificate: Certificate) -> str:
    epsilon, copy = f"ε = {rounded_up(certificate.epsilon)}", certificate.subject
    says = wording(certificate.witness.procurement)
    if certificate.kind is Kind.ESTIMATE:
        return f"The largest gain from deviating is estimated at {epsilon}{copy}."
    who = "a bidder who is not held fixed" if certificate.settings.fixed else "a bidder"
    if certificate.enclosed:
        return f"At no {says.value} can {who} gain more than {epsilon} by another {says.bid}{copy}."
    tried = f"by any {says.bid} that was tried"
    return f"At no {says.value} does {who} gain more than {epsilon} {tried}{copy}."


def _grounds(certificate: Certificate) -> str:
    if certificate.kind is Kind.ESTIMATE:
        return "This is no bound: a larger gain may have been missed."
    if certificate.kind is Kind.PROOF:
        return "This is a proof: nothing is sampled."
    if certificate.kind is Kind.BOUND and certificate.integration == "none":
        return "This bound needs no integrals, since the truthful strategy is dominant."
    basis = "numerical integrals"
    if certificate.confidence:
        basis += f", and holds with a probability of at least {certificate.confidence!r}"
    elif certificate.sampling_error:
        basis = f"samples (standard error {certificate.sampling_error:.1g})"
    bid = wording(certificate.witness.procurement).bid
    if certificate.kind is Kind.SEARCHED:
        return f"This rests on {basis} and on a search, which may have missed a better {bid}."
    return f"This bound rests on {basis}."


def _role(figures: BidderLoss) -> str:
    if figures.role == Role.FIXED:
        return "fixed: not in ε"
    return f"as {figures.same_as}" if figures.same_as else figures.role


def _tables(certificate: Certificate) -> Iterator[RenderableType]:
    kind, meaning = certificate.kind, "the least chance that epsilon holds despite sampling"
    rows = [
        ("kind", kind, _MEANINGS[kind]),
        ("bids", "enclosed" if certificate.enclosed else "searched", certificate._coverage()),
        ("integration", certificate.integration, "how expected utilities were computed"),
        (
            "epsilon",
            rounded_up(certificate.epsilon),
            certificate.subject.strip(", ") or "for the profile",
        ),
        *[("confidence", repr(certificate.confidence), meaning)] * bool(certificate.confidence),
        ("sampling error", f"{certificate.sampling_error:.2g}", "standard error of epsilon"),
        ("epsilon lower", f"{certificate.epsilon_lower:.4g}", "the worst deviation's gain"),
        (
            "supplied loss",
            f"{certificate.supplied_loss:.4g}",
            f"for the profile as supplied, not a bound: {certificate.supplied_witness}",
        ),
    ]
    yield from (table("Certificate", ["", "", ""], rows), "")
    yield table(
        "Bidders",
        [
            "bidder",
            "role",
            "epsilon",
            "mean loss",
            "supplied loss",
            "mean supplied loss",
            "samples",
        ],
        (
            [
                name,
                _role(figures),
                rounded_up(figures.epsilon),
                f"{figures.mean_loss:.3g}",
                f"{certificate.supplied_bidders[name].witness.gain:.4g}",
                f"{certificate.supplied_bidders[name].mean_loss:.3g}",
                f"{figures.samples:,}",
            ]
            for name, figures in certificate.bidders.items()
        ),
    )
    yield from ("", f"Settings: {_settings(certificate)}")


def _settings(certificate: Certificate) -> str:
    chosen = attrs.asdict(certificate.settings, recurse=False)
    del chosen["workers"]
    chosen["seed"] = chosen["seed"] if chosen["seed"] < _TYPED_SEEDS else None
    cells = [_summary(strategy).get("cells", 0) for strategy in certificate.profile.values()]
    chosen["most cells"] = max(cells) or None
    chosen["most bids tried"] = max(each.bids_tried for each in certificate.bidders.values())
    chosen["fixed"] = "+".join(chosen["fixed"]) or None
    return ", ".join(f"{key} {value}" for key, value in chosen.items() if value is not None)


def _summary(strategy: Strategy) -> dict[str, Any]:
    match strategy:
        case PiecewiseConstant(partition=partition):
            return {"type": "constant", "cells": len(partition)}
        case Mixed(partition=partition, bids=bids):
            return {"type": "mixed", "cells": len(partition), "bids": len(bids)}
        case Parametric(coefficients=coefficients):
            return {"type": "parametric", "coefficients": coefficients.size}
        case PiecewiseLinear(axes=axes):
            return {"type": "linear", "points": [len(axis) for axis in axes]}
    return {"type": "truthful" if isinstance(strategy, Truthful) else "code"}


def certificate_json(certificate: Certificate) -> Mapping[str, Any]:
    """The certificate as data for --json, without the long arrays that a saved file holds."""
    data: dict[str, Any] = to_data(certificate)
    data["profile"] = {name: _summary(each) for name, each in certificate.profile.items()}
    data |= {name: getattr(certificate, name) for name in ("relative_loss", "covered_share")}
    for figures in (*data["bidders"].values(), *data["supplied_bidders"].values()):
        del figures["values"], figures["losses"]
    return data
