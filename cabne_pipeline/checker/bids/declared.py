"""The pieces that a plug-in declares. It states their faces, and its auctions give the payments."""

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import blame, checked_pieces
from cabne_pipeline.checker.bids.pieces import Pieces, Wins, covering, scaled, wins_in
from cabne_pipeline.checker.bids.simplices import Simplices, Uncoverable, clipped, orthants
from cabne_pipeline.expectation.blocks import Block
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.registry import one_line

# A payment may miss its plane by this share of the amounts involved.
_ROUNDING = 1e-6
# A slope this small is rounding, and a simplex of this volume is too thin to be tried.
_FLAT = _THIN = 1e-9


def declared_pieces(block: Block) -> tuple[Pieces, float]:
    """The plug-in's pieces in the block's scenarios, and the highest bid at any vertex."""
    count, slots = block.scenarios().weights.shape[1], block.opponents.problem.slots
    wins = wins_in(block, *np.divmod(np.arange(count * slots), slots))
    rule = _Declared(block, wins)
    return covering(block, wins, rule, np.inf), rule.highest


@attrs.define(eq=False)
class _Declared:
    block: Block
    wins: Wins
    highest: float = 0.0

    def _auctions(self, rows: Indices, bids: Floats) -> Floats:
        auctions = self.block.scenarios().bids[0, self.wins.scenarios[rows]]
        auctions[:, self.block.opponents.problem.own, : bids.shape[1]] = bids
        return np.asarray(auctions)

    def _prices(self, rows: Indices, points: Floats) -> tuple[Floats, Floats]:
        """For a point of a simplex in each row: its bid with a 1 appended, and the price."""
        bids = points[:, :-1] / points[:, -1:] * self.wins.scales[rows, None]
        chances, paid = self.block.opponents.problem.outcomes(self._auctions(rows, bids))
        prices = paid / np.maximum(chances.sum(axis=1), np.finfo(float).tiny)
        return np.column_stack([bids, np.ones(len(bids))]), prices

    def __call__(self, rows: Indices, bids: Floats) -> tuple[Floats, Floats]:
        problem, scales = self.block.opponents.problem, self.wins.scales[rows]
        planes = checked_pieces(
            problem.mechanism, problem.domain, problem.own, self._auctions(rows, bids)
        )
        heights = np.einsum("nfr,nr->nf", planes[..., :-1], bids) + planes[..., -1]
        steepness = np.abs(planes[..., :-1]).max(axis=2)
        signs = np.where(heights < 0, -1, 1) / np.where(steepness > 0, steepness, np.inf)
        faces = planes * signs[..., None]
        every = np.concatenate([self.wins.faces[rows], faces], axis=1)
        whole = orthants(np.full(len(rows), np.inf), bids.shape[1])
        parts, needed = clipped(whole, scaled(every, scales), inside=True)
        payments = self._planes(rows, parts)
        self._note_reach(parts, scales, every * needed[..., None], payments)
        return faces, payments

    def _planes(self, rows: Indices, parts: Simplices) -> Floats:
        """Fits each piece's payment in its largest simplex, and tests it in all but thin ones."""
        size, volumes = parts.vertices.shape[1], np.abs(np.linalg.det(parts.vertices))
        centres = parts.vertices.mean(axis=1, keepdims=True)
        order = np.lexsort([-volumes, parts.owners])
        owners, first = np.unique(parts.owners[order], return_index=True)
        points = (parts.vertices + centres)[order[first]].reshape(-1, size)
        bids, prices = self._prices(np.repeat(rows[owners], size), points)
        planes = np.zeros((len(rows), size))
        solved = np.linalg.pinv(bids.reshape(-1, size, size)) @ prices.reshape(-1, size, 1)
        planes[owners] = solved[..., 0]

        near_vertices = np.hstack([99 * parts.vertices + centres, centres])[volumes > _THIN]
        tried = np.repeat(parts.owners[volumes > _THIN], size + 1)
        bids, prices = self._prices(rows[tried], near_vertices.reshape(-1, size))
        sizes = self.wins.scales[rows[tried]] + bids[:, :-1].sum(axis=1) + np.abs(prices)
        missed = np.abs((planes[tried] * bids).sum(axis=1) - prices) > _ROUNDING * sizes
        for row in np.flatnonzero(missed)[:1]:
            problem = self.block.opponents.problem
            auction = self._auctions(rows[tried[[row]]], bids[[row], :-1])[0]
            raise blame(
                problem.mechanism.name,
                f"declares `pieces`, but the payment of {problem.bidder.name!r} is not affine on "
                f"the piece around the bids {one_line(auction.tolist())}",
            )
        return planes

    def _note_reach(self, parts: Simplices, scales: Floats, faces: Floats, planes: Floats) -> None:
        """Records the highest vertex. A best bid is at most r times as high, provided that on each
        unbounded piece no payment falls and each face bounds one bid or the difference of two.
        Raises `Uncoverable` otherwise."""
        bids, ends = parts.vertices[..., :-1], parts.vertices[..., -1]
        amounts = bids.max(axis=2) * scales[parts.owners, None] / np.where(ends > 0, ends, np.inf)
        self.highest = max(self.highest, float(amounts.max(initial=0.0)))
        rises = np.einsum("nvr,nr->nv", bids, planes[parts.owners, :-1])
        slopes = faces[parts.owners[(ends == 0).any(axis=1)], :, :-1]
        counts = np.count_nonzero(np.abs(slopes) > _FLAT, axis=2)
        simple = (counts < 2) | ((counts == 2) & (np.abs(slopes.sum(axis=2)) < _FLAT))
        if (rises[ends == 0] < -_FLAT).any() or not simple.all():
            raise Uncoverable
