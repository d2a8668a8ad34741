"""The one place where an integration method is chosen."""

from collections.abc import Callable
from functools import partial

import attrs

from cabne_pipeline.auctions.formats.units import Price
from cabne_pipeline.auctions.guard import has_plugin_tabulate
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.market import has_one_winner, market_of, wins_alone
from cabne_pipeline.expectation.method import Method
from cabne_pipeline.expectation.methods.bisection import Bisection, bisect_outcomes, wins_in_steps
from cabne_pipeline.expectation.methods.breakpoints import PieceSums
from cabne_pipeline.expectation.methods.highest_bid import HighestBid
from cabne_pipeline.expectation.methods.simulation import Simulation
from cabne_pipeline.expectation.methods.spillovers import Spillovers
from cabne_pipeline.expectation.methods.surcharges import Surcharges, has_surcharges
from cabne_pipeline.expectation.methods.tabulation import Tabulation, tabulated_outcomes
from cabne_pipeline.expectation.methods.thresholds import ThresholdSums
from cabne_pipeline.expectation.methods.units import UnitSums
from cabne_pipeline.expectation.methods.value_by_value import ValueByValue
from cabne_pipeline.expectation.pieces import MOST_BIDS
from cabne_pipeline.expectation.scenarios import Opponents, Sampling
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.strategy import Truthful
from cabne_pipeline.values.correlation import has_normal_scores, is_independent


def choose(problem: Problem, sampling: Sampling) -> Method:
    """The fastest method that the rule's claims, the strategies and the settings allow."""
    domain, mechanism, auto = problem.domain, problem.mechanism, sampling.integration == "auto"
    if sampling.draws_values and domain.model is not None:
        raise InputError("a domain with a signal model takes a sampler of points, not of values")
    global_bidder, neutral = _global_bidder(problem, sampling), problem.bidder.utility is None
    uniform = global_bidder is None or (
        domain.bidders[global_bidder].values[0].distribution == "uniform"
        and is_independent(domain, global_bidder)
    )
    offered = mechanism.tabulate is not None and domain.xor_sale
    if has_plugin_tabulate(mechanism):  # It knows nothing of bidders who stay away.
        offered = not domain.occasional
    tabulates = offered and neutral and uniform
    samples_global_bid = global_bidder is not None and not (
        tabulates and auto and not _is_crowded(problem, global_bidder)
    )
    opponents = Opponents(
        problem, sampling, global_bidder, global_dimensions=int(samples_global_bid)
    )
    kind = _table_method(opponents, tabulates)
    table = kind and kind(opponents)
    if kind is None or table is None or opponents.dependence:
        return ValueByValue(opponents, table, tabulated_outcomes if tabulates else bisect_outcomes)
    if kind in (Tabulation, Simulation) and has_surcharges(opponents):
        return Surcharges(opponents, table)
    if problem.private:
        return table
    tilted = [kind(attrs.evolve(opponents, tilt=award)) for award in range(problem.awards)]
    return Spillovers(opponents, table, tilted)


def _table_method(opponents: Opponents, tabulates: bool) -> Callable[[Opponents], Method] | None:
    problem, drawn = opponents.problem, opponents.global_bidder is None
    if opponents.dependence == 1:
        return None
    if problem.has_thresholds and opponents.summable and has_one_winner(problem.domain):
        return HighestBid
    if problem.has_thresholds and drawn:
        return ThresholdSums
    if problem.bidder.utility is not None:
        return None
    by_pieces = problem.has_breakpoints and problem.slots <= MOST_BIDS and drawn
    sale = problem.unit_sale if opponents.sampling.for_slopes or not by_pieces else None
    if sale and sale.price is not Price.SECOND_LOSING:
        return partial(UnitSums, price=sale.price)
    if by_pieces:
        return PieceSums
    if tabulates:
        return Tabulation
    lone = problem.bidder.shape == (1, 1) and problem.awards == 1
    return Bisection if lone and drawn and wins_in_steps(problem) else Simulation


def _global_bidder(problem: Problem, sampling: Sampling) -> int | None:
    if (
        problem.large
        or sampling.integration == "plain"
        or sampling.draws_values
        or sampling.whole_auctions
    ):
        return None
    # Under pay-as-bid, thresholds are cheaper than anything that a global bidder saves.
    auto = sampling.integration == "auto"
    unhelpful = auto and problem.mechanism.pricing == "bid"
    return (
        None if unhelpful or has_plugin_tabulate(problem.mechanism) else find_global_bidder(problem)
    )


def _is_crowded(problem: Problem, global_bidder: int) -> bool:
    """Whether to sample the global bid too, as three can win and many values are sampled anyway."""
    others = (bidder for index, (bidder, _) in problem.others.items() if index != global_bidder)
    continuous = sum(prior.continuous for bidder in others for prior in bidder.values)
    winners = market_of(problem.domain, problem.mechanism.reserve).most_winners
    return problem.linear and continuous > 2 and winners > 2


def find_global_bidder(problem: Problem) -> int | None:
    """The index of an opponent whose bid can be integrated out, or None. That takes a truthful,
    single-minded bidder without atoms who can only win alone, like LLG's global bidder."""
    given_the_rest = not is_independent(problem.domain, problem.own) and has_normal_scores(
        problem.domain
    )
    for index, (bidder, strategy) in problem.others.items():
        if (
            problem.mechanism.efficient
            and problem.private
            and problem.domain.xor_sale
            and isinstance(strategy, Truthful)
            and bidder.plain
            and bidder.participation == 1
            and len(bidder.awards) == 1
            and (is_independent(problem.domain, index) or given_the_rest)
            and wins_alone(problem.domain, index)
            and bidder.values[0].continuous
        ):
            return index
    return None
