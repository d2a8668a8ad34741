"""The one place where an integration method is chosen."""

from cabne_pipeline.auctions.guard import has_plugin_tabulate
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.market import has_one_winner, wins_alone
from cabne_pipeline.expectation.method import Method
from cabne_pipeline.expectation.methods.bisection import Bisection, bisect_outcomes
from cabne_pipeline.expectation.methods.breakpoints import PieceSums
from cabne_pipeline.expectation.methods.highest_bid import HighestBid
from cabne_pipeline.expectation.methods.simulation import Simulation
from cabne_pipeline.expectation.methods.tabulation import Tabulation, tabulated_outcomes
from cabne_pipeline.expectation.methods.thresholds import ThresholdSums
from cabne_pipeline.expectation.methods.value_by_value import ValueByValue
from cabne_pipeline.expectation.pieces import MOST_BIDS
from cabne_pipeline.expectation.scenarios import Opponents, Sampling
from cabne_pipeline.records.strategy import Truthful
from cabne_pipeline.values.correlation import is_independent


def choose(problem: Problem, sampling: Sampling) -> Method:
    """The fastest method that the rule's claims, the strategies and the settings allow."""
    domain, mechanism, auto = problem.domain, problem.mechanism, sampling.integration == "auto"
    rival, neutral = _rival(problem, sampling), problem.bidder.utility is None
    uniform = rival is None or domain.bidders[rival].values[0].distribution == "uniform"
    offered = has_plugin_tabulate(mechanism) or (mechanism.tabulate is not None and domain.xor_sale)
    tabulates = offered and neutral and uniform
    # An exact sum is a product over the opponents, where the own value says nothing of them.
    factors = domain.independent or not is_independent(domain, problem.own)
    opponents = Opponents(
        problem,
        sampling,
        rival,
        rival_dimensions=int(rival is not None and not (tabulates and auto)),
        summable=auto and factors and not sampling.draws_values,
    )
    table: Method | None
    if opponents.dependence == 1:
        table = None
    elif problem.has_thresholds and opponents.summable and has_one_winner(domain):
        table = HighestBid(opponents)
    elif problem.has_thresholds and rival is None:
        table = ThresholdSums(opponents)
    elif neutral and problem.has_breakpoints and problem.slots <= MOST_BIDS and rival is None:
        table = PieceSums(opponents)
    elif tabulates:
        table = Tabulation(opponents)
    elif neutral:
        lone = problem.bidder.shape == (1, 1) and problem.awards == 1 and rival is None
        table = (Bisection if lone else Simulation)(opponents)
    else:
        table = None
    if table is None or opponents.dependence:
        return ValueByValue(opponents, table, tabulated_outcomes if tabulates else bisect_outcomes)
    return table


def _rival(problem: Problem, sampling: Sampling) -> int | None:
    if sampling.integration == "plain" or sampling.draws_values:
        return None
    # Under pay-as-bid, thresholds are cheaper than anything that a rival saves.
    unhelpful = sampling.integration == "auto" and problem.mechanism.pricing == "bid"
    return None if unhelpful or has_plugin_tabulate(problem.mechanism) else find_rival(problem)


def find_rival(problem: Problem) -> int | None:
    """An opponent whose bid could be integrated out."""
    for index, (bidder, strategy) in problem.others.items():
        if (
            problem.mechanism.efficient
            and problem.domain.xor_sale
            and isinstance(strategy, Truthful)
            and bidder.plain
            and len(bidder.awards) == 1
            and is_independent(problem.domain, index)
            and wins_alone(problem.domain, index)
            and bidder.values[0].continuous
        ):
            return index
    return None
