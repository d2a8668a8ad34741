"""Checks of what a Domain cannot check when it is built: its functions and its declarations."""

from functools import partial

import numpy as np

from cabne_pipeline.auctions.market import market_of
from cabne_pipeline.auctions.rules import first_price
from cabne_pipeline.numerics.simulation import utility_of
from cabne_pipeline.numerics.symmetry import check_declared_symmetry
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.testing.report import Finding, finding


def check_domain(domain: Domain) -> tuple[Finding, ...]:
    def priors(name: str) -> str | None:
        return next(filter(None, map(_fault, domain.bidders[domain.index(name)].values)), None)

    def symmetry(_: str) -> None:
        check_declared_symmetry(domain, first_price())

    findings = [finding("priors", "each cdf matches its quantiles", priors, domain.names)]
    if averse := [bidder.name for bidder in domain.bidders if bidder.utility is not None]:
        findings.append(finding("utilities", "finite and rising", partial(_falls, domain), averse))
    try:
        size = f"{len(market_of(domain, 0.0).parent):,} allocations"
    except TooLargeError as error:
        return (*findings, Finding("size", True, f"for single auctions only: {error}"))
    if domain.symmetric:
        findings.append(finding("symmetry", "as declared", symmetry, [domain.name]))
    return (*findings, Finding("size", True, size))


def _fault(prior: Prior) -> str | None:
    shares = (np.arange(1000) + 0.5) / 1000
    values, slack = prior.quantile(shares), 1e-9 * prior.high
    if np.shape(values) != shares.shape or not (np.diff(values) >= -slack).all():
        return "the quantile function must give one value for each share, and never fall"
    if values.min() < prior.low - slack or values.max() > prior.high + slack:
        return f"quantiles lie outside the support [{prior.low:g}, {prior.high:g}]"
    below, up_to = prior.cdf(values - slack - 1e-300), prior.cdf(values + slack)
    for k in np.flatnonzero(~((below <= shares + 1e-6) & (shares <= up_to + 1e-6))):
        return f"quantile({shares[k]:g}) is {values[k]:g}, but the cdf there is {up_to[k]:g}"
    return None


def _falls(domain: Domain, name: str) -> str | None:
    bidder = domain.index(name)
    top = max(float(domain.bidders[bidder].high.max()), domain.scale)
    utilities = utility_of(domain, bidder, np.linspace(-top, top, 401))
    return "the utility falls as the payoff rises" if (np.diff(utilities) < 0).any() else None
