"""Whole auctions drawn from a domain's joint prior, as reports and the search sample them."""

import numpy as np

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.values.correlation import joint_dimensions, joint_states
from cabne_pipeline.values.models import worth_in


def auction_dimensions(domain: Domain, mixed: bool) -> int:
    """The uniform numbers that one auction takes: for the values, for who stays away, and for the
    lotteries of `mixed` strategies."""
    return joint_dimensions(domain) + len(domain.occasional) + len(domain.bidders) * mixed


def states_at(domain: Domain, points: Floats) -> Floats:
    """Everyone's values in the auctions that (n, auction_dimensions) uniform points stand for."""
    return joint_states(domain, points[:, : joint_dimensions(domain)])


def bids_at(domain: Domain, profile: StrategyProfile, states: Floats, points: Floats) -> Floats:
    """The (n, bidders, width) bids in those auctions, with the absent bidders marked."""
    attendance, lots = np.hsplit(points[:, joint_dimensions(domain) :], [len(domain.occasional)])
    bids = profile.bids(domain, states, draws=lots if profile.mixed else None)
    return domain.with_absences(bids, attendance)


def true_worth(domain: Domain, states: Floats) -> Floats:
    """The (n, bidders, most_awards) worth of every award in these states."""
    worth = np.zeros((len(states), len(domain.bidders), domain.most_awards))
    for index, bidder in enumerate(domain.bidders):
        worth[:, index, : len(bidder.awards)] = worth_in(domain, index, states)
    return worth
