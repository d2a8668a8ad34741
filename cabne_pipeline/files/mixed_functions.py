"""Mixed strategies given as Python functions of a value and a uniform random draw."""

import inspect
from typing import Any

import numpy as np

from cabne_pipeline.files.functions import Function, adapted, as_formula, probe_values
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.strategy import Cellwise, Strategy, Truthful
from cabne_pipeline.strategies.cells import convert
from cabne_pipeline.strategies.mixing import merged

# The size of the table of lotteries: its rows before equal bids are merged, the range of the number
# of draws per cell, and the number of cells if the values are too many to get one each.
_ROWS, _FEWEST_DRAWS, _MOST_DRAWS, _CELLS = 2**19, 2**6, 2**14, 2**11


def as_strategy(function: Function, bidder: Bidder) -> Strategy:
    """The strategy that a user's function defines: mixed if it takes a draw, and else pure."""
    return (
        _tabulated(function, bidder)
        if _takes_draws(function, bidder)
        else as_formula(function, bidder)
    )


def _takes_draws(function: Function, bidder: Bidder) -> bool:
    """Whether the function's second argument is a random draw. For a bidder with several values, it
    is taken to be the second value unless it is called `draw` or `draws`."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    places = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    if len(places) < 2 or isinstance(function, np.ufunc):
        return False
    needed = sum(each.default is each.empty for each in places)
    return places[1].name in ("draw", "draws") or (len(bidder.values), needed) == (1, 2)


# A row holds the values, and then the draw.
def _numbers(function: Function, rows: Floats) -> Any:
    return function(*rows.T.copy())


def _arrays(function: Function, rows: Floats) -> Any:
    return function(rows[..., :-1].copy(), rows[..., -1].copy())


def _batch_of_one(function: Function, row: Floats) -> Any:
    return _arrays(function, row[None])


def _tabulated(function: Function, bidder: Bidder) -> Cellwise:
    """Gives each cell of values the lottery of the function's bids at evenly spaced draws."""
    values = probe_values(bidder)
    probes = np.column_stack([values, np.random.default_rng(1).random(len(values))])
    formula = adapted(
        function, bidder, probes, (_numbers, _arrays, _batch_of_one), (_arrays, _numbers)
    )
    # Converting the strategy "bid = value" reveals which value represents each cell.
    identity = Truthful(np.eye(len(bidder.values)))
    cells = convert(bidder, identity, round(_CELLS ** (1 / len(bidder.values))), "centre")
    count = int(np.clip(_ROWS // len(cells.bids), _FEWEST_DRAWS, _MOST_DRAWS))
    owners, draws = np.divmod(np.arange(len(cells.bids) * count), count)
    bids = formula(np.column_stack([cells.bids[owners], (draws + 0.5) / count]))
    return merged(cells.partition, owners, bids, np.ones(len(bids)))
