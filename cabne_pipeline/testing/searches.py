"""Checks of a search: a few rounds, repeated, and taken up again from a checkpoint."""

from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from cabne_pipeline.api import initialize
from cabne_pipeline.auctions.common_values import wallet
from cabne_pipeline.auctions.domains import llg, single_item
from cabne_pipeline.auctions.rules import discriminatory, first_price, simultaneous, vcg_nearest
from cabne_pipeline.files.saved.checkpoints import Checkpoint
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.search import Search
from cabne_pipeline.records.state import State
from cabne_pipeline.stages.best_respond import best_respond
from cabne_pipeline.stages.dampen import dampen
from cabne_pipeline.testing.report import Finding, finding

_ROUNDS = 3


def _first_state(search: Search | str, domain: Domain | None) -> State:
    """The search's first state in the first of several auctions that it accepts. A search may
    handle only one item or only common values, and a domain may suit only some rules."""
    if domain is not None and not domain.xor:
        rule = discriminatory() if len(domain.goods) == 1 else simultaneous("first")
        return initialize(domain, rule, search=search)
    auctions = (llg(), vcg_nearest()), (single_item(), first_price()), (llg(), first_price())
    for usual, rule in auctions:
        with suppress(InputError):
            return initialize(domain or usual, rule, search=search)
    return initialize(domain or wallet(), first_price(), search=search)


def check_search(search: Search | str, domain: Domain | None) -> tuple[Finding, ...]:
    """Checks that a search's rounds are repeatable, and that it resumes alike from a checkpoint."""
    first = _first_state(search, domain)

    def played(state: State, rounds: int) -> State:
        for _ in range(rounds):
            state = dampen(state, best_respond(state))
        return state

    @cache
    def after_some_rounds() -> State:
        return played(first, _ROUNDS)

    def repeats(_: str) -> str | None:
        same = played(first, _ROUNDS).profile == after_some_rounds().profile
        return None if same else "the same state leads to different profiles"

    def resumes(_: str) -> str | None:
        state = after_some_rounds()
        with TemporaryDirectory() as folder:
            Checkpoint(Path(folder, "state.json"), every=0)(state)
            again = Checkpoint(Path(folder, "state.json")).restore(first)
        same = played(again, 1).profile == played(state, 1).profile
        return (
            None if same else "a checkpoint leads to another profile; annotate the memory's fields"
        )

    return (
        finding("rounds", "the same state leads to the same profile", repeats, [first.domain.name]),
        finding("memory", "survives a checkpoint", resumes, [first.domain.name]),
    )
