"""The figures that a certificate reports for one bidder, besides ε."""

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.deviations import Deviations
from cabne_pipeline.checker.values.cells import Checks
from cabne_pipeline.records.bidder import GRID_VALUES
from cabne_pipeline.records.certificate import BidderLoss, Witness, truthful_loss
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import GaussianCopula
from cabne_pipeline.strategies.inspection import even_values, possible_values
from cabne_pipeline.values.correlation import joint_dimensions, joint_states
from cabne_pipeline.values.samplers import Sobol

# The share of a bidder's values that the typical loss leaves out.
RARE_SHARE = 1e-3
_DRAWS = 2**15


def figures_of(found: Deviations, epsilon: float, error: float, witness: Witness) -> BidderLoss:
    """A bidder's figures from the deviations `found`. They are not yet marked as `enclosed`."""
    checks, masses = found.checks, _masses(found.payoffs.problem, found.checks)
    gains = found.gains.reshape(checks.values.shape[:2])[: len(masses)]
    return BidderLoss(
        epsilon=epsilon,
        sampling_error=error,
        witness=witness,
        values=checks.values[: len(masses)].mean(axis=1),
        losses=gains.max(axis=1),
        mean_loss=float(masses @ gains.mean(axis=1)),
        typical_loss=_typical_loss(gains.max(axis=1), masses),
        integration=found.payoffs.method.name,
        samples=found.payoffs.method.terms,
        bids_tried=sum(len(each.bids) for each in found.tables),
        bid_ceiling=float(max(found.bids.max(), *(each.bids.max() for each in found.tables))),
    )


def witness_of(found: Deviations, error: float, noise: float) -> Witness:
    """The deviation with the largest gain, whose standard `error` is given. A gain within the
    `noise` of the integrals is reported as zero, since an exact equilibrium shows such gains."""
    worst, bidder = int(found.gains.argmax()), found.payoffs.bidder
    played, gain = (
        found.played.no_better_than_mean(worst, found.played_utilities),
        found.gains[worst],
    )
    better = bidder.allowed.nearest(found.bids[found.value_of[worst]]) if gain > noise else played
    value = found.checks.inside.reshape(len(found.gains), -1)[worst]
    at, bid, instead = (tuple(each.tolist()) for each in (value, played, better))
    return Witness(bidder.name, at, bid, instead, float(gain * (gain > noise)), error)


def _masses(problem: Problem, checks: Checks) -> Floats:
    """Each group's probability, counted from draws if a copula links the bidder's own values."""
    domain, own = problem.domain, problem.domain.value_columns[problem.own]
    copula = domain.correlation
    if not isinstance(copula, GaussianCopula) or not np.triu(copula.matrix[own, own], 1).any():
        return checks.masses
    from scipy.spatial import KDTree

    values = joint_states(domain, Sobol()(_DRAWS, joint_dimensions(domain), 0))[:, own]
    nearest = KDTree(checks.values[: len(checks.masses)].mean(axis=1)).query(values)[1]
    return np.bincount(nearest, minlength=len(checks.masses)) / _DRAWS


def _typical_loss(losses: Floats, masses: Floats) -> float:
    """The largest loss that remains once the worst `RARE_SHARE` of the values is set aside."""
    worst = np.argsort(-losses, kind="stable")
    dropped = np.searchsorted(np.cumsum(masses[worst]), RARE_SHARE * masses.sum(), side="right")
    return float(losses[worst[min(dropped, len(worst) - 1)]])


def truthful_figures(problem: Problem, epsilon: float) -> BidderLoss:
    """The figures of a truthful bidder who, by the rule's declaration, can do no better."""
    bidder = problem.bidder
    values = possible_values(bidder, even_values(bidder, 9 ** min(len(bidder.values), GRID_VALUES)))
    return truthful_loss(bidder, np.unique(values, axis=0), epsilon)
