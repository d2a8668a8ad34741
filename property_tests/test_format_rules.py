"""The rules beyond XOR sales, against their definitions written out with exact fractions."""

from fractions import Fraction
from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given

from audit.formats import RULES, formats
from property_tests.auction_strategies import quick


def of_kind(kind):
    return formats([(kind, rule) for rule in RULES[kind] if rule != "rebate"])


def auctions_of(case):
    """Round bids, which often tie."""
    rng, domain = np.random.default_rng(0), case.domain
    for _ in range(4):
        bids = np.zeros((len(domain.bidders), domain.width))
        for row, bidder in zip(bids, domain.bidders, strict=True):
            row[: bidder.shape[1]] = -np.sort(-rng.integers(0, 5, bidder.shape[1])) / 5
        wins, payments = case.mechanism.outcome(domain, bids[None])
        yield bids, wins[0], payments[0]


def assert_mean_of(results, wins, payments):
    """`results` are equally likely lists of (award or None, payment), by bidder."""
    chances = np.zeros(wins.shape)
    for result in results:
        for bidder, (award, _) in enumerate(result):
            if award is not None:
                chances[bidder, award] += 1 / len(results)
    assert wins == pytest.approx(chances)
    paid = np.mean([[float(payment) for _, payment in result] for result in results], axis=0)
    assert payments == pytest.approx(paid)


@quick(60)
@given(of_kind("units"))
def test_units_go_to_the_highest_bids_in_any_order_of_ties(case):
    units, reserve, name = case.domain.stock["U"], case.mechanism.reserve, case.mechanism.name
    for bids, wins, payments in auctions_of(case):
        demands = [bidder.shape[1] for bidder in case.domain.bidders]
        made = [(b, k) for k, n in enumerate(demands) for b in bids[k, :n] if b >= reserve]
        results = []
        for order in permutations(made):
            ranked = sorted(order, key=lambda each: -each[0])
            winning, losing = ranked[:units], ranked[units:] + [(reserve, None)] * (units + 2)
            results.append([])
            for bidder in range(len(bids)):
                own = [bid for bid, k in winning if k == bidder]
                due = {
                    "discriminatory": sum(own),
                    "uniform-price": len(own) * losing[0][0],
                    "third-price": len(own) * losing[1][0],
                    "vcg": sum([bid for bid, k in losing if k != bidder][: len(own)]),
                }
                results[-1].append((len(own) - 1 if own else None, due[name]))
        assert_mean_of(results, wins, payments)


@quick(40)
@given(of_kind("apart"))
def test_each_item_is_an_auction_of_its_own(case):
    bidders, reserve = case.domain.bidders, case.mechanism.reserve
    for bids, wins, payments in auctions_of(case):
        sales = []
        for good in case.domain.goods:
            items = [list(each.bids or each.awards[0]) for each in bidders]
            offers = {k: bids[k, own.index(good)] for k, own in enumerate(items) if good in own}
            ranked = sorted([*offers.values(), reserve, reserve], reverse=True)
            price = ranked[case.mechanism.parameters["price"] == "second"]
            best = [(good, k, price) for k, bid in offers.items() if bid == ranked[0]]
            sales.append(best or [(good, None, 0)])
        results = []
        for sold in product(*sales):
            won = [tuple(good for good, k, _ in sold if k == own) for own in range(len(bidders))]
            results.append(
                [
                    (
                        each.awards.index(won[k]) if won[k] else None,
                        sum(p for _, j, p in sold if j == k),
                    )
                    for k, each in enumerate(bidders)
                ]
            )
        assert_mean_of(results, wins, payments)


@quick(80)
@given(of_kind("procurement"))
def test_the_buyer_takes_the_cheapest_cover(case):
    domain, name = case.domain, case.mechanism.name
    cap = domain.price_cap
    cap = cap if cap == np.inf else Fraction(cap).limit_denominator(10**9)

    def covers(choice):
        taken = [
            g for k, n in enumerate(choice) if n is not None for g in domain.bidders[k].awards[n]
        ]
        return all(taken.count(good) >= units for good, units in domain.stock.items())

    def is_needed(choice, k):
        return choice[k] is None or not covers((*choice[:k], None, *choice[k + 1 :]))

    choices = product(*([None, *range(len(each.awards))] for each in domain.bidders))
    choices = [c for c in choices if covers(c) and all(is_needed(c, k) for k in range(len(c)))]
    for bids, wins, payments in auctions_of(case):
        asked = [
            {None: 0} | {n: Fraction(round(5 * b), 5) for n, b in enumerate(row)} for row in bids
        ]
        totals = {c: sum(asked[k][n] for k, n in enumerate(c)) for c in choices}
        least = min(cap, *totals.values())
        best = [c for c in choices if totals[c] == least]
        if name == "split-award":
            best = [c for c in best if c.count(None) == min(b.count(None) for b in best)]
        extra = [
            (name == "second-price")
            * (min([cap, *(t for c, t in totals.items() if c[k] is None)]) - least)
            for k in range(len(bids))
        ]
        results = [
            [(n, asked[k][n] + extra[k] * (n is not None)) for k, n in enumerate(c)] for c in best
        ]
        assert_mean_of(results or [[(None, 0)] * len(bids)], wins, payments)
