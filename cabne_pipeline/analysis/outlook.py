"""What one bidder can expect from any bid, when the others play a given profile."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.instruments.rule import equivalent_of
from cabne_pipeline.auctions.instruments.strategies import Translation, equivalent_profile
from cabne_pipeline.auctions.limits import check_problem
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.integrals.choice import verification_payoffs
from cabne_pipeline.expectation.method import PAIRS_AT_ONCE
from cabne_pipeline.expectation.methods.simulation import run_auctions
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.files.sources import as_profile
from cabne_pipeline.heuristics.sizes import samples_for
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.settings import CertifySettings, default_epsilon
from cabne_pipeline.records.strategy import as_rows
from cabne_pipeline.search.replies import best_bids
from cabne_pipeline.strategies.allowed import check_allowed, check_bids

_INTEGRAL = ("epsilon", "samples", "seed", "sampler", "integration", "workers")


def expected_utility(
    domain: Domain,
    mechanism: Mechanism,
    profile: Any,
    bidder: str,
    values: ArrayLike,
    bids: ArrayLike,
    **overrides: Any,
) -> Floats:
    """Computes the (n,) expected utilities of `bidder` at (n, d) values and (n, r) bids, when the
    others play `profile`.

    It integrates as a certificate does. The keywords `epsilon`, `samples`, `seed`, `sampler`,
    `integration` and `workers` mean what they mean to `certify`.
    """
    outlook = Outlook.of(domain, mechanism, profile, bidder, overrides)
    values = checked_rows("values", values, len(outlook.bidder.values))
    bids = checked_rows("bids", bids, outlook.bidder.shape[1])
    if len(values) != len(bids):
        raise InputError(f"there are {len(values)} rows of values, but {len(bids)} of bids")
    check_bids(domain, outlook.bidder, bids, lambda row: f"bids[{row}] is {bids[row].tolist()}")
    return outlook.utilities(values, bids[:, None])[:, 0] if len(values) else np.zeros(0)


def best_response(
    domain: Domain,
    mechanism: Mechanism,
    profile: Any,
    bidder: str,
    values: ArrayLike,
    **overrides: Any,
) -> Floats:
    """Searches for the (n, r) best responses of `bidder` to `profile`, at (n, d) values.

    They are not certified, but none does worse than the bidder's bid in `profile`. The keywords are
    those of `expected_utility`.
    """
    outlook = Outlook.of(domain, mechanism, profile, bidder, overrides)
    values = checked_rows("values", values, len(outlook.bidder.values))
    return outlook.best_bids(values) if len(values) else np.zeros((0, outlook.bidder.shape[1]))


def checked_rows(name: str, given: ArrayLike, width: int) -> Floats:
    """Values or bids as an (n, width) array, or an InputError that names the first bad row."""
    rows = as_rows(given, width, name)
    for row in np.flatnonzero(~((rows >= 0) & (rows <= MAX_BID)).all(axis=1)):
        raise InputError(
            f"{name}[{row}] is {rows[row].tolist()}; "
            f"{name} must be finite, not negative and at most {MAX_BID:g}"
        )
    return rows


@attrs.frozen(eq=False)
class Outlook:
    """A bidder's expectations, in the user's own values, bids and money.

    Under credits, preferences or set-asides, the `payoffs` are those of the equivalent auction.
    `forward` and `back` translate to it and from it, and the factors convert its money and utility.
    """

    payoffs: Payoffs
    forward: Translation
    back: Translation
    money_factor: float = 1.0
    utility_factor: float = 1.0

    @classmethod
    def of(
        cls, domain: Domain, mechanism: Mechanism, profile: Any, name: str, asked: dict[str, Any]
    ) -> "Outlook":
        for key in sorted(asked.keys() - set(_INTEGRAL)):
            raise InputError(f"unknown keyword {key!r}; there are {', '.join(_INTEGRAL)}")
        settings = CertifySettings(**asked)
        check_problem(domain, mechanism, settings)
        epsilon = settings.epsilon or default_epsilon(domain)
        problem = Problem(domain, mechanism, as_profile(domain, profile), domain.index(name))
        check_allowed(domain, problem.profile)
        if equivalent := equivalent_of(domain, mechanism):
            if name in equivalent.excluded:
                raise InputError(f"the set-asides shut out {name!r}, so no bid of {name!r} can win")
            played = equivalent_profile(equivalent, problem.profile)
            plain = cls.of(equivalent.domain, equivalent.mechanism, played, name, asked)
            ways = Translation.forward(equivalent, name), Translation.back(equivalent, name)
            factors = equivalent.counterparts[name].factor, equivalent.utility_factor(name)
            return cls(plain.payoffs, *ways, *factors)
        payoffs = verification_payoffs(problem, attrs.evolve(settings, epsilon=epsilon))
        same = Translation(problem.bidder, problem.bidder)
        samples = settings.samples or samples_for(payoffs, epsilon)
        return cls(payoffs.resampled(samples=samples), same, same)

    @property
    def bidder(self) -> Bidder:
        return self.forward.source

    def best_bids(self, values: Floats) -> Floats:
        """The (n, r) best bids found at (n, d) values."""
        found = best_bids(self.payoffs, self.forward.values(values))
        return self.back.bids(found)

    def utilities(self, values: Floats, bids: Floats) -> Floats:
        """The (n, c) expected utilities of (n, c, r) bids at (n, d) values."""
        utilities = self.payoffs(self.forward.values(values), self.forward.bids(bids))
        return self.utility_factor * utilities

    def profits(self, values: Floats, bids: Floats) -> Floats:
        """The (n,) expected worth won less payment, of (n, r) bids at (n, d) values."""
        profits = self._neutral(self.forward.values(values), self.forward.bids(bids)[:, None])
        return self.money_factor * profits[:, 0]

    def chances_and_payments(self, values: Floats, bids: Floats) -> tuple[Floats, Floats]:
        """The (n,) chances to win anything and the (n,) expected payments of (n, r) bids."""
        values, bids = self.forward.values(values), self.forward.bids(bids)
        if self._neutral.linear:
            table = self._neutral.table(bids)
            wins, payments = table.wins, table.payments
        else:
            wins, payments = _given_the_values(self._neutral, values, bids)
        return wins.sum(axis=1), self.money_factor * self.payoffs.problem.domain.sign * payments

    @cached_property
    def _neutral(self) -> Payoffs:
        """The payoffs that the bidder would have with a linear utility."""
        problem = self.payoffs.problem
        if problem.bidder.utility is None:
            return self.payoffs
        bidders = list(problem.domain.bidders)
        bidders[problem.own] = attrs.evolve(problem.bidder, utility=None)
        domain = attrs.evolve(problem.domain, bidders=bidders)
        return attrs.evolve(self.payoffs, problem=attrs.evolve(problem, domain=domain))


def _given_the_values(payoffs: Payoffs, values: Floats, bids: Floats) -> tuple[Floats, Floats]:
    """The chances of the awards and the signed payments, where the own values tell something about
    the others' bids. Whole auctions are run, given each row of the values."""
    opponents = payoffs.resampled(integration="plain").method.opponents
    sampling, parts = opponents.sampling, []
    size = max(PAIRS_AT_ONCE // sampling.per_block, 1)
    for start in range(0, len(values), size):
        own, made = values[start : start + size], bids[start : start + size, None]
        blocks = (
            opponents.given(k, own, opponents.points_given_values(k))
            for k in range(sampling.blocks)
        )
        wins, paid = zip(
            *(run_auctions(payoffs.problem, each, made) for each in blocks), strict=True
        )
        parts.append((np.sum(wins, axis=0)[:, 0], np.sum(paid, axis=0)[:, 0]))
    return np.concatenate([wins for wins, _ in parts]), np.concatenate([paid for _, paid in parts])
