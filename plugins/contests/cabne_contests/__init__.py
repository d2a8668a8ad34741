"""Contests: a bid is an effort, which everyone pays."""

import numpy as np

import cabne_pipeline as cabne


def contest(bidders: int = 3, prizes: str | list[float] = "1:0.5") -> cabne.Domain:
    """Ranked prizes, each worth a multiple of a uniform value."""
    sizes = prizes if isinstance(prizes, list | tuple) else str(prizes).split(":")
    bundles, worth = [[f"prize {k + 1}"] for k in range(len(sizes))], [f"{w} * v" for w in sizes]
    options = {"worth": worth, "bids": {"the prizes": worth[0]}}
    alike = [cabne.Bidder(f"B{k + 1}", bundles, cabne.prior(), **options) for k in range(bidders)]
    return cabne.Domain(alike, name=f"contest:bidders={bidders},prizes={':'.join(map(str, sizes))}")


def _efforts(domain: cabne.Domain, bids: np.ndarray) -> np.ndarray:
    if domain.procurement or domain.width > 1 or len({b.bundles for b in domain.bidders}) > 1:
        raise cabne.InputError("a contest needs one bid from each bidder, for the same prizes")
    return bids[:, :, 0]


def _ranked(domain: cabne.Domain, bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    efforts = _efforts(domain, bids)
    return cabne.rank_chances(efforts, len(domain.bidders[0].bundles)), efforts


def _prices(domain: cabne.Domain, bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The effort is spent whichever prize is won, and also if none is."""
    return np.repeat(bids, domain.most_awards, axis=2), bids[:, :, 0]


def _others(domain: cabne.Domain, bidder: int, bids: np.ndarray) -> np.ndarray:
    ranked = np.sort(np.delete(bids[:, :, 0], bidder, axis=1))
    return ranked[:, None, -len(domain.bidders[0].bundles) :]


def prizes() -> cabne.Mechanism:
    """The highest effort takes the first prize, the next the second, and so on."""
    claims = {"anonymous": True, "monotone": True, "prices": _prices, "breakpoints": _others}
    return cabne.Mechanism("prizes", _ranked, **claims)


def tullock(exponent: float = 1.0) -> cabne.Mechanism:
    """One prize, with chances in the ratio of effort^exponent."""
    if not exponent > 0:
        raise cabne.InputError(f"exponent must be greater than 0, not {exponent}")

    def outcome(domain: cabne.Domain, bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        efforts = _efforts(domain, bids)
        if domain.most_awards > 1:
            raise cabne.InputError("a Tullock contest has one prize")
        top = efforts.max(axis=1, keepdims=True)
        odds = np.divide(efforts, top, out=np.ones_like(efforts), where=top > 0) ** exponent
        return (odds / odds.sum(axis=1, keepdims=True))[:, :, None], efforts

    return cabne.Mechanism("tullock", outcome, anonymous=True, monotone=True, prices=_prices)
