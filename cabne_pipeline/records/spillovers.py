"""The part of a bidder's worth that is affine in the other bidders' signals."""

from collections.abc import Sequence

import numpy as np

from cabne_pipeline.records.affine import OTHERS
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, read_only


def spillover(bidders: Sequence[Bidder], bidder: Bidder) -> Floats | None:
    """(k, all values): the slopes of a bidder's worth in the others' values; None if all zero."""
    if not bidder.foreign_terms:
        return None
    labels = [(each.name, label) for each in bidders for label in each.value_labels]
    names = {each.name for each in bidders}
    slopes = np.zeros((len(bidder.awards), len(labels)))
    for (owner, label), terms in bidder.foreign_terms.items():
        owners = names - {bidder.name} if owner == OTHERS and owner not in names else {owner}
        columns = [k for k, each in enumerate(labels) if each[0] in owners and each[1] == label]
        if len(columns) < len(owners):
            cause = (
                f"not each of {sorted(owners)} has a value {label!r}"
                if owners <= names
                else f"no bidder is named {owner!r}"
            )
            raise InputError(
                f"bidder {bidder.name!r}: his worth names {owner}.{label}, but {cause}"
            )
        slopes[:, columns] += terms[:, None]
    least = bidder.least_worth + extremes(bidders, slopes)[0]
    for award in np.flatnonzero(least < -1e-12 * np.abs(slopes).max()):
        raise InputError(
            f"bidder {bidder.name!r}: with the others' signals, the worth of "
            f"{list(bidder.awards[award])} falls to {least[award]:g}, but must not be negative"
        )
    return read_only(slopes) if slopes.any() else None


def extremes(bidders: Sequence[Bidder], slopes: Floats) -> Floats:
    """(2, k): the least and the most that a `spillover` with these slopes adds to each worth."""
    ends = np.concatenate([np.stack([each.low, each.high]) for each in bidders], axis=1)
    return np.asarray(np.sort(ends[:, None] * slopes, axis=0).sum(axis=2))
