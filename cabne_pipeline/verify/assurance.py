"""Asking the checker for an ε that holds with a stated probability."""

from collections.abc import Collection, Mapping

import attrs

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.confidence import assured
from cabne_pipeline.checker.integrals.ranges import why_no_range
from cabne_pipeline.records.certificate import BidderLoss
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.verify.losses import Finding

# The room is the share of the target that a bidder's loss leaves, up to _MOST_ROOM. If any bidder
# has less than _LEAST_ROOM, the target is out of reach, and everyone gets _MOST_ROOM.
_LEAST_ROOM, _MOST_ROOM = 0.15, 0.8


def with_confidence(
    problems: Collection[Problem], findings: Mapping[str, Finding], settings: CertifySettings
) -> dict[str, BidderLoss] | str:
    """The bidders' figures at the stated confidence, or the reason why none can be stated. The
    `problems` are the bidders who count in ε, and their `findings` must be bounds."""
    figures = {each.bidder.name: findings[each.bidder.name].figures for each in problems}
    if searched := [name for name, each in figures.items() if not each.enclosed]:
        return f"better bids were only searched for, for {', '.join(searched)}"
    representatives = [each for each in problems if not figures[each.bidder.name].same_as]
    sampled = [
        (each, hints) for each in representatives if (hints := findings[each.bidder.name].hints)
    ]
    for why in filter(None, (why_no_range(each) for each, _ in sampled)):
        return why
    assert settings.epsilon is not None
    rooms = {name: 1 - each.witness.gain / settings.epsilon for name, each in figures.items()}
    for problem, hints in sampled:
        name = problem.bidder.name
        room = min(rooms[name], _MOST_ROOM) if min(rooms.values()) >= _LEAST_ROOM else _MOST_ROOM
        if (found := assured(problem, settings, hints, room * settings.epsilon)) is None:
            return f"on the fresh samples, the bids of {name} could not be enclosed"
        epsilon = max(found.epsilon, figures[name].witness.gain)
        for other, each in figures.items():
            if name in (other, each.same_as):
                figures[other] = attrs.evolve(
                    each, epsilon=epsilon, sampling_error=found.error, samples=found.samples
                )
    return figures
