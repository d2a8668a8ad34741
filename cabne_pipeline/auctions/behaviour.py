"""Checks that worker processes run the same auction as this one, by comparing trial results."""

import numpy as np

from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.prospects import prospects_of
from cabne_pipeline.auctions.trials import probe_bids
from cabne_pipeline.kernels.workers import Threads
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import PluginError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.records.profile import truthful
from cabne_pipeline.values.correlation import joint_dimensions, joint_states
from cabne_pipeline.values.models import worth_in
from cabne_pipeline.values.utility import utility_of

_TRIALS = 2**11
# Two processes may round a sum differently, but by less than this fraction of the sum.
_ROUNDING = 1e-8


def behaviour(domain: Domain, mechanism: Mechanism) -> Floats:
    """Two checksums of seeded trials: one of the priors, worths and utilities, one of the rule."""
    rng = np.random.default_rng(0)
    states = joint_states(domain, rng.random((_TRIALS, joint_dimensions(domain))))
    bids = np.concatenate([truthful(domain).bids(domain, states), probe_bids(domain, _TRIALS)])
    bids = domain.nearest_allowed(bids)
    outcome = checked_outcome(mechanism, domain, bids)
    of_domain, of_rule = [states], [*outcome]
    for index, bidder in enumerate(domain.bidders):
        values = states[:, domain.value_columns[index]].T
        of_domain += [prior.cdf(own) for prior, own in zip(bidder.values, values, strict=True)]
        of_domain.append(worth_in(domain, index, states))
        if bidder.utility is not None:
            payoffs = domain.scale * rng.uniform(-1, 1, _TRIALS)
            of_domain.append(utility_of(domain, index, payoffs, domain.scale))
            of_rule.append(prospects_of(mechanism, domain, index, bids, outcome).prices)
    return np.array([_checksum(of_domain), _checksum(of_rule)])


def _checksum(arrays: list[Floats]) -> float:
    """A weighted sum that is as sensitive to a change whether amounts are cents or billions."""
    rng, total = np.random.default_rng(0), 0.0
    for each in arrays:
        weights = rng.random(each.shape)
        if size := (weights * np.abs(each)).sum():
            total += np.log(size) + (weights**2 * each).sum() / size
    return float(total)


def check_reproduced(domain: Domain, mechanism: Mechanism, here: Floats, there: Floats) -> None:
    """Raises a PluginError unless a worker's `behaviour`, `there`, agrees with ours, `here`."""
    parts = f"the domain {domain.name!r}", f"the rule {mechanism.label!r}"
    for differing in np.flatnonzero(~(np.abs(here - there) <= _ROUNDING)):
        raise PluginError(
            f"a worker cannot reproduce {parts[differing]}: the same trial auctions end otherwise "
            "there. Its code is random, or reads something that only your process has, such as a "
            "constant that you changed in an installed package; pass that as a parameter instead"
        )


def check_workers(domain: Domain, mechanism: Mechanism, workers: Workers | None) -> None:
    """Raises if workers in other processes would run another auction than this one."""
    if workers is not None and not isinstance(workers, Threads):
        (there,) = workers.map(behaviour, [domain], [mechanism])
        check_reproduced(domain, mechanism, behaviour(domain, mechanism), there)
