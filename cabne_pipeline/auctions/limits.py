"""What is too large to solve or certify, checked before any work is done."""

import numpy as np

from cabne_pipeline.auctions.formats.listed import Listed
from cabne_pipeline.auctions.formats.simultaneous import Simultaneous
from cabne_pipeline.auctions.formats.units import UnitSale
from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.instruments.figures import equivalent_settings
from cabne_pipeline.auctions.instruments.rule import equivalent_of
from cabne_pipeline.auctions.trials import probe_bids
from cabne_pipeline.auctions.xor.allocation.market import (
    TIE_TOLERANCE,
    bundle_reserves,
    is_listed,
    market_of,
)
from cabne_pipeline.auctions.xor.allocation.subsets import choices_of
from cabne_pipeline.auctions.xor.allocation.winners import NOBODY
from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.records.domain import Domain, check_domain
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import truthful
from cabne_pipeline.records.settings import AnySettings, CertifySettings, Settings
from cabne_pipeline.records.utility import ROI
from cabne_pipeline.values.utility import LEAST_PRICE

MAX_VALUES = 16
MAX_BIDS = 64
MAX_AWARDS = 256
# A price of this many times all costs together is so high that no buyer should prefer it.
_COSTLY = 100
MAX_GRID = 2**20
# Samples times bid slots; at eight bytes each, 2 GiB.
MAX_SAMPLED_BIDS = 2**28


def is_large(domain: Domain, mechanism: Mechanism) -> bool:
    """Whether the auction has too many values or bids for grids, or too many allocations to list.

    Only the gradient search then applies, and better bids can only be searched for.
    """
    unlisted = mechanism.efficient and domain.xor_sale and not is_listed(domain)
    return unlisted or not domain.fits_grids


def check_problem(domain: Domain, mechanism: Mechanism, settings: AnySettings) -> None:
    """Raises if the auction and settings are invalid, or too large to solve or certify."""
    check_domain(domain)
    if not isinstance(mechanism, Mechanism):
        makers = "payment_rule or Mechanism" if callable(mechanism) else "get_mechanism"
        raise InputError(f"expected a Mechanism, as from {makers}, not {mechanism!r}")
    if equivalent := equivalent_of(domain, mechanism):
        auction = equivalent.domain, equivalent.mechanism, equivalent_settings(equivalent, settings)
        try:
            return check_problem(*auction)
        except InputError as error:
            raise type(error)(f"with bids as {mechanism.label!r} counts them: {error}") from None
    for bidder in domain.bidders:
        for what, count, limit in (
            ("values", len(bidder.values), MAX_VALUES),
            ("bundles to bid on" if bidder.bids is None else "bids", bidder.shape[1], MAX_BIDS),
            ("bundles", len(bidder.awards), MAX_AWARDS),
        ):
            if count > limit:
                raise TooLargeError(
                    f"bidder {bidder.name!r} has {count} {what}; the limit is {limit}"
                )
    _check_budgets(domain, mechanism)
    _check_returns(domain, mechanism)
    if domain.has_sellers and isinstance(mechanism.outcome, Engine | UnitSale | Simultaneous):
        raise InputError(
            f"{mechanism.label!r} pays no seller, and {domain.name!r} has one; use 'double-auction'"
        )
    # A plug-in may declare `efficient` only in an XOR sale; `market_of` raises in other domains.
    ours = isinstance(mechanism.outcome, Engine | Listed)
    by_subsets = isinstance(mechanism.outcome, Engine) and mechanism.outcome.needs_no_core
    if by_subsets and domain.xor_sale and not is_listed(domain):
        for own in range(NOBODY, len(domain.bidders)):
            choices_of(domain, own)
    elif mechanism.efficient and (domain.xor_sale or not ours):
        market_of(domain, mechanism.reserve)
    # Call the rule once, so a broken or missing one fails even if its claims replace all calls.
    bids = probe_bids(domain, 1, ties=False)  # In a large auction, zeros would tie too often.
    checked_outcome(mechanism, domain, bids * is_large(domain, mechanism))
    if domain.procurement and not ours:
        _check_buys(domain, mechanism)
    if len({domain.index(name) for name in settings.fixed}) == len(domain.bidders):
        raise InputError("every bidder is held fixed, so there is no ε to speak of")
    if getattr(settings, "mixed", False) and is_large(domain, mechanism):
        raise InputError("mixed strategies cannot be searched for with so many values or bids")
    _check_sizes(domain, settings)
    if isinstance(settings, Settings):
        _check_sizes(domain, settings.certification)


def _check_buys(domain: Domain, mechanism: Mechanism) -> None:
    """Rejects a rule for sales, which would run in a procurement but buy at the highest price."""
    others = truthful(domain).bids(domain, np.concatenate([b.high for b in domain.bidders])[None])
    bids = np.repeat(others, 2, axis=0)
    bids[:, 0, : domain.bidders[0].shape[1]] = [[0], [_COSTLY * (others.sum() + domain.scale)]]
    cheap, costly = checked_outcome(mechanism, domain, bids)[0][:, 0].sum(axis=1)
    if costly > cheap:
        raise InputError(
            f"under {mechanism.label!r}, a very high price wins more often than a price of zero; "
            f"it seems to be a rule for sales, and {domain.name!r} is a procurement"
        )


def _check_budgets(domain: Domain, mechanism: Mechanism) -> None:
    reserves = bundle_reserves(domain, mechanism.reserve).min(axis=1)
    for bidder, reserve in zip(domain.bidders, reserves, strict=True):
        if bidder.allowed.highest < reserve * (1 - TIE_TOLERANCE):
            raise InputError(
                f"bidder {bidder.name!r}: the budget allows a bid of {bidder.allowed.highest:g}, "
                f"which is below the reserve of {reserve:g} under {mechanism.label!r}"
            )


def _check_returns(domain: Domain, mechanism: Mechanism) -> None:
    reserves = bundle_reserves(domain, mechanism.reserve).min(axis=1)
    known = mechanism.pricing != "other" or isinstance(mechanism.outcome, UnitSale | Simultaneous)
    for bidder, reserve in zip(domain.bidders, reserves, strict=True):
        if isinstance(bidder.utility, ROI) and not (
            known and reserve >= LEAST_PRICE * domain.scale
        ):
            raise InputError(
                f"bidder {bidder.name!r}: a return on investment needs a rule under which only "
                "winners pay, with a positive reserve on every bundle, such as "
                f"'first-price:reserve={domain.scale / 10:g}'; {mechanism.label!r} is not known "
                "to be one"
            )


def _check_sizes(domain: Domain, settings: Settings | CertifySettings) -> None:
    values = max(len(bidder.values) for bidder in domain.bidders)
    grids = {
        "cells": values,
        "control_points": values,
        "outer_points": values,
        "bid_points": domain.width,
    }
    for name, axes in grids.items():
        size = (getattr(settings, name, None) or 1) ** axes
        if size > MAX_GRID:
            raise TooLargeError(
                f"{name} makes a grid of {size:,} points; the limit is {MAX_GRID:,}"
            )
    for name in ("samples", "outer_samples"):
        size = (getattr(settings, name, None) or 1) * len(domain.bidders) * domain.width
        if size > MAX_SAMPLED_BIDS:
            raise TooLargeError(
                f"{name} needs memory for {size:,} sampled bids; the limit is {MAX_SAMPLED_BIDS:,}"
            )
