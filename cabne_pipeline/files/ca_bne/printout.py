"""Reads the output of CA-BNE's LLG examples. Each line has a round's number, its ε, and pairs of a
local bidder's value and bid. The last line is the verified profile."""

import re

import numpy as np

from cabne_pipeline.files.tables.points import ROUNDING, Points, strategy_from
from cabne_pipeline.files.text.cells import Numbers
from cabne_pipeline.files.text.reading import located, quoted
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.strategy import Strategy

# A printout is told from a table by its very long rows, or by the first round's infinite ε.
_SIGN = re.compile(r"^[ \t]*\d+[ \t]+(Infinity[ \t]|(?:[\d.,]+[ \t]+){40})", re.MULTILINE | re.I)
_ROUND = re.compile(r"\s*\d+(\s|$)")
_SEARCHED = 10_000


def is_printout(text: str) -> bool:
    """Whether the text looks like the output of one of CA-BNE's LLG examples."""
    return bool(_SIGN.search(text, 0, _SEARCHED))


def read_printout(text: str, domain: Domain, interpolation: str | None) -> dict[str, Strategy]:
    """The LLG profile in which both local bidders play the last line and the global bidder is
    truthful. By default, each bid holds from its value up to the next value."""
    locals_ = [each for each in domain.bidders if each.high.tolist() == [1]]
    if (len(locals_), len(domain.bidders), domain.width) != (2, 3, 1) or not domain.xor_sale:
        raise InputError(f"CA-BNE's printout is a profile of llg, not of {quoted(domain.name)}")
    rounds = [each for each in enumerate(text.split("\n"), start=1) if _ROUND.match(each[1])]
    line, last = rounds[-1]
    numbers, words = Numbers(" ", largest=2), last.split()[2:]
    for place, word in enumerate(words, start=3):
        numbers.add(word, line, f"number {place}")
    with located(f"line {line}"):
        if len(words) < 4 or len(words) % 2:
            raise InputError("after the round and its ε, there must be pairs of a value and a bid")
        values, bids = numbers.finish().reshape(-1, 2, 1).swapaxes(0, 1)
        if values.max() < 1 - ROUNDING:
            raise InputError(f"the values end at {values.max():g}, not at 1; is it cut short?")
        points = Points(np.full(len(values), line), values, bids)
        return {each.name: each.truthful for each in domain.bidders} | {
            each.name: strategy_from(points, interpolation or "constant", each, domain.scale)
            for each in locals_
        }
