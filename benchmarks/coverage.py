"""How often the default margin for sampling leaves ε below a loss that is known exactly.

The first cases are built so that little but the margin lies between the two. The argument is the
number of seeds for each row.
"""

import os
import sys
from typing import NamedTuple

import loky
import numpy as np

import cabne_pipeline as cabne
from audit import dependence, exact
from audit.cases import make_case
from audit.dependence import make_dependent
from benchmarks.measuring import show

FIRST_PRICE, VCG, NEAREST = map(cabne.get_mechanism, ("first-price", "vcg", "vcg-nearest"))
# Each random auction is certified on so many seeds.
SEEDS_AN_AUCTION = 10


class Known(NamedTuple):
    """The first bidder loses `loss`, and the others are held fixed."""

    domain: cabne.Domain
    mechanism: cabne.Mechanism
    profile: dict
    loss: float
    settings: dict


def _steps(edges, bids):
    return cabne.PiecewiseConstant(cabne.Partition.grid([edges]), np.array(bids)[:, None])


def _llg(local, partner, wide):
    bundles = {"L1": ["A"], "L2": ["B"], "G": ["A", "B"]}
    priors = zip(bundles, (local, partner, wide), strict=True)
    return [cabne.Bidder(name, [bundles[name]], prior) for name, prior in priors]


def _atoms(values, weights=None):
    return cabne.prior("discrete", values=values, weights=weights)


def silent_local(_, **settings):
    domain = cabne.Domain(_llg(_atoms([1]), cabne.prior(), cabne.prior(high=2)))
    profile = {"L1": _steps([1, 1], [0]), "L2": "truthful", "G": "truthful"}
    return Known(domain, VCG, profile, 1 / 4, settings)


def silent_local_at_random(seed):
    return silent_local(seed, sampler="random", samples=256)


def truthful_local_in_the_core(_):
    domain = cabne.Domain(_llg(_atoms([1]), cabne.prior(), cabne.prior(high=2)))
    profile = {"L1": _steps([1, 1], [1]), "L2": "truthful", "G": "truthful"}
    return Known(domain, NEAREST, profile, 1 / 64, {"samples": 1024})


def rare_partner(seed):
    """Only a rare type of his partner lets his bid matter. The samples meet it a few times."""
    rare = 2.0 ** (seed % 7 - 2) / 1024
    partner, wide = _atoms([0, 2], [rare, 1 - rare]), cabne.prior("beta", a=2, b=2)
    profile = {"L1": _steps([1, 1], [0]), "L2": "truthful", "G": "truthful"}
    domain = cabne.Domain(_llg(_atoms([1]), partner, wide))
    return Known(domain, VCG, profile, rare / 2, {"samples": 1024})


def rarely_costly_bid(_):
    """The global bidder's sure win has no noise. A lower bid earns more, but rarely loses much."""
    value, rare = 1940.0, 0.0213
    local = _atoms([0, 0.9], [1 - rare, rare])
    domain = cabne.Domain(_llg(local, local, _atoms([value]))[::-1])
    profile = {"L1": "truthful", "L2": "truthful", "G": _steps([value] * 2, [1.80001])}
    loss = (value - 0.9) * (1 - rare**2) - (value - 1.80001)
    return Known(domain, FIRST_PRICE, profile, loss, {"samples": 2**15})


def random_sale(seed):
    number = seed // SEEDS_AN_AUCTION
    case = make_case(("first-price", "vcg")[number % 2], 1 + number // 2 % 2, 3, number)
    return Known(*case[:3], exact.largest_loss(case, 0), {"samples": 2 ** (8 + number % 5)})


def random_core_sale(seed):
    number = seed // SEEDS_AN_AUCTION
    case = make_case("vcg-nearest", 1 + number % 2, 2, number)
    return Known(*case[:3], exact.largest_loss(case, 0), {"samples": 1024})


def random_copula(seed):
    case = make_dependent("copula", "first-price", seed // SEEDS_AN_AUCTION)
    return Known(*case[:3], dependence.largest_loss(case, 0), {})


CASES = [
    silent_local,
    silent_local_at_random,
    truthful_local_in_the_core,
    rare_partner,
    rarely_costly_bid,
    random_sale,
    random_core_sale,
    random_copula,
]


def room_left(case, first_seed):
    """For each seed, ε less the loss, as a share of ε less the gain found. A miss is negative."""
    domain, mechanism, profile, loss, settings = case(first_seed)
    settings = settings | {"fixed": domain.names[1:], "integration": "plain"}
    shares = []
    for seed in range(first_seed, first_seed + SEEDS_AN_AUCTION):
        found = cabne.certify(domain, mechanism, profile, seed=seed, **settings)
        rounding = 2e-11 * domain.scale
        shares.append(
            (found.epsilon + rounding - loss) / (found.epsilon + rounding - found.epsilon_lower)
        )
    return shares


def main(seeds):
    rows, firsts = [], range(0, seeds, SEEDS_AN_AUCTION)
    with loky.ProcessPoolExecutor(os.cpu_count(), env={"NUMBA_NUM_THREADS": "1"}) as pool:
        for case in CASES:
            shares = np.concatenate(list(pool.map(room_left, [case] * len(firsts), firsts)))
            name = case.__name__.replace("_", " ")
            rows.append([name, len(shares), (shares < 0).sum(), f"{shares.min():.0%}"])
            print(*rows[-1], file=sys.stderr)
    show(["case", "seeds", "ε too small (0 allowed)", "least room left"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 250)
