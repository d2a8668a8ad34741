"""A bidder's largest loss by enumeration. It shares no code with the certificate.

In each scenario the allocation changes only on the planes b_k = t_k and b_k − b_j = t_k − t_j.
Under first price, utility is linear between them, so its supremum is a limit at one of their
corners; under VCG the truthful bid attains it. Both losses are exact. Any other rule is run on
every side of those corners, on a grid, and in a random search, which gives a lower bound.
"""

from itertools import permutations, product

import numpy as np

# Well past the rules' tie tolerance, and far below any target.
STEP = 2e-10
_MOST_BIDS = 20_000


def scenarios(case, own):
    """Every combination of the others' bids, and its probability."""
    options = [
        [(np.zeros(0), 1.0)] if k == own else list(zip(types.bids, types.chances, strict=True))
        for k, types in enumerate(case.types)
    ]
    combinations = list(product(*options))
    bids = np.zeros((len(combinations), len(options), case.domain.width))
    for row, combination in enumerate(combinations):
        for index, (bid, _) in enumerate(combination):
            bids[row, index, : len(bid)] = bid
    return bids, np.array([np.prod([chance for _, chance in each]) for each in combinations])


def outcomes(case, own, bids):
    """The (m, k) chances and (m,) expected payments of (m, r) bids, by running every auction."""
    awards = len(case.domain.bidders[own].awards)
    wins, payments = np.zeros((len(bids), awards)), np.zeros(len(bids))
    for others, chance in zip(*scenarios(case, own), strict=True):
        auctions = np.repeat(others[None], len(bids), axis=0)
        auctions[:, own, : bids.shape[1]] = bids
        won, paid = case.mechanism.outcome(case.domain, auctions)
        wins += chance * won[:, own, :awards]
        payments += chance * paid[:, own]
    return wins, payments


def thresholds(case, own):
    """(scenarios, r): the others' best welfare, less their best without each of his bundles."""
    reserve, bids = case.mechanism.reserve, scenarios(case, own)[0]
    prices = reserve if hasattr(reserve, "get") else dict.fromkeys(case.domain.goods, reserve)

    def floor(bundle):
        return sum(prices[good] for good in bundle)

    def welfare(taken):
        partial = [(set(taken), np.zeros(len(bids)))]
        for index, bidder in enumerate(case.domain.bidders):
            partial += [
                (sold | set(bundle), total + bids[:, index, slot] - floor(bundle))
                for slot, bundle in enumerate(bidder.awards)
                for sold, total in partial
                if index != own and sold.isdisjoint(bundle)
            ]
        return np.max([total for _, total in partial], axis=0)

    mine = case.domain.bidders[own].awards
    return np.column_stack([welfare([]) - welfare(bundle) + floor(bundle) for bundle in mine])


def corners(levels):
    """Every bid in which each entry is zero, on a threshold, or tied with an earlier entry."""
    slots = levels.shape[1]
    found = {(): np.zeros((1, slots))}
    for order in sorted(
        (p for n in range(slots) for p in permutations(range(slots), n + 1)), key=len
    ):
        *known, slot = order
        known = tuple(sorted(known))
        if known != order[:-1]:
            continue
        before = found[known]
        amounts = [
            np.zeros((len(before), 1)),
            np.tile(np.unique(levels[:, slot]), (len(before), 1)),
        ]
        amounts += [before[:, [j]] + np.unique(levels[:, slot] - levels[:, j]) for j in known]
        amounts = np.hstack(amounts)
        bids = np.repeat(before, amounts.shape[1], axis=0)
        bids[:, slot] = amounts.ravel()
        key = tuple(sorted(order))
        bids = np.vstack([found.get(key, bids[:0]), bids[bids[:, slot] >= 0]])
        found[key] = bids[np.unique(bids @ np.pi ** np.arange(slots), return_index=True)[1]]
    return found[tuple(range(slots))]


def _best_first_price(levels, chances, worth, size):
    """A step towards the worth breaks every tie at a corner in the bidder's favour."""
    bids = corners(levels)
    bids = bids[(bids <= worth.max(axis=0)).all(axis=1)]
    leads = np.pad(bids[:, None] - levels, ((0, 0), (0, 0), (0, 1)))
    tied = leads >= leads.max(axis=2, keepdims=True) - 1e-14 * size
    margins = (np.pad(each - bids, ((0, 0), (0, 1)))[:, None] for each in worth)
    return np.array(
        [(np.where(tied, each, -np.inf).max(axis=2) @ chances).max() for each in margins]
    )


def _best_found(case, own, levels, worth, size):
    rng, slots = np.random.default_rng(0), levels.shape[1]
    sides = np.array([np.subtract(p[1:], p[0]) for p in permutations(range(slots + 1))])
    points = corners(levels)
    points = points[rng.permutation(len(points))[:_MOST_BIDS]]
    picks = rng.permutation(len(points) * len(sides))[:_MOST_BIDS]
    reach = np.maximum(worth.max(axis=0), levels.max(axis=0))
    bids = [
        points[picks // len(sides)] + STEP * size * sides[picks % len(sides)],
        list(product(*(np.linspace(0, 1.5 * top, round(2000 ** (1 / slots))) for top in reach))),
        worth,
    ]
    bids = np.maximum(np.vstack(bids), 0)
    for spread in (0.1, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 0):
        wins, payments = outcomes(case, own, bids)
        utilities = worth @ wins.T - payments
        best = bids[np.unique(utilities.argmax(axis=1))]
        shape = (400 // len(best) + 1, *best.shape)
        moves = spread * reach * rng.normal(size=shape) * (rng.random(shape) < 0.6)
        bids = np.maximum(np.vstack([best, *(best + moves)]), 0)
    return utilities.max(axis=1)


def largest_loss(case, own):
    """The loss is convex in a cell, so it is largest at one of the values that span it."""
    types, bidder = case.types[own], case.domain.bidders[own]
    worth = types.values @ bidder.worth.T
    wins, payments = outcomes(case, own, types.bids)
    earned = np.einsum("ckr,cr->ck", worth, wins) - payments[:, None]
    worth, where = np.unique(worth.reshape(-1, wins.shape[1]), axis=0, return_inverse=True)
    levels, (others, chances) = thresholds(case, own), scenarios(case, own)
    size = max(worth.max(), others.max(), levels.max())
    if case.mechanism.name == "vcg":
        best = (worth[:, None] - levels).max(axis=2, initial=0) @ chances
    elif case.mechanism.name in ("first-price", "undeclared-first-price"):
        best = _best_first_price(levels, chances, worth, size)
    else:
        best = _best_found(case, own, levels, worth, size)
    return max(float((best[where.ravel()] - earned.ravel()).max()), 0.0)
