"""The built-in rules by brute force in exact fractions, straight from their definitions."""

from fractions import Fraction
from itertools import combinations, product

import numpy as np

TOLERANCE = Fraction(1, 10**12)


class Auction:
    """One auction. An allocation is a dict from winners to their slots."""

    def __init__(self, domain, bids, reserve=0.0):
        prices = reserve if hasattr(reserve, "get") else dict.fromkeys(domain.goods, reserve)
        self.shape = np.shape(bids)
        self.goods, self.bid, self.reserve = {}, {}, {}
        for who, bidder in enumerate(domain.bidders):
            for slot, bundle in enumerate(bidder.awards):
                floor = sum(Fraction(prices.get(good, 0)) for good in bundle)
                if (bid := Fraction(float(bids[who][slot]))) >= floor * (1 - TOLERANCE):
                    self.goods[who, slot] = set(bundle)
                    self.bid[who, slot], self.reserve[who, slot] = bid, min(floor, bid)
        allocations = [{}]
        for who, slot in self.bid:
            allocations += [
                each | {who: slot} for each in allocations if self.fits(each, who, slot)
            ]
        self.allocations = [(each, self.welfare(each)) for each in allocations]

    def fits(self, allocation, who, slot):
        wanted = self.goods[who, slot]
        return who not in allocation and not any(wanted & self.goods[k] for k in allocation.items())

    def welfare(self, allocation):
        return sum(self.bid[key] - self.reserve[key] for key in allocation.items())

    def tied(self):
        least = max(w for _, w in self.allocations) - TOLERANCE * max(self.bid.values(), default=0)
        return [
            allocation
            for allocation, welfare in self.allocations
            if welfare >= least and not any(self.fits(allocation, *key) for key in self.bid)
        ]

    def needs(self, allocation):
        """By set of winners, the least that they must pay together."""
        best = {}
        for other, welfare in self.allocations:
            key = frozenset(other.keys() & allocation.keys())
            best[key] = max(best.get(key, 0), welfare)
        needs = {}
        for size in range(1, len(allocation) + 1):
            for group in combinations(allocation, size):
                rest = {who: slot for who, slot in allocation.items() if who not in group}
                blocking = max(w for key, w in best.items() if key.isdisjoint(group))
                need = blocking - self.welfare(rest)
                need += sum(self.reserve[who, allocation[who]] for who in group)
                needs[group] = min(need, sum(self.bid[who, allocation[who]] for who in group))
        return needs

    def shapley_payoffs(self, allocation):
        """Each coalition's dividend goes in equal parts to its members and the seller."""
        count = self.shape[0]
        worth = [0] * 2**count
        for each, welfare in self.allocations:
            members = sum(1 << who for who in each)
            worth[members] = max(worth[members], welfare)
        for combine in (max, lambda whole, part: whole - part):
            for who, members in product(range(count), range(2**count)):
                if members >> who & 1:
                    worth[members] = combine(worth[members], worth[members ^ 1 << who])
        shares = [Fraction(each, members.bit_count() + 1) for members, each in enumerate(worth)]
        return {who: sum(s for k, s in enumerate(shares) if k >> who & 1) for who in allocation}

    def outcome(self, name, **parameters):
        wins, payments = np.zeros(self.shape), np.zeros(self.shape[0])
        tied = self.tied()
        for allocation in filter(None, tied):
            bids = {who: self.bid[who, slot] for who, slot in allocation.items()}
            needed = "shapley" in str(parameters)
            payoffs = self.shapley_payoffs(allocation) if needed else dict.fromkeys(bids, 0)
            for who, paid in price(
                name, bids, self.needs(allocation), payoffs, **parameters
            ).items():
                wins[who, allocation[who]] += 1 / len(tied)
                payments[who] += float(paid) / len(tied)
        return wins, payments


def price(name, bids, needs, shapley, reference="vcg", weights="equal", amplification=1):
    vcg = {who: needs[who,] for who in bids}
    if name in ("first-price", "vcg"):
        return bids if name == "first-price" else vcg
    if name == "proportional":
        level = max(need / (sum(bids[who] for who in group) or 1) for group, need in needs.items())
        return {who: level * bid for who, bid in bids.items()}
    if name == "proxy":
        level = max(
            (need - sum(sorted(bids[who] for who in group)[:capped])) / (len(group) - capped)
            for group, need in needs.items()
            for capped in range(len(group))
        )
        return {who: min(level, bid) for who, bid in bids.items()}
    amounts = {
        "zero": dict.fromkeys(bids, 0),
        "equal": dict.fromkeys(bids, max(bids.values())),
        "bid": bids,
        "vcg": vcg,
        "vcg-payment": vcg,
        "vcg-payoff": {who: bids[who] - vcg[who] for who in bids},
        "shapley-payoff": shapley,
        "shapley-payment": {who: bids[who] - shapley[who] for who in bids},
    }
    amounts["shapley"] = amounts["shapley-payment"]
    power = Fraction(amplification) * (-1 if weights.startswith("inverse-") else 1)
    scale, give = max(bids.values()) or 1, {}
    for who, weight in amounts[weights.removeprefix("inverse-")].items():
        share = weight / scale if weight > TOLERANCE * scale else Fraction(1, 2**200)
        give[who] = Fraction(Fraction(float(share)) ** power)
    point = amounts["bid" if name == "nearest-bid" else reference.removeprefix("mirrored-")]
    paid = nearest(point, give, needs, scale)
    if reference.startswith("mirrored-"):
        above = max(sum(point.values()) - sum(paid.values()), 0)
        paid = nearest(
            {w: point[w] - 2 * Fraction(above) / len(bids) for w in bids}, give, needs, scale
        )
    return paid


def nearest(reference, give, needs, scale):
    """Least revenue, then the least Σ (p − reference)² / give, by Goldfarb and Idnani's dual
    method. A large enough price on revenue makes the two aims one, exactly."""
    penalty = 10**9 * scale / min(give.values())
    paid = {who: reference[who] - penalty * give[who] for who in give}
    active = {}  # multipliers, by set of winners

    def overlap(this, that):
        return sum(give[who] for who in this if who in that)

    def lacking(group):
        return needs[group] - sum(paid[who] for who in group)

    while lacking(entering := max(needs, key=lacking)) > 0:
        multiplier = 0
        while entering not in active:
            rows = [[overlap(this, that) for that in (*active, entering)] for this in active]
            rates = dict(zip(active, solve(rows), strict=True))
            way = {
                who: give[who] * ((who in entering) - sum(r for g, r in rates.items() if who in g))
                for who in give
            }
            steps = {group: active[group] / rate for group, rate in rates.items() if rate > 0}
            if gain := sum(way[who] for who in entering):
                steps[entering] = lacking(entering) / gain
            stop = min(steps, key=steps.get)
            paid = {who: paid[who] + steps[stop] * way[who] for who in give}
            active = {group: active[group] - steps[stop] * rate for group, rate in rates.items()}
            multiplier += steps[stop]
            if stop == entering:
                active[entering] = multiplier
            else:
                del active[stop]
    return paid


def solve(rows):
    """Gauss-Jordan on a positive definite system with its right-hand side as the last column."""
    for k in range(len(rows)):
        rows[k] = [Fraction(entry) / rows[k][k] for entry in rows[k]]
        for j, row in enumerate(rows):
            if j != k and row[k]:
                rows[j] = [a - row[k] * b for a, b in zip(row, rows[k], strict=True)]
    return [row[-1] for row in rows]
