"""From points of the unit cube to the bidders' values, jointly or given one bidder's own.

Both come as *states*: everyone's values side by side, and then a model's hidden values.
"""

import numpy as np

from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import GaussianCopula, Mixture
from cabne_pipeline.values.models import sampled_states, worth_in

# How far into its tail a value at the very end of its support is taken to be.
TAIL = 1e-6


def joint_dimensions(domain: Domain) -> int:
    """The uniform numbers per state: one for each value, hidden or not, and a mixture's coin."""
    hidden = domain.model.hidden if domain.model else 0
    return int(domain.value_columns[-1].stop) + hidden + isinstance(domain.correlation, Mixture)


def own_values(bidder: Bidder, quantiles: Floats) -> Floats:
    """A bidder's values from (…, d) uniform numbers. For observed rows, only the first counts."""
    if rows := bidder.rows:
        picks = np.searchsorted(np.cumsum(rows.masses[:-1]), quantiles[..., 0], side="right")
        return np.asarray(rows.values[picks])
    quantiles = bidder.in_order(quantiles)
    return np.stack([p.quantile(quantiles[..., k]) for k, p in enumerate(bidder.values)], axis=-1)


def joint_states(domain: Domain, points: Floats) -> Floats:
    """n states from the joint distribution, made from (n, joint_dimensions) uniform points."""
    if domain.model and domain.model.sampler:
        first, size = domain.bidders[0], len(domain.bidders[0].values)
        return sampled_states(domain, 0, own_values(first, points[:, :size]), points[:, size:])
    quantiles = points.copy()
    match domain.correlation:
        case Mixture(bidders=group) as mixture:
            _share(domain, mixture, domain.index(group[0]), quantiles)
        case GaussianCopula(matrix=matrix):
            from scipy.special import ndtr

            quantiles = ndtr(_normal(points, 1e-15) @ np.linalg.cholesky(matrix).T)
    pairs = zip(domain.bidders, domain.value_columns, strict=True)
    return np.concatenate([own_values(each, quantiles[..., own]) for each, own in pairs], axis=-1)


def _share(domain: Domain, mixture: Mixture, source: int, quantiles: Floats) -> None:
    """Where the coin in the last column says so, the group takes the `source`'s quantiles."""
    shared, columns = quantiles[..., -1] < mixture.probability, domain.value_columns
    for name in mixture.bidders:
        quantiles[shared, columns[domain.index(name)]] = quantiles[shared, columns[source]]


def _normal(quantiles: Floats, tail: float) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(np.clip(quantiles, tail, 1 - tail)))


def is_independent(domain: Domain, bidder: int) -> bool:
    """Whether this bidder's values are independent of all other bidders' values."""
    match domain.correlation:
        case Mixture(bidders=group, probability=probability):
            return probability == 0 or domain.names[bidder] not in group
        case GaussianCopula(matrix=matrix):
            own = domain.value_columns[bidder]
            return not np.delete(matrix[own], own, axis=1).any()
    return domain.independent


def partners_of(domain: Domain, bidder: int) -> tuple[int, ...]:
    """The bidder's partners: the opponents who may share the same quantiles under a mixture."""
    if not isinstance(domain.correlation, Mixture) or is_independent(domain, bidder):
        return ()
    return tuple(k for k in map(domain.index, domain.correlation.bidders) if k != bidder)


def settles(bidder: Bidder, partner: Bidder) -> bool:
    """Whether the bidder's values determine the partner's when the two share their quantiles."""
    return partner.values == bidder.values or all(each.continuous for each in bidder.values)


def partner_values(bidder: Bidder, partner: Bidder, values: Floats) -> Floats:
    """The partner's values at the same quantiles as the bidder's (q, d) `values`."""
    if partner.values == bidder.values:
        return values
    shares = [prior.cdf(own) for prior, own in zip(bidder.values, values.T, strict=True)]
    return own_values(partner, np.stack(shares, axis=1))


def _atom_dimensions(domain: Domain, bidder: int) -> int:
    """The extra uniform numbers needed because a value at an atom does not fix its quantile."""
    priors = domain.bidders[bidder].values
    return len(priors) * bool(domain.correlation and not all(each.continuous for each in priors))


def _own_quantiles(domain: Domain, bidder: int, values: Floats, points: Floats) -> Floats:
    """The (q, n or 1, d) quantiles of (q, d) values. (n, d or 0) points place them in atoms."""
    pairs = list(zip(domain.bidders[bidder].values, values.T, strict=True))
    up_to = np.stack([prior.cdf(own) for prior, own in pairs], axis=1)[:, None]
    if not points.shape[1]:
        return up_to
    below = np.stack([prior.mass_below(own) for prior, own in pairs], axis=1)[:, None]
    return np.asarray(below + points * (up_to - below))


