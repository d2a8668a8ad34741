"""Rules that the solver knows only as plug-ins. Each takes a reserve and a unit of value."""

import numpy as np

import cabne_pipeline as cabne


def halfway(reserve, unit):
    """Monotone, and says so."""
    return cabne.payment_rule(
        "halfway", lambda won: (won.vcg + won.bids) / 2, reserve=reserve, monotone=True
    )


def undeclared_first_price(reserve, unit):
    return cabne.payment_rule("undeclared-first-price", lambda won: won.bids, reserve=reserve)


def minimum_price(reserve, unit):
    """Truth is dominant in all but the cheapest auctions."""
    return cabne.payment_rule(
        "minimum-price", lambda won: np.maximum(won.vcg, unit / 20), reserve=reserve
    )


def fee(reserve, unit):
    """Anonymous but for the second bidder's small fee."""
    return cabne.payment_rule(
        "fee", lambda won: won.bids + unit / 50 * (won.bidders == 1), reserve=reserve, monotone=True
    )


def all_pay(reserve, unit):
    """Not efficient in the library's sense, since losers pay."""
    first_price = cabne.get_mechanism("first-price", reserve=reserve)

    def outcome(domain, bids):
        return first_price.outcome(domain, bids)[0], bids.max(axis=2)

    return cabne.Mechanism("all-pay", outcome, reserve=reserve, anonymous=True, monotone=True)


def rebate(reserve, unit):
    """Units paid as bid, less a refund that grows with each bid up to the highest opposing one."""
    paid_as_bid = cabne.get_mechanism("discriminatory", reserve=reserve)

    def outcome(domain, bids):
        wins, payments = paid_as_bid.outcome(domain, bids)
        for own in range(bids.shape[1]):
            highest = np.delete(bids, own, axis=1).max(axis=(1, 2))
            payments[:, own] -= 0.7 * np.minimum(bids[:, own], highest[:, None]).sum(axis=1)
        return wins, payments

    def breakpoints(domain, bidder, bids):
        others = np.delete(bids, bidder, axis=1).reshape(len(bids), 1, -1)
        return np.pad(others, ((0, 0), (0, 0), (0, 1)), constant_values=reserve)

    return cabne.Mechanism("rebate", outcome, reserve=reserve, breakpoints=breakpoints)


PLUGINS = {
    build.__name__: build
    for build in (halfway, undeclared_first_price, minimum_price, fee, all_pay)
}
