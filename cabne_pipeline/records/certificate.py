"""What is known about the ε of a profile, and how it came to be known."""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from math import floor, inf
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.records.bidder import GRID_BIDS, Bidder
from cabne_pipeline.records.display import as_html, as_text, rounded_up, wording
from cabne_pipeline.records.fields import Floats, array_field, frozen_map
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings

KEPT_TRUTHFUL = "Kept exactly truthful, which is dominant"
# A note that begins like this relies on no trial auctions, so it does not weaken the certificate.
DECLARED_DOMINANT = f"{KEPT_TRUTHFUL} by the rule's"
# A note that begins like this says that the loss may be far larger than ε.
ENDLESS_GAINS = "Ever higher bids keep paying off"
# Notes that begin like these say that `max_seconds` ran out.
SIZED_TO_FIT = "To fit the time, the certificate is sized for"
NO_TIME_FOR_CONFIDENCE = "No confidence can be stated: the time budget ran out"
# The confidence with which an estimate states the share of values that it covers.
COVERAGE_CONFIDENCE = 0.95


class Kind(StrEnum):
    """What an ε covers."""

    ESTIMATE = "estimate"  # the values and the bids that were tried
    SEARCHED = "searched"  # every value, and the bids that were tried
    BOUND = "bound"  # every value and every bid, with a margin for any sampling
    PROOF = "proof"  # the same, with nothing sampled and with rounding allowed for


class Role(StrEnum):
    """Why a bidder's figures hold."""

    CHECKED = "checked"
    SYMMETRIC = "symmetric"  # the checked image of another bidder
    DOMINANT = "dominant"  # truthful where the rule's pricing, or trials, show that to be best
    FIXED = "fixed"  # held fixed by the user, and left out of ε


@attrs.frozen
class Witness:
    """A profitable deviation: at `value`, `bidder` gains `gain` by bidding `better_bid`.

    The gain is measured against `bid`, and `sampling_error` is its standard error, if that was
    measured. If the bidder mixes, the gain is measured against the whole lottery, and `bid` is one
    of its bids that earns no more than the lottery does. In a `procurement`, the value is a cost
    and the bids are prices.
    """

    bidder: str
    value: tuple[float, ...]
    bid: tuple[float, ...]
    better_bid: tuple[float, ...]
    gain: float
    sampling_error: float | None = None
    procurement: bool = attrs.field(default=False, kw_only=True, repr=False)

    def __str__(self) -> str:
        if self.gain <= 0 or self.better_bid == self.bid:
            return "no bid was shown to be better"
        value, bid = (_listed(f"{each:.6g}" for each in own) for own in (self.value, self.bid))
        better = _listed(map(_told_from, self.better_bid, self.bid))
        gain = f"{self.gain:.4g}" + (f" ± {self.sampling_error:.1g}" if self.sampling_error else "")
        says = wording(self.procurement)
        move = f"{says.bidding} {better} instead of {bid}"
        if len(self.bid) > GRID_BIDS:  # The whole of both bids would fill the screen.
            move = f"other {says.bid}s, which are listed as better_bid"
        return f"{self.bidder} at {says.value} {value} gains {gain} by {move}"


def _listed(numbers: Iterable[str]) -> str:
    texts = list(numbers)
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def _told_from(better: float, bid: float) -> str:
    """Format the better bid, as an offset from `bid` if the two would print the same."""
    if better == bid or f"{better:.6g}" != f"{bid:.6g}":
        return f"{better:.6g}"
    return f"{bid:.6g} {'+' if better > bid else '-'} {abs(better - bid):.0e}"


