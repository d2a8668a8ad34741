"""The all-pay auction: the best bids win, and losers pay too."""

import numpy as np

import cabne_pipeline as cabne


def outcome(domain: cabne.Domain, bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (n, bidders, width) bids to winning chances of that shape and (n, bidders) payments."""
    if not domain.xor_sale:
        raise cabne.InputError("it sells one unit of each good, by XOR bids")
    if len(domain.goods) == 1:
        highest = bids == bids.max(axis=1, keepdims=True)
        wins = highest / highest.sum(axis=1, keepdims=True)
    else:
        wins, _ = cabne.get_mechanism("first-price").outcome(domain, bids)
    return wins, bids.max(axis=2)


def prices(domain: cabne.Domain, bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What is paid on winning each bundle, and on losing. Risk-averse bidders mind which."""
    highest = bids.max(axis=2)
    return np.broadcast_to(highest[:, :, None], bids.shape), highest


def all_pay() -> cabne.Mechanism:
    """The best bids win, and everyone pays his highest bid."""
    return cabne.Mechanism("all-pay", outcome, anonymous=True, monotone=True, prices=prices)
