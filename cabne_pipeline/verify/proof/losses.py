"""From enclosed best responses to a bidder's proven loss (the paper's Theorem 1)."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.kernels.workers import Threads
from cabne_pipeline.records.certificate import BidderLoss, Witness
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.records.prior import Mixture, Prior
from cabne_pipeline.records.settings import CertifySettings, default_epsilon
from cabne_pipeline.records.strategy import Cellwise, lotteries_of
from cabne_pipeline.values.correlation import partners_of
from cabne_pipeline.verify.branching import Brancher, best_tried, most_utility
from cabne_pipeline.verify.checks import typical_loss
from cabne_pipeline.verify.enclosure import MOST_WORK, ROUNDING, Enclosure, ProofProblem, Sums
from cabne_pipeline.verify.proof.by_thresholds import ByThresholds
from cabne_pipeline.verify.proof.members import prove_member
from cabne_pipeline.verify.proof.methods import FEWEST_BIDS, choose_method, failed_assumption

# Every cell's loss is enclosed to within this share of the target, or of the largest loss.
_SHARE_OF_TARGET = 0.25
_SHARE_OF_LOSS = 0.002
# More work then goes to the worst cells alone, to cut their slack to the first share by these
# factors.
_POLISH = ((1, MOST_WORK / 4), (8, 1e8), (64, 1e8), (4096, 1e8))
_QUANTILES = 4


@attrs.frozen(eq=False)
class _Cells:
    """The parts of a strategy's cells that lie within the prior's support."""

    prior: Prior
    strategy: Cellwise

    @cached_property
    def starts(self) -> Floats:
        starts = self.strategy.partition.starts[0][1:]
        inside = starts[(self.prior.low < starts) & (starts <= self.prior.high)]
        starts, atoms = np.concatenate([[self.prior.low], inside]), self.prior.atoms
        return starts if atoms is None else np.unique(atoms[np.searchsorted(atoms, starts)])

    @cached_property
    def ends(self) -> Floats:
        """The first value of every cell, and then the last of every cell."""
        lasts = np.append(np.nextafter(self.starts[1:], -np.inf), self.prior.high)
        if (atoms := self.prior.atoms) is not None:
            lasts = atoms[np.searchsorted(atoms, lasts, side="right") - 1]
        return np.concatenate([self.starts, lasts])

    def lotteries(self, values: Floats) -> Lotteries:
        cells = self.strategy.partition.locate(values[:, None]).astype(np.int64)
        return lotteries_of(self.strategy).take(cells)

    def earned(self, tried: Enclosure, values: Floats) -> tuple[Floats, Floats]:
        """The least and the most that he earns at each value."""
        plays = self.lotteries(values)
        played, at = tried.take(np.searchsorted(tried.bids, plays.bids[:, 0])), values[plays.owners]
        bounds = np.stack([played.least_utility(at), played.most_utility(at)])
        sizes = plays.mean(np.abs(bounds).max(axis=0))
        rounding = ROUNDING * ((plays.sizes - 1) * sizes + 64 * plays.mean(played.price))
        return plays.mean(bounds[0]) - rounding, plays.mean(bounds[1]) + rounding

    def gains(self, tried: Enclosure, values: Floats) -> Floats:
        """What the best bid tried is sure to gain at each value."""
        best = best_tried(tried, values).least_utility(values)
        return np.maximum(best - self.earned(tried, values)[1], 0)

    @cached_property
    def _below(self) -> Floats:
        return np.concatenate([[0.0], self.prior.mass_below(self.starts[1:]), [1.0]])

    def typical_gain(self, tried: Enclosure) -> float:
        gains = self.gains(tried, self.ends).reshape(2, -1).max(axis=0)
        return typical_loss(gains, np.diff(self._below))

    def mean_gain(self, tried: Enclosure) -> float:
        masses = np.diff(self._below)[:, None]
        shares = self._below[:-1, None] + masses * (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        gains = self.gains(tried, self.prior.quantile(shares.ravel()))
        return float((masses * gains.reshape(shares.shape)).sum() / _QUANTILES)


def prove_bidder(given: Problem, settings: CertifySettings) -> BidderLoss:
    """A proven ε for a piecewise constant bidder; an InputError where `why_no_proof` objects."""
    domain, mechanism, profile = given.domain, given.mechanism, given.profile
    slack = _SHARE_OF_TARGET * (settings.epsilon or default_epsilon(domain))
    problem = ProofProblem.of(given, slack)
    sums = failed_assumption(domain, mechanism, profile) or choose_method(problem)
    if isinstance(sums, str):
        raise InputError(f"no proof is available: {sums}")
    if isinstance(sums, ByThresholds):
        return sums.prove(settings)
    name, strategy = given.bidder.name, given.strategy
    assert isinstance(strategy, Cellwise)
    cells = _Cells(given.bidder.values[0], strategy)
    brancher = Brancher(sums, cells.ends, settings.workers or Threads(), mechanism.name)
    if partners_of(domain, given.own) and isinstance(domain.correlation, Mixture):
        return prove_member(problem, domain.correlation, brancher)
    tried = _search(brancher, cells, problem)
    losses = _proven_losses(cells, tried)
    return BidderLoss(
        epsilon=float(losses.max()),
        sampling_error=0.0,
        witness=_witness(name, cells, tried),
        mean_loss=cells.mean_gain(tried),
        typical_loss=cells.typical_gain(tried),
        values=cells.ends.reshape(2, -1).mean(axis=0)[:, None],
        losses=losses,
        enclosed=True,
        integration=sums.name,
        samples=sums.terms,
        bids_tried=len(tried.bids),
        bid_ceiling=float(tried.bids[-1]),
    )


def _first_bids(sums: Sums, cells: _Cells, problem: ProofProblem) -> Floats:
    even = np.linspace(0, cells.prior.high or problem.domain.scale, FEWEST_BIDS // 4)
    jumps = sums.jumps[sums.jumps >= 0]
    if len(jumps) * sums.cost > MOST_WORK / 4:
        jumps = jumps[:0]
    return np.concatenate([cells.lotteries(cells.starts).bids[:, 0], even, jumps])


def _search(brancher: Brancher, cells: _Cells, problem: ProofProblem) -> Enclosure:
    values = cells.ends
    tried = brancher.start(_first_bids(brancher.sums, cells, problem))
    played = cells.earned(tried, values)[0]

    def everywhere(tried: Enclosure) -> tuple[Floats, float]:
        best = best_tried(tried, values).least_utility(values)
        return best, max(problem.slack, _SHARE_OF_LOSS * float((best - played).max()))

    tried = brancher.refine(tried, everywhere, MOST_WORK - len(tried.bids) * brancher.sums.cost)
    for factor, work in _POLISH:

        def at_the_worst(tried: Enclosure, factor: int = factor) -> tuple[Floats, float]:
            return played + (everywhere(tried)[0] - played).max(), problem.slack / factor

        tried = brancher.refine(tried, at_the_worst, work)
    return tried


def _proven_losses(cells: _Cells, tried: Enclosure) -> Floats:
    """Within a cell the bound on the loss is convex in the value, so it is largest at an end."""
    values = cells.ends
    best = most_utility(tried, values)
    losses = best - cells.earned(tried, values)[0]
    rounding = 64 * ROUNDING * (cells.prior.high + np.abs(best) + np.abs(losses))
    return np.asarray((losses + rounding).reshape(2, -1).max(axis=0))


def _witness(name: str, cells: _Cells, tried: Enclosure) -> Witness:
    gains = cells.gains(tried, cells.ends)
    value, gain = cells.ends[[gains.argmax()]], float(gains.max())
    plays = cells.lotteries(value)
    played = tried.take(np.searchsorted(tried.bids, plays.bids[:, 0]))
    bid = plays.no_better_than_mean(0, played.most_utility(value))
    better = best_tried(tried, value).bids if gain else bid
    return Witness(
        name, tuple(value.tolist()), tuple(bid.tolist()), tuple(better.tolist()), gain, 0.0
    )
