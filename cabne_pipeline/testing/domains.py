"""Checks of a domain's functions and declarations, which go beyond its validation when built."""

from functools import partial

import numpy as np

from cabne_pipeline.auctions.claims.trial import allocations_of
from cabne_pipeline.auctions.rules import first_price
from cabne_pipeline.checker.symmetry import check_declared_symmetry
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.testing.models import check_model
from cabne_pipeline.testing.report import Finding, finding
from cabne_pipeline.values.utility import is_rising


def _nothing(domain: Domain, bids: Floats) -> tuple[Floats, Floats]:
    return np.zeros((*bids.shape[:2], domain.most_awards)), np.zeros(bids.shape[:2])


# A rule that fits any bids, and favours nobody.
_NO_TRADE = Mechanism("no trade", _nothing, anonymous=True)


def check_domain(domain: Domain) -> tuple[Finding, ...]:
    """Checks a domain's priors, utilities, signal model, declared symmetry and size."""

    def priors(name: str) -> str | None:
        return next(filter(None, map(Prior.fault, domain.bidders[domain.index(name)].values)), None)

    def symmetry(_: str) -> None:
        check_declared_symmetry(domain, first_price() if domain.xor else _NO_TRADE)

    findings = [finding("priors", "each cdf matches its quantiles", priors, domain.names)]
    if averse := [bidder.name for bidder in domain.bidders if bidder.utility is not None]:
        findings.append(finding("utilities", "finite and rising", partial(_falls, domain), averse))
    findings += check_model(domain)
    try:
        size = f"{len(allocations_of(domain)):,} allocations"
    except TooLargeError as error:
        use = (
            "for single auctions only"
            if domain.xor_sale
            else "too large for XOR rules and efficiency"
        )
        return (*findings, Finding("size", True, f"{use}: {error}"))
    if domain.symmetric:
        findings.append(finding("symmetry", "as declared", symmetry, [domain.name]))
    return (*findings, Finding("size", True, size))


def _falls(domain: Domain, name: str) -> str | None:
    rising = is_rising(domain, domain.index(name))
    return None if rising else "the utility falls as the payoff rises"
