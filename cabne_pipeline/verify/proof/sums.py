"""The fastest exact sums for one bid against independent opponents."""

from cabne_pipeline.auctions.xor.market import has_one_winner, lone_bidder
from cabne_pipeline.strategies.masses import has_finite_bids
from cabne_pipeline.verify.enclosure import ProofProblem, Sums
from cabne_pipeline.verify.proof.any_rule import AnyRule
from cabne_pipeline.verify.proof.one_winner import OneWinner
from cabne_pipeline.verify.proof.two_against_one import TwoAgainstOne


def fastest_sums(problem: ProofProblem) -> Sums | str:
    """Or why there are none."""
    if problem.mechanism.pricing != "other" and has_one_winner(problem.domain):
        return OneWinner(problem)
    if lone_bidder(problem.domain) is not None and (sums := TwoAgainstOne(problem)).applies:
        return sums
    return why_not_summed(problem) or AnyRule(problem)


def why_not_summed(problem: ProofProblem) -> str | None:
    """Through the rule's outcome function."""
    for other, strategy in problem.others.values():
        if not has_finite_bids(other, strategy):
            return (
                f"the outcomes of rule {problem.mechanism.label!r} cannot be summed exactly over "
                f"the bids of {other.name!r}, which are not piecewise constant"
            )
    return None
