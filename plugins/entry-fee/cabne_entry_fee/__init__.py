"""A first-price auction in which taking part costs a fee."""

import numpy as np

import cabne_pipeline as cabne


def entry_fee(fee: float = 0.1, reserve: float = 0.0) -> cabne.Mechanism:
    """First price; every bid above zero that meets the reserve also pays the fee."""
    if not 0 <= fee < np.inf:
        raise cabne.InputError(f"fee must be at least 0, not {fee}")

    def prices(domain: cabne.Domain, bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fees = fee * ((bids > 0) & (bids >= reserve))
        return bids + fees, fees[:, :, 0]

    def outcome(domain: cabne.Domain, bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if domain.procurement or sum(domain.stock.values()) > 1 or domain.most_awards > 1:
            raise cabne.InputError("it sells one item")
        enters = (bids > 0) & (bids >= reserve)
        wins = enters * cabne.rank_chances(bids[:, :, 0], 1)
        return wins, (wins * bids + fee * enters)[:, :, 0]

    def breakpoints(domain: cabne.Domain, bidder: int, bids: np.ndarray) -> np.ndarray:
        highest = np.delete(bids, bidder, axis=1).max(axis=1, initial=reserve)
        return np.stack([np.full_like(highest, reserve), highest], axis=2)

    claims = {"anonymous": True, "monotone": True, "prices": prices, "breakpoints": breakpoints}
    return cabne.Mechanism("entry-fee", outcome, reserve=reserve, **claims)
