"""Saving and restoring what a search keeps between rounds. Only the search knows its type."""

from collections.abc import Mapping
from typing import Any

import attrs

from cabne_pipeline.auctions.instruments.rule import equivalent_of
from cabne_pipeline.files.saved.conversion import from_data, to_data
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.state import State


@attrs.frozen(eq=False)
class Stored:
    """A memory as the file holds it: the name of its class, and its fields."""

    record: str
    fields: Any


def stored(state: State) -> State:
    """The state with its search's memory converted to the form in which it is saved."""
    memory = state.memory
    if isinstance(memory, Mapping | Stored):
        return state
    return attrs.evolve(state, memory=Stored(type(memory).__name__, to_data(memory)))


def restored(state: State) -> State:
    """The state with its memory rebuilt, or unchanged if the search is not available."""
    from cabne_pipeline.search.lookup import search_of

    memory = state.memory
    try:
        kind = search_of(state).memory_type
    except InputError:
        return state
    if not isinstance(memory, Stored) or memory.record != kind.__name__:
        return state
    return attrs.evolve(state, memory=from_data(memory.fields, kind, "record.memory.fields"))


def read_state(data: Any) -> State:
    """Builds a saved state, including its search's memory, from plain data."""
    if not isinstance(data, dict):
        return from_data(data, State, "record")
    memory, state = data.get("memory", {}), from_data(data | {"memory": {}}, State, "record")
    is_record = isinstance(memory, dict) and isinstance(memory.get("record"), str)
    memory = from_data(memory, Stored if is_record else dict[str, Floats], "record.memory")
    # The equivalent auction's priors are code, which the stated auction gives again.
    if state.stated and (equivalent := equivalent_of(state.stated.domain, state.stated.mechanism)):
        state = attrs.evolve(state, domain=equivalent.domain)
    return restored(attrs.evolve(state, memory=memory))
