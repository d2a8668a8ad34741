"""The built-in domains with interdependent values. Each sells one item."""

import attrs
import numpy as np

from cabne_pipeline.auctions.domains import alike_bidders
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats, whole
from cabne_pipeline.records.signals import SignalModel
from cabne_pipeline.values.priors import prior

# Each bidder adds a dimension to every integral, and the integrals are taken anew at every value.
_MOST_SIGNALS = 32


def wallet(bidders: int = 2) -> Domain:
    """The item is worth the sum of the signals, which are independent and uniform."""
    count = whole("bidders", bidders, 2, _MOST_SIGNALS)
    alike = alike_bidders(count, [["item"]], prior(), worth="v + others.v")
    return Domain(alike, name=f"wallet:bidders={count}")


def mineral_rights(bidders: int = 3) -> Domain:
    """The item is worth a hidden uniform V, and each signal is uniform on [0, 2V]."""
    count = whole("bidders", bidders, 2, _MOST_SIGNALS)
    return Domain(
        alike_bidders(count, [["item"]], prior("uniform-product", high=2)),
        name=f"mineral-rights:bidders={count}",
        model=SignalModel(MineralSignals(), HiddenValue(), hidden=1, high=1.0),
    )


def affiliated() -> Domain:
    """Two signals are each a uniform term plus a shared one. The item is worth their mean."""
    signal = prior("triang", c=0.5, scale=2)
    return Domain(
        alike_bidders(2, [["item"]], signal, worth="v / 2 + others.v / 2"),
        name="affiliated",
        model=SignalModel(AffiliatedSignals(), hidden=1),
    )


# These are records and not functions, so that a saved file can name them.
@attrs.frozen
class MineralSignals:
    """Draws the other signals and the common value V, given one bidder's signal."""

    def __call__(self, bidder: int, signals: Floats, points: Floats, /) -> Floats:
        common = (signals / 2) ** (1 - points[:, :1])
        others = 2 * common * points[:, 1:]
        return np.hstack([others[:, :bidder], signals, others[:, bidder:], common])


@attrs.frozen
class AffiliatedSignals:
    """Draws the other signal and the shared term, given one bidder's signal."""

    def __call__(self, bidder: int, signals: Floats, points: Floats, /) -> Floats:
        least, most = np.maximum(signals - 1, 0), np.minimum(signals, 1)
        shared = least + (most - least) * points[:, :1]
        others = shared + points[:, 1:]
        return np.hstack([others[:, :bidder], signals, others[:, bidder:], shared])


@attrs.frozen
class HiddenValue:
    """The item's worth to every bidder: the hidden common value, which comes last in a state."""

    def __call__(self, bidder: int, states: Floats, /) -> Floats:
        return states[:, -1]