def given_dimensions(domain: Domain, bidder: int) -> int:
    """How many uniform numbers it takes to draw a state, given this bidder's values."""
    own = len(domain.bidders[bidder].values)
    return joint_dimensions(domain) - own + _atom_dimensions(domain, bidder)


def states_given(domain: Domain, bidder: int, values: Floats, points: Floats) -> Floats:
    """(q, n) states given each of the bidder's (q, d) values, from (n, given_dimensions) points."""
    if domain.model and domain.model.sampler:
        signals, tiled = np.repeat(values, len(points), axis=0), np.tile(points, (len(values), 1))
        return sampled_states(domain, bidder, signals, tiled).reshape(len(values), len(points), -1)
    columns = np.arange(joint_dimensions(domain))
    own = columns[domain.value_columns[bidder]]
    rest = np.delete(columns, own)
    quantiles = np.zeros((len(values), len(points), len(columns)))
    quantiles[..., own] = _own_quantiles(domain, bidder, values, points[:, len(rest) :])
    quantiles[..., rest] = points[:, : len(rest)]
    match domain.correlation:
        case Mixture(bidders=group):
            source = bidder if domain.names[bidder] in group else domain.index(group[0])
            _share(domain, domain.correlation, source, quantiles)
        case GaussianCopula(matrix=matrix):
            from scipy.special import ndtr

            across = matrix[np.ix_(own, rest)]
            slopes = np.linalg.solve(matrix[np.ix_(own, own)], across)
            spread = np.linalg.cholesky(matrix[np.ix_(rest, rest)] - across.T @ slopes)
            known = quantiles[:, : len(points) if points.shape[1] > len(rest) else 1, own]
            noise = _normal(points[:, : len(rest)], 1e-15) @ spread.T
            quantiles[..., rest] = ndtr(_normal(known, TAIL) @ slopes + noise)
    states = np.zeros((*quantiles.shape[:2], domain.value_columns[-1].stop))
    for index, (each, theirs) in enumerate(zip(domain.bidders, domain.value_columns, strict=True)):
        states[..., theirs] = (
            values[:, None] if index == bidder else own_values(each, quantiles[..., theirs])
        )
    if isinstance(mixture := domain.correlation, Mixture):
        # A value may come back from its quantile a float too low, and so in another cell.
        shared = quantiles[0, :, -1] < mixture.probability
        for index in partners_of(domain, bidder):
            if domain.bidders[index].values == domain.bidders[bidder].values:
                states[:, shared, domain.value_columns[index]] = values[:, None]
    return states


def has_normal_scores(domain: Domain) -> bool:
    """Whether there is a Gaussian copula and no atoms, so that values fix their normal scores."""
    priors = (prior for bidder in domain.bidders for prior in bidder.values)
    return isinstance(domain.correlation, GaussianCopula) and all(p.continuous for p in priors)


def score_given_rest(domain: Domain, bidder: int, own: int, states: Floats) -> tuple[Floats, float]:
    """The mean in each state, and the standard deviation, of a one-value bidder's normal score
    given all other values. The states must have been drawn given the values of bidder `own`."""
    assert isinstance(domain.correlation, GaussianCopula)
    precision, column = np.linalg.inv(domain.correlation.matrix), domain.value_columns[bidder].start
    priors = [(k, prior) for k, each in enumerate(domain.bidders) for prior in each.values]
    means = np.zeros(states.shape[:-1])
    for place, (owner, prior) in enumerate(priors):
        if place != column:
            scores = _normal(prior.cdf(states[..., place]), TAIL if owner == own else 1e-15)
            means -= scores * precision[column, place] / precision[column, column]
    return means, float(precision[column, column] ** -0.5)


def looks_anonymous(domain: Domain) -> bool:
    """Whether a model with one signal per bidder looks symmetric in trials: the same points must
    give every bidder the same worth, and the same opposing signals in some order."""
    count, values = len(domain.bidders), domain.bidders[0].values[0].typical[::32, None]
    points = np.random.default_rng(0).random((16, given_dimensions(domain, 0)))

    def seen_by(bidder: int) -> Floats:
        states = states_given(domain, bidder, values, points)
        return np.dstack([np.sort(states[..., :count]), worth_in(domain, bidder, states)])

    first = seen_by(0)
    return all(np.allclose(seen_by(k), first, 1e-9, 1e-12 * domain.scale) for k in range(1, count))
