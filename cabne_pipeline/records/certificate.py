"""What is known about the ε of a profile, and how it came to be known."""

from collections.abc import Mapping
from enum import StrEnum

import attrs

from cabne_pipeline.records.display import as_html, as_text, rounded_up
from cabne_pipeline.records.fields import Floats, array_field, frozen_map
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings


class Kind(StrEnum):
    ESTIMATE = "estimate"
    BOUND = "bound"
    PROOF = "proof"


class Role(StrEnum):
    """Why a bidder's figures hold."""

    CHECKED = "checked"
    SYMMETRIC = "symmetric"  # the checked image of another bidder
    DOMINANT = "dominant"  # truthful where that is dominant; the loss is measured all the same
    FIXED = "fixed"  # held fixed by the user, and left out of ε


@attrs.frozen
class Witness:
    """At `value`, `bidder` gains `gain` by bidding `better_bid` instead of `bid`."""

    bidder: str
    value: tuple[float, ...]
    bid: tuple[float, ...]
    better_bid: tuple[float, ...]
    gain: float

    def __str__(self) -> str:
        value, bid, better = (
            ", ".join(f"{number:.6g}" for number in numbers)
            for numbers in (self.value, self.bid, self.better_bid)
        )
        return (
            f"at value {value}, {self.bidder} gains {self.gain:.3g} by bidding {better}, not {bid}"
        )


@attrs.frozen(kw_only=True)
class BidderLoss:
    """One bidder's figures.

    Attributes:
        values, losses: the loss as a function of value, (n, d) and (n,). For a piecewise
            constant strategy these are the cells' centres and each cell's largest loss.
        mean_loss: the ex-ante mean of the loss.
        same_as: the bidder whose figures these are, under a checked symmetry.
        samples: scenarios in each integral; `bids_tried` and `bid_ceiling` say how many bids
            were compared, and up to what amount.
    """

    epsilon: float
    sampling_error: float
    witness: Witness
    mean_loss: float
    values: Floats = array_field()
    losses: Floats = array_field()
    role: Role = Role.CHECKED
    same_as: str | None = None
    samples: int
    bids_tried: int
    bid_ceiling: float


@attrs.frozen(kw_only=True, repr=False)
class Certificate:
    """An ε for `profile`, in units of value; docs/certificates.md says what each kind shows.

    Attributes:
        epsilon_lower: the largest loss exhibited, by `witness`.
        sampling_error: the standard error of `epsilon`; 0 when nothing is sampled.
        supplied_loss: the largest loss found for the profile exactly as it was supplied, by
            `supplied_witness`. `supplied_bidders` has its figures bidder by bidder.
        notes: failed assumptions and whatever else qualifies the figures.
    """

    kind: Kind
    epsilon: float
    epsilon_lower: float
    witness: Witness
    sampling_error: float
    profile: StrategyProfile
    bidders: Mapping[str, BidderLoss] = attrs.field(converter=frozen_map)
    supplied_loss: float
    supplied_witness: Witness
    supplied_bidders: Mapping[str, BidderLoss] = attrs.field(converter=frozen_map)
    notes: tuple[str, ...]
    settings: CertifySettings

    def _rows(self) -> list[tuple[str, str]]:
        supplied = [("as supplied", str(self.supplied_witness))]
        error = f"standard error {self.sampling_error:.1g}"
        return [
            ("ε", f"{rounded_up(self.epsilon)} ({self.kind}; {error})"),
            ("witness", str(self.witness)),
            *(supplied if self.supplied_witness != self.witness else []),
            *(("note", note) for note in self.notes),
        ]

    def __repr__(self) -> str:
        return as_text("Certificate", self._rows())

    def _repr_html_(self) -> str:
        return as_html("Certificate", self._rows())
