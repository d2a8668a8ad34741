"""Cutting simplices along planes, in any number of dimensions.

A point (x, λ) stands for the bid x / λ times a scale, so that λ = 0 gives the bids at infinity. The
coordinates of every vertex sum to 1. A *face* (a, c) keeps the points with a · x + c · λ ≥ 0.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.values.samplers import GOLDEN

# A vertex this near to a face lies on it.
ON_FACE = 16 * TIE_TOLERANCE
_MOST_COORDINATES, _DEEPEST = 2**24, 2**10
_UNUSED, _CUTS, _BOUNDS = range(3)


class Uncoverable(Exception):
    """Raised if the bids have too many pieces, or if no ceiling on a best bid is known."""


class Simplices(NamedTuple):
    """Simplices with (n, r + 1, r + 1) vertices, sorted by `owners`, the regions they belong to."""

    vertices: Floats
    owners: Indices

    def inner_points(self, turn: int) -> Floats:
        """A bid inside each simplex, in units of the scale. Each `turn` gives a different bid."""
        weights = 0.5 + (np.arange(1, self.vertices.shape[1] + 1) ** 0.5 * GOLDEN * (turn + 1)) % 1
        points = weights @ self.vertices
        return np.asarray(points[:, :-1] / points[:, -1:])


def orthants(reaches: Floats, slots: int) -> Simplices:
    """For each of the `reaches`, possibly infinite, the simplex of bids with at most that sum."""
    vertices, near = np.tile(np.eye(slots + 1), (len(reaches), 1, 1)), 1 / (1 + reaches)
    vertices[:, :-1] *= 1 - near[:, None, None]
    vertices[:, :-1, -1] = near[:, None]
    return Simplices(vertices, np.arange(len(reaches)))


def clipped(simplices: Simplices, faces: Floats, inside: bool) -> tuple[Simplices, Flags]:
    """Cuts simplices along their owners' (owners, f, r + 1) faces. Returns the parts `inside` all
    the faces, or else the remaining parts; and flags for the faces that bound the inside parts."""
    size, room = faces.shape[2], 8 * len(simplices.owners) + 64
    stack, firsts = np.empty((_DEEPEST, size, size)), np.empty(_DEEPEST, np.int64)
    while room * size**2 <= _MOST_COORDINATES:
        parts = Simplices(np.empty((room, size, size)), np.empty(room, np.int64))
        uses = np.zeros(faces.shape[:2], np.int8)
        count = _clip(simplices, faces, inside, (0,) * size, stack, firsts, parts, uses)
        if count >= 0:
            return Simplices(parts.vertices[:count], parts.owners[:count]), uses == _BOUNDS
        room *= 4
    raise Uncoverable


@inlined
def _extremes(simplex: Floats, face: Floats, size: int) -> tuple[int, float, int, float]:
    """The lowest vertex and its height above the face, and then the same for the highest vertex."""
    lowest, least, highest, most = 0, np.inf, 0, -np.inf
    for vertex in range(size):
        height = 0.0
        for axis in range(size):
            height += face[axis] * simplex[vertex, axis]
        if height < least:
            lowest, least = vertex, height
        if height > most:
            highest, most = vertex, height
    return lowest, least, highest, most


@inlined
def _copy(source: Floats, target: Floats, size: int) -> None:
    for vertex in range(size):
        for axis in range(size):
            target[vertex, axis] = source[vertex, axis]


@kernel
def _clip(
    simplices: Simplices,
    faces: Floats,
    inside: bool,
    axes: tuple[int, ...],
    stack: Floats,
    firsts: Indices,
    parts: Simplices,
    uses: np.ndarray,
) -> int:
    """Fills `parts` and returns their number, or −1 if they do not fit. Simplex k on the stack is
    known to lie inside all the faces before `firsts[k]`."""
    size, count = len(axes), 0
    for index, owner in enumerate(simplices.owners):
        _copy(simplices.vertices[index], stack[0], size)
        firsts[0], pending = 0, 1
        while pending:
            simplex, cutting, outside = stack[pending - 1], -1, False
            for face in range(firsts[pending - 1], faces.shape[1]):
                _, least, _, most = _extremes(simplex, faces[owner, face], size)
                if not least >= -ON_FACE:
                    outside = not most > ON_FACE
                    cutting = face if outside or cutting < 0 else cutting
                    # When the outside parts are wanted, split only if no face excludes the whole
                    # simplex.
                    if outside or inside:
                        break
            if cutting >= 0:
                uses[owner, cutting] = max(uses[owner, cutting], _CUTS)
            if cutting >= 0 and not outside:
                if pending == len(stack):
                    return -1
                # An edge that crosses the face is cut there, which leaves two simplices.
                lowest, least, highest, most = _extremes(simplex, faces[owner, cutting], size)
                _copy(simplex, stack[pending], size)
                for axis in range(size):
                    on_face = most * simplex[lowest, axis] - least * simplex[highest, axis]
                    simplex[lowest, axis] = stack[pending, highest, axis] = on_face / (most - least)
                firsts[pending - 1] = firsts[pending] = cutting
                pending += 1
                continue
            pending -= 1
            if outside == inside:
                continue
            if count == len(parts.owners):
                return -1
            _copy(simplex, parts.vertices[count], size)
            parts.owners[count] = owner
            count += 1
            for face in range(faces.shape[1] if inside else 0):
                cuts = uses[owner, face] == _CUTS
                if cuts and _extremes(simplex, faces[owner, face], size)[1] <= ON_FACE:
                    uses[owner, face] = _BOUNDS
    return count
