"""Position auctions: one bid for a click, and positions in the order of the bids."""

from functools import partial

import numpy as np

import cabne_pipeline as cabne


def positions(bidders: int = 3, rates: str | list[float] = "1:0.5") -> cabne.Domain:
    """Positions that are each worth their click rate times a uniform value."""
    listed = rates if isinstance(rates, list | tuple) else str(rates).split(":")
    bundles = [[f"position {k + 1}"] for k in range(len(listed))]
    options = {"worth": [f"{rate} * v" for rate in listed], "bids": {"a click": "v"}}
    alike = [cabne.Bidder(f"B{k + 1}", bundles, cabne.prior(), **options) for k in range(bidders)]
    return cabne.Domain(
        alike, name=f"positions:bidders={bidders},rates={':'.join(map(str, listed))}"
    )


def _prices(shift: int, domain: cabne.Domain, bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A click in position k costs the bid of rank k + `shift`."""
    if domain.procurement or domain.width > 1 or len({b.bundles for b in domain.bidders}) > 1:
        raise cabne.InputError("it needs one bid from each bidder, for the same positions")
    count, rates = domain.most_awards, np.array([each.worth[:, 0] for each in domain.bidders])
    if (rates < 0).any():
        raise cabne.InputError("a position's worth must not fall as the value of a click rises")
    ranked = np.sort(np.pad(bids[:, :, 0], ((0, 0), (count, 0))))[:, ::-1]
    return rates * ranked[:, None, shift : shift + count], np.zeros(bids.shape[:2])


def _outcome(shift: int, domain: cabne.Domain, bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    prices, _ = _prices(shift, domain, bids)
    wins = cabne.rank_chances(bids[:, :, 0], domain.most_awards)
    return wins, np.einsum("nbk,nbk->nb", wins, prices)


def _others(domain: cabne.Domain, bidder: int, bids: np.ndarray) -> np.ndarray:
    return np.sort(np.delete(bids[:, :, 0], bidder, axis=1))[:, None, -domain.most_awards :]


def _rule(name: str, shift: int) -> cabne.Mechanism:
    claims = {"anonymous": True, "prices": partial(_prices, shift), "breakpoints": _others}
    return cabne.Mechanism(name, partial(_outcome, shift), **claims)


def gsp() -> cabne.Mechanism:
    """The generalised second price: each click costs the next bid down."""
    return _rule("gsp", 1)


def gfp() -> cabne.Mechanism:
    """The generalised first price: each click costs the own bid."""
    return _rule("gfp", 0)
