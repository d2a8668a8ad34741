"""The k-double auction, in which buyers and sellers each trade one unit of one good."""

import attrs
import numpy as np

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Flags, Floats


@attrs.frozen
class DoubleAuction:
    """With m sellers, the m highest of all bids and asks end up with the units.

    A buyer comes before a seller who asks the same amount, and other ties are drawn by lot. The
    price is k times the lowest of those m amounts, plus 1 − k times the next one. So one buyer and
    one seller trade if bid ≥ ask, at k·bid + (1 − k)·ask.
    """

    k: float

    def __call__(self, domain: Domain, bids: Floats) -> tuple[Floats, Floats]:
        sells, amounts = _sellers(domain), bids[..., 0].T
        holds = np.zeros(amounts.shape)
        for index, own in enumerate(amounts):
            level = amounts == own
            ahead = (amounts > own).sum(axis=0) + sells[index] * level[~sells].sum(axis=0)
            tied = level[sells == sells[index]].sum(axis=0)
            holds[index] = np.clip((sells.sum() - ahead) / tied, 0, 1)
        return holds.T[..., None], (holds.T - sells) * self._price(domain, bids)

    def prices(self, domain: Domain, bids: Floats) -> tuple[Floats, Floats]:
        """What each bidder pays on ending with a unit, and on ending without one; see `Prices`."""
        sells, price = _sellers(domain), self._price(domain, bids)
        return (price * ~sells)[..., None], -price * sells

    def breakpoints(self, domain: Domain, bidder: int, bids: Floats) -> Floats:
        """The others' bids and asks that lie next to the price. Only on passing one of these does
        the bidder start or stop trading, or setting the price."""
        first = max(int(_sellers(domain).sum()) - 2, 0)
        others = np.sort(np.delete(bids[..., 0], bidder, axis=1), axis=1)[:, ::-1]
        return others[:, None, first : first + 3]

    def dominant(self, domain: Domain, bidder: int) -> bool:
        """Whether the bidder's own amount can never set the price at which the bidder trades."""
        own = domain.bidders[bidder]
        return self.k == own.seller and own.bids_add_up(np.ones((1, 1)))

    def _price(self, domain: Domain, bids: Floats) -> Floats:
        units = int(_sellers(domain).sum())
        around = np.sort(bids[..., 0], axis=1)[:, -units - 1 :][:, :2]
        return np.asarray(around @ [[1 - self.k], [self.k]])


def _sellers(domain: Domain) -> Flags:
    sells = np.array([bidder.seller for bidder in domain.bidders])
    single = all(len(b.awards) == len(b.awards[0]) == b.shape[1] == 1 for b in domain.bidders)
    if not (single and list(domain.stock.values()) == [sells.sum()] and not sells.all()):
        raise InputError(
            "the rule needs buyers and sellers who each want or own one unit of one good, and as "
            f"many units as there are sellers; {domain.name!r} is not like that"
        )
    return sells