@attrs.frozen(kw_only=True)
class BidderLoss:
    """One bidder's ε, best deviation found, and utility loss as a function of value.

    Attributes:
        values, losses: the loss as a function of value, (n, d) and (n,). For a piecewise
            constant strategy these are the cells' centres and each cell's largest loss.
        mean_loss: the ex-ante mean of the loss.
        mean_utility: the ex-ante expected utility. It is measured only in large auctions.
        random_values: if `epsilon` is an estimate from random values, their number.
        typical_loss: the largest loss found outside the worst 0.1% of the bidder's values.
        enclosed: True if `epsilon` covers every bid, False if better bids were searched for.
        same_as: the bidder from whom these figures were copied, under a checked symmetry.
        integration: the method by which expected utilities were computed.
        samples: scenarios in each integral; `bids_tried` and `bid_ceiling` say how many bids
            were compared, and up to what amount.
    """

    epsilon: float
    sampling_error: float
    witness: Witness
    mean_loss: float
    mean_utility: float | None = None
    random_values: int = 0
    typical_loss: float | None = None
    values: Floats = array_field()
    losses: Floats = array_field()
    enclosed: bool = False
    role: Role = Role.CHECKED
    same_as: str | None = None
    integration: str
    samples: int
    bids_tried: int
    bid_ceiling: float


def truthful_loss(bidder: Bidder, values: Floats, epsilon: float = 0.0) -> BidderLoss:
    """The figures of a truthful bidder who can do no better, with a loss of 0 at these values."""
    truth = tuple(bidder.truthful(values[0])[0].tolist())
    return BidderLoss(
        epsilon=epsilon,
        sampling_error=0.0,
        witness=Witness(bidder.name, tuple(values[0].tolist()), truth, truth, 0.0, 0.0),
        values=values,
        losses=np.zeros(len(values)),
        mean_loss=0.0,
        typical_loss=0.0,
        enclosed=True,
        integration="none",
        samples=0,
        bids_tried=0,
        bid_ceiling=0.0,
    )


def counted_bidders(bidders: Mapping[str, BidderLoss]) -> list[BidderLoss]:
    """The figures of the bidders who count in ε, who are all but the fixed ones."""
    return [figures for figures in bidders.values() if figures.role is not Role.FIXED]


def worst_witness(bidders: Mapping[str, BidderLoss]) -> Witness:
    """The deviation with the largest gain among the bidders who count in ε."""
    return max(
        (figures.witness for figures in counted_bidders(bidders)), key=lambda each: each.gain
    )


