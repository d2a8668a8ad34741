"""A local's loss in the paper's LLG settings, without samples or any code of the certificate."""

import numpy as np

BIDS, RIVAL_TOP = np.linspace(0, 1.25, 4001), 2


def payment(rule, own, other, rival):
    """Of the local who bids `own`, where the locals beat the global bid."""
    least, most = np.maximum(rival - other, 0), np.minimum(rival, own)
    match rule:
        case "vcg-nearest":
            return (least + most) / 2
        case "nearest-bid":
            return np.clip((rival + own - other) / 2, least, most)
        case "proxy":
            return np.clip(rival / 2, least, most)
        case "proportional":
            return rival * own / np.maximum(own + other, 1e-300)


def against(rule, own, other):
    """The chance to win and the expected payment. Between its bends, a payment is linear in the
    global bid, so midpoints integrate it exactly."""
    own, other = np.broadcast_arrays(own, other)
    top = np.minimum(own + other, RIVAL_TOP)
    bends = [0 * top, abs(own - other), own, other, 2 * own, 2 * other, top]
    bends = np.sort(np.minimum(bends, top), axis=0)
    paid = np.diff(bends, axis=0) * payment(rule, own, other, (bends[1:] + bends[:-1]) / 2)
    return top / RIVAL_TOP, paid.sum(axis=0) / RIVAL_TOP


def local_loss(profile, rule, alpha, gamma):
    """L2's largest gain by one of `BIDS`, where both locals play the same cells.

    In a cell the gain is convex in the value, so it is largest at an end.
    """
    cells = profile["L2"]
    assert np.array_equal(cells.bids, profile["L1"].bids)
    low, high, played = cells.partition.lower[:, 0], cells.partition.upper[:, 0], cells.bids[:, 0]
    bids, masses = np.concatenate([played, BIDS]), high**alpha - low**alpha
    each = np.stack([against(rule, bids, other) for other in played], axis=1)
    # With the chance gamma, the other local has his value, and so the bid of his cell.
    wins, paid = (1 - gamma) * (masses @ each)[:, None] + gamma * each
    utilities = np.stack([low, high])[:, :, None] * wins - paid
    return (utilities.max(axis=2) - utilities.diagonal(axis1=1, axis2=2)).max()
