"""From the settings and a search's name to the search itself."""

from collections.abc import Callable
from typing import TypeVar

from cabne_pipeline import registry
from cabne_pipeline.records.errors import InputError, PluginError
from cabne_pipeline.records.search import Search
from cabne_pipeline.records.settings import Settings
from cabne_pipeline.records.state import State
from cabne_pipeline.registry import describe, one_line
from cabne_pipeline.search.schedule import BUILT_IN, FIRST, WITHOUT_GRIDS

T = TypeVar("T")


def first_search(settings: Settings, large: bool = False) -> str:
    """The name of the search to begin with, or an InputError if there is no such search."""
    chosen = settings.search
    if isinstance(chosen, str):
        if chosen != "auto":
            registry.build("searches", chosen)
        if large and chosen in BUILT_IN and chosen != WITHOUT_GRIDS:
            raise InputError(
                f"the {chosen} search needs grids or a list of all allocations, for which this "
                f"auction is too large; use search {WITHOUT_GRIDS!r}"
            )
        return chosen if chosen != "auto" else WITHOUT_GRIDS if large else FIRST
    if not registry.is_part("searches", chosen):
        raise InputError(
            "search must be 'auto', a registered name, or an object with a Search's name, "
            f"memory_type, obstacle, respond and update; not {one_line(repr(chosen))}"
        )
    if not isinstance(chosen.name, str) or chosen.name in BUILT_IN:
        raise InputError(f"a search of your own needs a name of its own, not {chosen.name!r}")
    return chosen.name


def search_of(state: State) -> Search:
    """The search whose turn it is."""
    chosen = state.settings.search
    if state.search in BUILT_IN:
        return BUILT_IN[state.search]
    search = registry.build("searches", state.search) if isinstance(chosen, str) else chosen
    if not isinstance(search, Search):
        raise PluginError(
            f"the search {state.search!r} was Python code, which a saved file does not hold; "
            "take it up with Checkpoint.restore"
        )
    return search


def call_search(state: State, function: Callable[..., T], argument: object, wanted: type) -> T:
    """Calls one of the search's functions. A plug-in's error is reported under its name."""
    if state.search in BUILT_IN:
        return function(state, argument)
    title = registry.title("searches", state.search)
    try:
        answer = function(state, argument)
    except InputError as error:
        raise type(error)(f"{title}: {one_line(error)}") from error
    except Exception as error:
        raise PluginError(f"{title} raised {describe(error)}") from error
    if not isinstance(answer, wanted):
        raise PluginError(f"{title} returned a {type(answer).__name__}, not a {wanted.__name__}")
    return answer
