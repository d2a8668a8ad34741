"""The greedy auction of Lehmann, O'Callaghan and Shoham (Journal of the ACM, 2002)."""

from functools import partial

import numpy as np

import cabne_pipeline as cabne


def _clashes(domain: cabne.Domain) -> tuple[np.ndarray, np.ndarray]:
    """For all bids in one row: how many goods each is on, and which pairs exclude each other."""
    wanted = np.zeros((len(domain.bidders), domain.width, len(domain.goods)))
    for index, bidder in enumerate(domain.bidders):
        for slot, bundle in enumerate(bidder.awards):
            wanted[index, slot] = np.isin(domain.goods, bundle)
    wanted = wanted.reshape(-1, len(domain.goods))
    owner = np.arange(len(wanted)) // domain.width
    return wanted.sum(axis=1), (wanted @ wanted.T > 0) | (owner == owner[:, None])


def _accept(
    scores: np.ndarray, order: np.ndarray, clashes: np.ndarray, entered: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which of the `entered` bids win, and for every bid the best winning score against it."""
    rows = np.arange(len(scores))
    won, blocked = np.zeros(scores.shape, bool), np.zeros(scores.shape, bool)
    to_beat = np.zeros(scores.shape)
    for bid in order.T:
        won[rows, bid] = taken = entered[bid] & ~blocked[rows, bid]
        newly = clashes[bid] & taken[:, None] & ~blocked
        to_beat += newly * scores[rows, bid, None]
        blocked |= newly
    return won, to_beat


def _outcome(
    exponent: float, payment: str, domain: cabne.Domain, bids: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if not domain.xor_sale:
        raise cabne.InputError("it sells one unit of each good, by XOR bids")
    sizes, clashes = _clashes(domain)
    prices, norms = bids.reshape(len(bids), -1).copy(), np.maximum(sizes, 1) ** exponent
    scores = prices / norms
    order = np.argsort(-scores, axis=1, kind="stable")
    won, _ = _accept(scores, order, clashes, sizes > 0)
    if payment == "critical":
        for bidder in range(len(domain.bidders)):
            own = np.arange(len(sizes)) // domain.width == bidder
            _, to_beat = _accept(scores, order, clashes, (sizes > 0) & ~own)
            prices[:, own] = (to_beat * norms)[:, own]
    return won.reshape(bids.shape) * 1.0, (won * prices).reshape(bids.shape).sum(axis=2)


def _prices(
    exponent: float, payment: str, domain: cabne.Domain, bids: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """No lots are drawn, so a winner's payment is certain, and a loser pays nothing."""
    wins, payments = _outcome(exponent, payment, domain, bids)
    return wins * payments[:, :, None], np.zeros(payments.shape)


def greedy(exponent: float = 0.5, payment: str = "critical") -> cabne.Mechanism:
    """Bids are accepted in order of bid / size^exponent, as long as they fit."""
    if not isinstance(exponent, int | float) or not 0 <= exponent <= 1:
        raise cabne.InputError(f"exponent must be a number from 0 to 1, not {exponent!r}")
    if payment not in ("critical", "bid"):
        raise cabne.InputError(f"payment must be critical or bid, not {payment!r}")
    return cabne.Mechanism(
        "greedy",
        partial(_outcome, exponent, payment),
        parameters={"exponent": exponent, "payment": payment},
        monotone=True,
        prices=partial(_prices, exponent, payment),
    )
