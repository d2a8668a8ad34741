"""Win probabilities of single-minded bidders, on an even lattice of bids net of the reserve.

Bidders are *nested* if they can be divided, again and again, either into *rivals*, subgroups of
which at most one has winners, or into *partners*, subgroups that share no good. A group's bid is
then the highest of its rivals' bids or the sum of its partners' bids, so the distributions of
independent bids combine by products and convolutions.
"""

from collections.abc import Iterator, Mapping
from math import prod
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Flags, Floats

# An interval of bids is widened to at least this many lattice steps.
_SHORTEST = 1e-6


class Group(NamedTuple):
    """A group of rivals or of partners. Each part is a group, or a bidder's strategy by name."""

    rivals: bool
    parts: tuple["Group | str", ...]

    def without(self, part: "Group | str") -> "Group | str":
        """The rest of the group after one copy of `part` is removed."""
        place = self.parts.index(part)
        rest = self.parts[:place] + self.parts[place + 1 :]
        return rest[0] if len(rest) == 1 else Group(self.rivals, rest)


def nested(domain: Domain, plays: Mapping[str, str]) -> Group | str | None:
    """All bidders as one group, or None if they are not nested. `plays` names their strategies."""
    from scipy.sparse.csgraph import connected_components

    bundles = [set(bidder.awards[0]) for bidder in domain.bidders]
    overlaps = np.array([[bool(this & that) for this in bundles] for that in bundles])

    def group(members: Flags) -> Group | str | None:
        places = np.flatnonzero(members)
        if len(places) == 1:
            return plays[domain.names[places[0]]]
        for rivals in (False, True):
            count, labels = connected_components(overlaps[np.ix_(places, places)] != rivals)
            if count > 1:
                each = (np.isin(np.arange(len(members)), places[labels == k]) for k in range(count))
                parts = tuple(filter(None, map(group, each)))
                return Group(rivals, parts) if len(parts) == count else None
        return None

    return group(np.ones(len(bundles), np.bool_))


def highest_total(group: Group | str, highest: Mapping[str, float]) -> float:
    """The group's bid if every member makes the `highest` bid of that member's strategy."""
    if isinstance(group, str):
        return highest[group]
    each = [highest_total(part, highest) for part in group.parts]
    return max(each) if group.rivals else sum(each)


def lattice_masses(bids: Floats, below: Floats, size: int) -> Floats:
    """The distribution on the lattice of rising `bids`, given in lattice steps at the quantiles
    `below` and linear in between. Lower quantiles bid zero. Each bid is split between its two
    neighbours on the lattice, so that the probabilities are smooth in the bids."""
    masses = np.zeros(size)
    masses[0] = below[0]
    _spread(np.clip(bids, 0, size - 1 - 2 * _SHORTEST), np.diff(below), masses)
    return masses


@kernel
def _spread(bids: Floats, weights: Floats, masses: Floats) -> None:
    for piece in range(len(weights)):
        low = bids[piece]
        high = max(bids[piece + 1], low + _SHORTEST)
        density = weights[piece] / (high - low)
        while low < high:
            point = int(low)
            end = min(high, point + 1.0)
            mass, upper = density * (end - low), (low + end) / 2 - point
            masses[point] += mass * (1 - upper)
            masses[point + 1] += mass * upper
            low = end


@attrs.frozen(eq=False)
class Chances:
    """Computes win probabilities from each strategy's distribution of bids, `masses`.

    The first lattice point includes the probability that the bidder is `absent`, that is, below the
    reserve. The last point stands for all higher bids.
    """

    masses: dict[Group | str, Floats]
    absent: Mapping[str, float]
    _spectra: dict[Group | str, Floats] = attrs.field(factory=dict, init=False)

    def of_all(self, group: Group | str) -> dict[str, Floats]:
        """For each strategy, the chance that one who plays it wins with each lattice bid."""
        size = len(next(iter(self.masses.values())))
        return dict(self._descend(group, np.ones(size)))

    def _descend(self, group: Group | str, wins: Floats) -> Iterator[tuple[str, Floats]]:
        """Each strategy's win probabilities, given the group's `wins` at each of its bids."""
        if isinstance(group, str):
            yield group, wins
            return
        for part in dict.fromkeys(group.parts):
            others = group.without(part)
            if group.rivals:  # A tie counts half, as a lattice point stands for bids around it.
                masses = self._masses(others)
                beats = np.cumsum(masses) - masses / 2
                beats[0] += self._absent(others) / 2
                yield from self._descend(part, wins * beats)
            else:
                missing = _spectrum(wins[-1] - wins) * self._spectrum(others).conj()
                yield from self._descend(part, wins[-1] - _inverse(missing))

    def _absent(self, group: Group | str) -> float:
        return (
            self.absent[group] if isinstance(group, str) else prod(map(self._absent, group.parts))
        )

    def _masses(self, group: Group | str) -> Floats:
        if group not in self.masses:
            assert isinstance(group, Group)
            first, others = group.parts[0], group.without(group.parts[0])
            if group.rivals:
                at_most = np.cumsum(self._masses(first)) * np.cumsum(self._masses(others))
                masses = np.diff(at_most, prepend=0)
            else:
                masses = _inverse(self._spectrum(first) * self._spectrum(others))
                masses[-1] += 1 - masses.sum()
            self.masses[group] = masses
        return self.masses[group]

    def _spectrum(self, group: Group | str) -> Floats:
        if group not in self._spectra:
            self._spectra[group] = _spectrum(self._masses(group))
        return self._spectra[group]


def _spectrum(terms: Floats) -> Floats:
    """The Fourier transform, padded with zeros so that convolutions do not wrap around."""
    return np.asarray(np.fft.rfft(terms, 2 * len(terms)))


def _inverse(spectrum: Floats) -> Floats:
    return np.fft.irfft(spectrum)[: len(spectrum) - 1]