@attrs.frozen(kw_only=True, repr=False)
class Certificate:
    """An ε for `profile`, in units of value; docs/certificates.md says what each kind shows.

    Attributes:
        kind: "proof" and "bound" cover every value and every bid, "searched" covers every value,
            and "estimate" covers only what was tried.
        bidders: each bidder's own figures, with the loss as a function of value.
        epsilon_lower: the largest loss exhibited, by `witness`.
        sampling_error: the standard error of `epsilon`; 0 when nothing is sampled.
        enclosed: True if every bid is covered, for all bidders who count in `epsilon`.
        confidence: a lower bound on the probability that `epsilon` holds despite sampling, if one
            was requested and can be given.
        copied: the bidders whose strategy in `profile` only approximates the one supplied.
        supplied_loss: the largest loss found for the profile exactly as it was supplied, by
            `supplied_witness`. `supplied_bidders` has its figures bidder by bidder.
        notes: failed assumptions and whatever else qualifies the figures.
    """

    kind: Kind
    epsilon: float
    epsilon_lower: float
    witness: Witness
    sampling_error: float
    enclosed: bool = False
    confidence: float | None = None
    profile: StrategyProfile
    copied: tuple[str, ...] = ()
    bidders: Mapping[str, BidderLoss] = attrs.field(converter=frozen_map)
    supplied_loss: float
    supplied_witness: Witness
    supplied_bidders: Mapping[str, BidderLoss] = attrs.field(converter=frozen_map)
    notes: tuple[str, ...]
    settings: CertifySettings

    @property
    def integration(self) -> str:
        """The integration methods of the bidders who needed one."""
        names = dict.fromkeys(each.integration for each in self.bidders.values())
        return ", ".join(name for name in names if name != "none") or "none"

    @property
    def typical_loss(self) -> float | None:
        """The largest `typical_loss` of the bidders who count in ε, or None if not measured."""
        losses = [each.typical_loss for each in counted_bidders(self.bidders)]
        return None if None in losses else max(filter(None, losses), default=0.0)

    @property
    def relative_loss(self) -> float | None:
        """The largest mean loss of a bidder as a share of that bidder's mean utility, or None where
        utilities were not measured. It is infinite for a bidder who could gain but earns
        nothing."""
        counted = counted_bidders(self.bidders)
        pairs = ((b.mean_loss, abs(b.mean_utility)) for b in counted if b.mean_utility is not None)
        shares = (
            loss and (loss / utility if utility > 1e-9 * loss else inf) for loss, utility in pairs
        )
        return max(shares, default=None)

    @property
    def covered_share(self) -> float | None:
        """For an estimate from random values: the share of a bidder's values at which the search
        would find no gain above ε, with 95% confidence for each bidder. Otherwise None."""
        counted = counted_bidders(self.bidders)
        count = min((each.random_values for each in counted if each.random_values), default=0)
        # If a share s of the values gained more, n draws would miss them with chance (1 − s)^n.
        return float((1 - COVERAGE_CONFIDENCE) ** (1 / count)) if count else None

    def _sampled_figures(self) -> list[tuple[str, str]]:
        """What is known about typical values in a large auction, in plain words."""
        rows = []
        if self.covered_share is not None:
            share = f"{floor(self.covered_share * 1000) / 1000:.1%} of a bidder's values"
            sure = f"with {COVERAGE_CONFIDENCE:.0%} confidence"
            rows.append(("values", f"{sure}, this search finds no larger gain at {share}"))
        if self.relative_loss is not None:
            share = (
                f"is at most {self.relative_loss:.2%} of" if self.relative_loss <= 1 else "exceeds"
            )
            rows.append(("mean loss", f"the mean gain found {share} a bidder's mean utility"))
        return rows

    @property
    def gains_without_end(self) -> bool:
        """Whether ever higher bids kept paying off. If so, ε is only the last one's gain."""
        return any(note.startswith(ENDLESS_GAINS) for note in self.notes)

    @property
    def cut_short(self) -> bool:
        """Whether time ran out before a certificate of the full size was finished."""
        return any(note.startswith(SIZED_TO_FIT) for note in self.notes)

    @property
    def subject(self) -> str:
        """The words to print after ε if it applies to a copy of the profile, or else ""."""
        names = ", ".join(self.copied)
        return f", for a tabulated copy of the strategies of {names}" if names else ""

    def meets(self, target: float) -> bool:
        """Whether this shows the profile to be an equilibrium to within `target`."""
        return self.epsilon <= target and not self.gains_without_end

    def to_rows(self) -> list[dict[str, Any]]:
        """A row for each bidder, as `pandas.DataFrame` takes them."""
        return [
            {
                "bidder": name,
                "role": each.role.value,
                "kind": self.kind.value,
                "enclosed": each.enclosed,
                "epsilon": each.epsilon,
                "sampling_error": each.sampling_error,
                "epsilon_lower": each.witness.gain,
                "mean_loss": each.mean_loss,
                "supplied_loss": self.supplied_bidders[name].witness.gain,
                "supplied_mean_loss": self.supplied_bidders[name].mean_loss,
                "samples": each.samples,
            }
            for name, each in self.bidders.items()
        ]

    def _coverage(self) -> str:
        """What `enclosed` means, in plain words."""
        if self.enclosed:
            return "every bid is covered"
        counted = [name for name, each in self.bidders.items() if each.role is not Role.FIXED]
        searched = [name for name in counted if not self.bidders[name].enclosed]
        whose = f" for {', '.join(searched)}," if 0 < len(searched) < len(counted) else ""
        return f"{whose} better bids were searched for, and one may have been missed".lstrip()

    def _rows(self) -> list[tuple[str, str]]:
        supplied = [("as supplied", str(self.supplied_witness))]
        error = f"standard error {self.sampling_error:.1g}"
        return [
            ("ε", f"{rounded_up(self.epsilon)} ({self.kind}; {error}){self.subject}"),
            ("bids", self._coverage()),
            *self._sampled_figures(),
            *([("confidence", repr(self.confidence))] if self.confidence else []),
            ("integration", self.integration),
            ("worst deviation", "in the copy, " * bool(self.copied) + str(self.witness)),
            *(supplied if self.copied or self.supplied_witness != self.witness else []),
            *(("note", note) for note in self.notes),
        ]

    def __repr__(self) -> str:
        return as_text("Certificate", self._rows())

    def _repr_html_(self) -> str:
        return as_html("Certificate", self._rows())
