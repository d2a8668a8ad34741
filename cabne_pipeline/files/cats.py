"""The bids of one auction, from a file of the generators CATS and SATS."""

import re
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.files.text.numbers import parse_number
from cabne_pipeline.files.text.reading import MEBIBYTE, FilePath, located, quoted, read_text
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.values.priors import prior

MAX_BYTES = 16 * MEBIBYTE
MAX_BIDS = 5000
_HEADERS = ("goods", "bids", "dummy")


class _Bid(NamedTuple):
    line: int
    price: float
    goods: tuple[int, ...]
    dummies: frozenset[int]


def read_cats(path: FilePath) -> tuple[Domain, Floats]:
    """Reads a CATS or SATS file, and returns a domain and its (bidders, width) bids.

    Bids that share a dummy good are one bidder's XOR bids. The bidders are named B1, B2, … in the
    order of their first bids, and the goods keep their numbers. The file says nothing of values, so
    the domain serves only to run this auction, as in `rule.outcome(domain, bids[None])`.
    """
    with located(path):
        groups = _by_bidder(_bids(read_text(path, MAX_BYTES)))
    bidders, bids = [], np.zeros((len(groups), max(map(len, groups))))
    for index, prices in enumerate(groups):
        bundles = [list(map(str, goods)) for goods in prices]
        bidders.append(Bidder(f"B{index + 1}", bundles, prior(), worth=["v"] * len(bundles)))
        bids[index, : len(prices)] = list(prices.values())
    return Domain(bidders, name=str(path)), bids


def _bids(text: str) -> list[_Bid]:
    header: dict[str, int] = {}
    bids = []
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.partition("%")[0].replace("#", " # ").lower().split()
        with located(f"line {number}"):
            if words and words[0][0].isalpha():
                header |= _header(words, header)
            elif words:
                bids.append(_bid(number, words, header))
    if not bids:
        raise InputError("there are no bids")
    if len(bids) != header["bids"]:
        raise InputError(
            f"the header announces {header['bids']:,} bids, but there are {len(bids):,}"
        )
    return bids


def _whole(word: str, what: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,18}", word := word.replace("−", "-")):
        raise InputError(f"{what} must be a whole number, not {quoted(word)}")
    return int(word)


def _header(words: list[str], earlier: dict[str, int]) -> dict[str, int]:
    if words[0] == "maximums":
        raise InputError("this file is of a multi-unit auction; only single units are supported")
    if words[0] not in _HEADERS or len(words) != 2:
        text = quoted(" ".join(words))
        raise InputError(f"expected a bid, or 'goods', 'bids' or 'dummy' and a number, not {text}")
    if words[0] in earlier:
        raise InputError(f"{words[0]!r} is given twice")
    count = _whole(words[1], repr(words[0]))
    if words[0] == "bids" and count > MAX_BIDS:
        raise TooLargeError(f"there are {count:,} bids; the limit is {MAX_BIDS:,}")
    return {words[0]: count}


def _bid(line: int, words: list[str], header: dict[str, int]) -> _Bid:
    for name in (name for name in _HEADERS[:2] if name not in header):
        raise InputError(f"a bid comes before the header line {name!r}")
    if len(words) < 4 or words.count("#") != 1 or words[-1] != "#":
        raise InputError("a bid needs an id, a price, one or more goods, and '#' at its end")
    _whole(words[0], "a bid's id")
    price = parse_number(words[1])
    if price is None or not 0 <= price.value <= MAX_BID:
        raise InputError(f"the price must be a number that is not negative, not {quoted(words[1])}")
    if price.mark == "," and price.doubtful:
        raise InputError(f"the comma in {words[1]} is ambiguous; write a decimal point or nothing")
    numbers = [_whole(word, "a good") for word in words[2:-1]]
    count, dummies = header["goods"], header.get("dummy", 0)
    for good in (good for good in numbers if not -dummies <= good < count + dummies):
        raise InputError(f"there is no good {good}, with {count} goods and {dummies} dummies")
    goods = tuple(sorted(good for good in numbers if 0 <= good < count))
    if not goods or len(set(numbers)) < len(numbers):
        raise InputError("a bid must name a good that is no dummy, and may name none twice")
    return _Bid(line, price.value, goods, frozenset(numbers) - set(goods))


def _by_bidder(bids: list[_Bid]) -> list[dict[tuple[int, ...], float]]:
    """Each bidder's prices by bundle. Of two bids on the same bundle, only the higher can win."""
    groups: dict[object, dict[tuple[int, ...], float]] = {}
    first: dict[int, _Bid] = {}
    for bid in bids:
        for other in (first.setdefault(dummy, bid) for dummy in bid.dummies):
            if other.dummies != bid.dummies:
                raise InputError(
                    f"line {bid.line}: the bid shares only some of its dummy goods with that in "
                    f"line {other.line}, so it is unclear whose XOR bids they are"
                )
        prices = groups.setdefault(bid.dummies or bid.line, {})
        prices[bid.goods] = max(bid.price, prices.get(bid.goods, 0.0))
    return list(groups.values())
