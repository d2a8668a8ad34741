"""How much better any other bid could do: by an enclosure if one applies, else by a search."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import claims_monotone
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE, wins_alone
from cabne_pipeline.expectation.choose import find_rival
from cabne_pipeline.expectation.jumps import single_bid_jumps
from cabne_pipeline.expectation.method import Regime
from cabne_pipeline.expectation.payoffs import Payoffs, Table
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.display import rounded_up
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.verify.at_thresholds import enclose_at_thresholds
from cabne_pipeline.verify.branching import NotMonotone
from cabne_pipeline.verify.incumbents import Incumbents
from cabne_pipeline.verify.intervals import USEFUL_SLACK, Intervals
from cabne_pipeline.verify.listing import enclose_by_listing
from cabne_pipeline.verify.pay_as_bid import enclose_pay_as_bid
from cabne_pipeline.verify.risk import enclose_under_risk, pays_one_bid
from cabne_pipeline.verify.searching import search
from cabne_pipeline.verify.survey import survey
from cabne_pipeline.verify.variation import enclose_by_variation

# The share of the target to which a search resolves utility.
RESOLVED = 1 / 50


@attrs.frozen(kw_only=True)
class Scrutiny:
    """How closely to look.

    Attributes:
        value_points, bid_points: on each axis of the grids of values and of bids.
        target: the size of loss to resolve.
        most_samples: how far the samples may grow so that less mass goes unseen.
        most_to_resolve: how far they may grow to tell a small loss from noise.
        known_loss: the largest loss of the bidders so far, below which less care is needed.
        bounding: whether a bound is at stake. If not, only quick enclosures are worth having.
    """

    value_points: int
    bid_points: int
    target: float
    most_samples: int = 0
    most_to_resolve: int = 0
    known_loss: float = 0.0
    bounding: bool = True


@attrs.frozen(eq=False, kw_only=True)
class Deviations:
    """For pairs of a value and what is played there: the best bid found, and what it gains.

    Attributes:
        allowances: what other bids might add. If bids are `enclosed`, no gain at any of the
            values exceeds the largest sum of a gain and its allowance.
        tried: the table of all bids tried. Its entries `played` are the played lotteries' outcomes,
            which have these `utilities`.
        endless: ever higher bids kept doing better.
    """

    better: Floats
    gains: Floats
    allowances: Floats
    tried: Table
    played: Indices
    utilities: Floats
    enclosed: bool
    endless: bool = False
    notes: tuple[str, ...] = ()


def find_deviations(
    payoffs: Payoffs,
    values: Floats,
    played: Lotteries,
    scrutiny: Scrutiny,
    as_played: Callable[[Floats], Table] | None = None,
) -> Deviations:
    """One best response for each distinct one of the (k, d) values, against k played lotteries.

    Those are evaluated as they are, ties and all: by `as_played`, if that is given.
    """
    tolerance = RESOLVED * scrutiny.target
    (points, point_of), (bids, bid_of) = distinct_rows(values), distinct_rows(played.bids)
    own = (as_played or payoffs.table)(bids)
    utilities = own.utilities(values[played.owners], bid_of[:, None])[:, 0]
    earned = played.mean(utilities)
    found = partial(Deviations, played=bid_of, utilities=utilities)
    if payoffs.problem.truth_is_best:
        truth = payoffs.bidder.truthful(points)  # In every scenario, no bid beats it.
        return _against(payoffs, truth, points, point_of, own, earned, found)
    least, unknown = np.full(len(points), np.inf), np.full(len(points), -np.inf)
    np.minimum.at(least, point_of, earned)
    if pays_one_bid(payoffs):
        each = enclose_under_risk(payoffs, points, least, scrutiny.target)
        return _against(payoffs, each.bids, points, point_of, own, earned, found, each.most)
    best = Incumbents(
        payoffs, points, least, np.zeros((len(points), bids.shape[1])), unknown, [own]
    )
    best.offer(point_of[played.owners], played.bids, utilities)
    lattice, endless = survey(best, bids, scrutiny.bid_points, tolerance)
    if payoffs.linear:
        best.share(own)
    else:
        _offer_peaks(best, lattice.best(points)[2], own, tolerance)
    if len(jumps := single_bid_jumps(payoffs)):
        best.share(best.table(jumps))
    upper, smooth, notes = _enclose(best, scrutiny)
    if upper is None:
        allowances = search(best, lattice, tolerance, smooth, scrutiny.bounding)
    else:
        allowances = np.full(len(points), max(upper - best.losses.max(), 0.0))
    return found(
        better=best.bids[point_of],
        gains=best.utilities[point_of] - earned,
        allowances=allowances[point_of],
        tried=best.tried,
        enclosed=upper is not None,
        endless=endless and upper is None,
        notes=(*notes, *payoffs.method.caveats),
    )


def _offer_peaks(best: Incumbents, peaks: Floats, own: Table, tolerance: float) -> None:
    """Each at its own value. Where utility is smooth, a played bid that is near will do as well,
    and its table is there already."""
    payoffs, rows = best.payoffs, np.arange(len(peaks))
    if payoffs.method.smooth and peaks.shape[1] == 1:
        played = own.bids[:, 0]
        nearest = np.searchsorted((played[1:] + played[:-1]) / 2, peaks[:, 0])
        best.offer(rows, own.bids[nearest], own.utilities(best.values, nearest[:, None])[:, 0])
        rows = rows[(played[nearest] - peaks[:, 0]) ** 2 > tolerance * payoffs.bidder.spread]
    if rows.size:
        best.offer(rows, peaks[rows], payoffs(best.values[rows], peaks[rows, None])[:, 0])


def tie_width(problem: Problem) -> float:
    """How far from the best a bidder's option may be and still tie with it, at most.

    That is a share of the auction's largest bid. One who only wins alone ties with no larger net
    bid than his own, but others may win beside a huge one.
    """
    domain, profile = problem.domain, problem.profile
    largest = problem.top_value + problem.top_reserve
    if not (domain.xor_sale and wins_alone(domain, problem.own)):
        largest = max(largest, *(bid_pool(b, profile[b.name]).max() for b in domain.bidders))
    return TIE_TOLERANCE * float(largest)


def _against(
    payoffs: Payoffs,
    bids: Floats,
    points: Floats,
    point_of: Indices,
    own: Table,
    earned: Floats,
    found: Callable[..., Deviations],
    most: Floats | None = None,
) -> Deviations:
    """At each point no bid earns more than `most`; by default, than its own one of the `bids`."""
    table = payoffs.table(bids)
    utilities = table.utilities(points, np.arange(len(points))[:, None])[:, 0]
    # Within a tie he may get the worse of two options that are nearly as good.
    slack = 4 * tie_width(payoffs.problem) + 2 * payoffs.method.error
    gains = np.maximum(utilities[point_of] - earned, 0)
    beyond = 0.0 if most is None else np.maximum(most[point_of] - earned - gains, 0)
    return found(
        better=table.bids[point_of],
        gains=gains,
        allowances=np.full(len(earned), slack) + beyond,
        tried=own + table,
        enclosed=True,
    )


def _enclose(best: Incumbents, scrutiny: Scrutiny) -> tuple[float | None, bool, list[str]]:
    """A bound on the largest loss, if there is one; whether intervals were tried on a utility
    that is smooth; and notes."""
    payoffs, problem, target = best.payoffs, best.payoffs.problem, scrutiny.target
    allowed = problem.bidder.allowed
    if not (payoffs.linear and problem.private):
        listed = enclose_by_listing(best) if scrutiny.bounding else None
        return enclose_at_thresholds(best) if listed is None else listed, False, []
    if payoffs.method.by_thresholds and allowed is ANY_BID:
        known = scrutiny.known_loss if scrutiny.bounding else np.inf
        return enclose_pay_as_bid(best, target, known), False, []
    if (upper := enclose_by_listing(best)) is not None:
        return upper, False, []
    if payoffs.method.regime is Regime.PIECES:
        upper = enclose_by_variation(best, target, scrutiny.bounding)
        if upper is None or upper - best.losses.max() <= USEFUL_SLACK * target:
            return upper, False, []
        return None, False, [_known_only(payoffs, upper)] * scrutiny.bounding
    if not claims_monotone(problem.mechanism, problem.domain):
        return None, False, []
    smooth = find_rival(problem) is not None
    intervals = Intervals(best, target)
    try:
        if smooth or not scrutiny.bounding:
            intervals.explore()
            return None, smooth, []
        if intervals.enclose():
            return intervals.upper, False, []
    except NotMonotone as error:  # Under importance sampling, noise alone can do that.
        return None, False, [] if smooth else [f"The claim is not used: {error}"]
    return None, False, [_known_only(payoffs, intervals.upper)]


def _known_only(payoffs: Payoffs, upper: float) -> str:
    name = payoffs.bidder.name
    return f"Over all bids, the loss of {name} is known only to be at most {rounded_up(upper)}"
