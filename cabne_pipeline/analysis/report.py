"""What a profile means for the seller and the bidders: efficiency, revenue and incentives."""

import warnings
from collections.abc import Iterable, Mapping
from math import hypot, sqrt
from statistics import fmean
from typing import Any, TypeVar

import attrs
import numpy as np

from cabne_pipeline.analysis.ranking import MEASURES
from cabne_pipeline.analysis.tallies import Tallies, tallies
from cabne_pipeline.auctions.simulated import auction_dimensions, bids_at, states_at
from cabne_pipeline.files.sources import as_profile
from cabne_pipeline.records.certificate import Certificate, counted_bidders
from cabne_pipeline.records.display import (
    as_html,
    as_text,
    rounded_up,
    with_error,
    wording,
)
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, frozen_map, whole
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.result import Result, Status
from cabne_pipeline.records.settings import MAX_SAMPLES
from cabne_pipeline.records.state import derived_seed
from cabne_pipeline.strategies.allowed import check_allowed
from cabne_pipeline.values.samplers import Sobol

SAMPLES, SCRAMBLES = 2**17, 16
_BIDS_PER_BATCH = 2**18
_OF_A_BIDDER = ("utility", "win_probability", "payment")
# Two profiles are compared on the same auctions, which needs this many times fewer samples.
_FEWER = 4
# An ε above this share of the bidders' mean utility gets a warning.
_LARGE = 0.05
# In a large auction, ε arises at rare values. So a mean loss below this share waives the warning.
_LARGE_ON_AVERAGE = 0.01


@attrs.frozen(kw_only=True)
class BidderReport:
    """One bidder's expected figures. `utility` is value less payment unless it is non-linear.

    In a procurement the bidder receives the `payment`, and utility is payment less cost. A seller's
    payment is negative, and `win_probability` is the chance to sell. An auction from which the
    bidder stays away counts as zero.
    """

    utility: float
    utility_error: float
    win_probability: float
    win_probability_error: float
    payment: float
    payment_error: float


@attrs.frozen(kw_only=True, repr=False)
class Report:
    """The expected efficiency, revenue and incentives of a profile, each with its error.

    An error is the standard error over independently scrambled Sobol samples. For a solved result
    it also includes an estimate of how far the solver may be from the equilibrium.

    All figures are at true values. The optimal welfare and VCG's revenue are those of the open
    auction, which has no credits, preferences, set-asides or reserves, and in which all take part.

    Attributes:
        efficiency: expected welfare over expected optimal welfare; None if nothing has value.
            In a procurement, least cost over incurred cost; a failure to buy costs the price cap.
        revenue: the sum of the payments. In a `procurement` that is the `buyer_cost`.
        revenue_ratio: revenue over that of truthful bidding under VCG without a reserve; None
            if that earns nothing.
        incentives: the sum over bidders of the root mean square distance from the truthful bid.
        welfare: the expected worth won. Where there are sellers, what they give up is subtracted,
            which leaves the `gains_from_trade`. In a procurement a purchase is worth the price cap,
            less the suppliers' costs; the welfare is None if there is no cap.
        no_trade_probability: the probability that nothing is sold, or bought.
        epsilon: the certificate's ε, if the report is about a result.
        stakes: the range of the domain's values without thin tails, against which ε is measured.
        notes: warnings about the figures.
    """

    efficiency: float | None
    efficiency_error: float | None
    revenue: float
    revenue_error: float
    revenue_ratio: float | None
    revenue_ratio_error: float | None
    incentives: float
    incentives_error: float
    welfare: float | None
    welfare_error: float | None
    no_trade_probability: float
    no_trade_probability_error: float
    bidders: Mapping[str, BidderReport] = attrs.field(converter=frozen_map, repr=False)
    samples: int
    seed: int
    epsilon: float | None = None
    stakes: float = 1.0
    notes: tuple[str, ...] = ()
    procurement: bool = False
    has_sellers: bool = False

    @property
    def gains_from_trade(self) -> float | None:
        """The expected gain of buyers and sellers together; None in an auction without sellers."""
        return self.welfare if self.has_sellers else None

    @property
    def buyer_cost(self) -> float | None:
        """The buyer's expected total payment in a procurement, and None in a sale."""
        return self.revenue if self.procurement else None

    def shown(self, name: str, bidder: str | None = None) -> str:
        """A figure, of the auction or of a bidder, to the digits that its error supports."""
        record = self if bidder is None else self.bidders[bidder]
        return with_error(getattr(record, name), getattr(record, f"{name}_error"))

    @property
    def caption(self) -> str:
        sampling = f"± is one standard error over {self.samples:,} auctions"
        if self.epsilon is None:
            return f"{sampling}: it covers sampling only."
        return f"{sampling}, together with how far the solver may be from the equilibrium."

    def to_rows(self) -> list[dict[str, Any]]:
        """A row for each figure, for `pandas.DataFrame`. Auction-wide figures have no bidder."""
        total = "buyer_cost" if self.procurement else "revenue"
        records: dict[str | None, object] = dict([(None, self), *self.bidders.items()])
        return [
            {
                "bidder": bidder,
                "measure": key.replace("revenue", total),
                "value": getattr(record, key),
                "error": getattr(record, f"{key}_error"),
            }
            for bidder, record in records.items()
            for key in (MEASURES if bidder is None else _OF_A_BIDDER)
        ]

    @property
    def titles(self) -> dict[str, str]:
        """What each figure of the whole auction is called in output."""
        says = wording(self.procurement)
        gains = {"welfare": "gains from trade"} if self.has_sellers else {}
        return says.measures | says.trade | gains

    def _measures(self) -> list[tuple[str, str]]:
        return [(title, self.shown(key)) for key, title in self.titles.items()]

    def _bidder_table(self) -> tuple[list[str], list[list[str]]]:
        payment = "is paid" if self.procurement else "payment"
        header = ["bidder", "utility", "chance to win", payment]
        return header, [[n, *(self.shown(key, n) for key in _OF_A_BIDDER)] for n in self.bidders]

    def _rows(self) -> list[tuple[str, str]]:
        return [*self._measures(), *(("note", each) for each in (self.caption, *self.notes))]

    def __repr__(self) -> str:
        return as_text("Report", self._rows())

    def _repr_html_(self) -> str:
        header, rows = self._bidder_table()
        return as_html("Report", self._rows()) + as_html("Bidders", rows, header)


Figures = TypeVar("Figures", Report, BidderReport)


def report(
    source: Result | Domain,
    mechanism: Mechanism | None = None,
    profile: Any = None,
    *,
    samples: int = SAMPLES,
    seed: int = 0,
) -> Report:
    """Computes the expected efficiency, revenue and incentives of a result, or of any `profile`.

    `samples` auctions are run in all. The same `seed` gives every rule the same values, so that
    differences between rules are more exact than their standard errors suggest. It warns if ε is
    over 5% of the bidders' mean expected utility.

    Example:
        >>> import cabne_pipeline as cabne
        >>> auction = cabne.get_domain("single-item", bidders=3), cabne.get_mechanism("vcg")
        >>> round(cabne.report(*auction, "truthful").revenue, 2)
        0.5
    """
    figures = quiet_report(source, mechanism, profile, samples, seed)
    for note in figures.notes:
        warnings.warn(note, stacklevel=2)
    return figures


def quiet_report(
    source: Result | Domain,
    mechanism: Mechanism | None = None,
    profile: Any = None,
    samples: int = SAMPLES,
    seed: int = 0,
) -> Report:
    """Computes `report` without issuing warnings, for callers that show the notes themselves."""
    samples = whole("samples", samples, SCRAMBLES, MAX_SAMPLES)
    seed = whole("seed", seed, 0, 2**63 - 1)
    if isinstance(source, Result) and mechanism is None and profile is None:
        return _of_a_result(source, samples, seed)
    if isinstance(source, Domain) and isinstance(mechanism, Mechanism) and profile is not None:
        profile = as_profile(source, profile)
        check_allowed(source, profile)
        return _of_a_profile(source, mechanism, profile, samples, seed)
    raise InputError("report takes a result, or a domain, a mechanism and a profile")


def _of_a_result(result: Result, samples: int, seed: int) -> Report:
    """Reports on a result, and widens each error by an estimate of the solver's error.

    That estimate is the most by which a figure differs from its values in the search's last rounds.
    A search can also stall short of the equilibrium, so every bid is taken to be off by at least
    the loss. That is the mean of ε and of the gain exhibited, since noise may hide all of the
    gain. If the search kept no rounds or did not converge, the loss's square root is used; in a
    large auction, that of the mean loss.
    """

    def of(profile: StrategyProfile, samples: int) -> Report:
        return _of_a_profile(result.domain, result.mechanism, profile, samples, seed)

    figures, fewer = of(result.profile, samples), max(samples // _FEWER, SCRAMBLES)
    epsilon = result.certificate.epsilon
    loss = (max(result.certificate.epsilon_lower, 0.0) + epsilon) / 2
    # Utility is flat at a best response, so a bid may be off by about the loss's square root.
    unguided = not result.recent or result.status is not Status.CONVERGED
    off = sqrt(loss * figures.stakes) / 2
    if result.certificate.relative_loss is not None:
        # In a large auction the largest loss lies at values that hardly ever occur.
        mean_loss = max(each.mean_loss for each in counted_bidders(result.certificate.bidders))
        off = sqrt(mean_loss * figures.stakes)
    distances = [_if_bids_are_off(figures, off if unguided else loss)]
    if result.recent:
        final = _by_name(of(result.profile, fewer))
        rounds = (_by_name(of(result.profile.replace(each), fewer)) for each in result.recent)
        distances += [
            {key: abs(each[key] - final[key]) for key in each.keys() & final} for each in rounds
        ]

    def widened(record: Figures, bidder: str | None, names: Iterable[str]) -> Figures:
        errors: dict[str, Any] = {}
        for name in (name for name in names if getattr(record, name) is not None):
            distance = max(each.get((bidder, name), 0.0) for each in distances)
            errors[f"{name}_error"] = hypot(getattr(record, f"{name}_error"), distance)
        return attrs.evolve(record, **errors)

    utility = fmean(each.utility for each in figures.bidders.values())
    return attrs.evolve(
        widened(figures, None, MEASURES),
        bidders={name: widened(own, name, _OF_A_BIDDER) for name, own in figures.bidders.items()},
        epsilon=epsilon,
        notes=_warnings(result.certificate, utility, figures.stakes) + figures.notes,
    )


def _by_name(figures: Report) -> dict[tuple[str | None, str], float]:
    """A report's figures, keyed by bidder and measure. The bidder is None for the auction's."""
    found = {(None, name): getattr(figures, name) for name in MEASURES}
    own = {(n, key): getattr(b, key) for n, b in figures.bidders.items() for key in _OF_A_BIDDER}
    return {key: value for key, value in (*found.items(), *own.items()) if value is not None}


def _if_bids_are_off(figures: Report, bid: float) -> dict[tuple[str | None, str], float]:
    """Roughly how far the figures move if every bid moves by this amount."""
    share = bid / figures.stakes
    chances = {name: own.win_probability for name, own in figures.bidders.items()}
    revenue = bid * sum(chances.values())
    ratio_per_revenue = abs((figures.revenue_ratio or 0) / (figures.revenue or 1))
    distances: dict[tuple[str | None, str], float] = {
        (None, "efficiency"): share,
        (None, "revenue"): revenue,
        (None, "revenue_ratio"): revenue * ratio_per_revenue,
        (None, "incentives"): bid * len(chances),
        (None, "welfare"): share * abs(figures.welfare or 0),
        (None, "no_trade_probability"): share * figures.no_trade_probability,
    }
    for name, chance in chances.items():
        distances |= {(name, "utility"): bid * chance, (name, "payment"): bid * chance}
        distances[name, "win_probability"] = share * chance
    return distances


def _of_a_profile(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, samples: int, seed: int
) -> Report:
    count = samples // SCRAMBLES
    # The leading key keeps these streams apart from those of a search with the same seed.
    seeds = [derived_seed(2**32, seed, scramble) for scramble in range(SCRAMBLES)]
    scrambles = [_means(domain, mechanism, profile, count, each) for each in seeds]
    means = Tallies(*np.stack(scrambles, axis=1))

    revenue = means.payment.sum(axis=1)
    vcg_revenue, best_welfare = means.vcg_payment.sum(axis=1), means.best_welfare.sum(axis=1)
    if vcg_revenue.mean() < 1e-12 * best_welfare.mean():  # Nobody competes; this is rounding.
        vcg_revenue[:] = 0
    distances = np.sqrt(means.squared_distance.mean(axis=0))
    # The delta method: a change d in a mean m changes its square root by about d / (2√m).
    slopes = np.divide(0.5, distances, out=np.zeros_like(distances), where=distances > 0)
    welfare = means.welfare.sum(axis=1)
    with np.errstate(invalid="ignore"):
        surplus = domain.price_cap - welfare if domain.procurement else welfare
    return Report(
        **_ratio("efficiency", *(welfare, best_welfare)[:: int(domain.sign)]),
        **_mean("revenue", revenue),
        **_ratio("revenue_ratio", revenue, vcg_revenue),
        incentives=float(distances.sum()),
        incentives_error=_standard_error(means.squared_distance @ slopes),
        **_mean("welfare", surplus),
        **_mean("no_trade_probability", means.no_trade.sum(axis=1)),
        bidders={
            name: BidderReport(
                **_mean("utility", means.utility[:, index]),
                **_mean("win_probability", means.win_probability[:, index]),
                **_mean("payment", means.payment[:, index]),
            )
            for index, name in enumerate(domain.names)
        },
        samples=count * SCRAMBLES,
        seed=seed,
        stakes=domain.stakes,
        notes=_domain_notes(domain, means),
        procurement=domain.procurement,
        has_sellers=domain.has_sellers,
    )


def _domain_notes(domain: Domain, means: Tallies) -> tuple[str, ...]:
    notes = []
    if np.isnan(means.best_welfare).any():
        notes.append("the allocations are too many to list, so the efficient one is not known")
    if domain.procurement and (unbought := means.no_trade.sum(axis=1).mean()) > 1e-9:
        notes.append(
            f"nothing is bought with probability {unbought:.2g}; the buyer's cost counts that as "
            f"0, and efficiency as the cap of {domain.price_cap:g}"
        )
    return tuple(notes)


def _warnings(certificate: Certificate, utility: float, stakes: float) -> tuple[str, ...]:
    epsilon, mean_loss = certificate.epsilon, certificate.relative_loss
    if mean_loss is not None and mean_loss <= _LARGE_ON_AVERAGE:
        return ()
    if epsilon <= max(_LARGE * abs(utility), 1e-9 * stakes):
        return ()
    return (
        f"ε = {rounded_up(epsilon)} is large against the bidders' mean expected utility of "
        f"{utility:.2g}, so these figures may be far from an equilibrium's; solve to a smaller ε",
    )


def _standard_error(replicates: Floats) -> float:
    return float(replicates.std(ddof=1) / np.sqrt(len(replicates)))


def _mean(name: str, replicates: Floats) -> dict[str, Any]:
    if not np.isfinite(replicates).all():
        return {name: None, f"{name}_error": None}
    return {name: float(replicates.mean()), f"{name}_error": _standard_error(replicates)}


def _ratio(name: str, above: Floats, below: Floats) -> dict[str, Any]:
    """A ratio of means. Both come from the same auctions, so most of their noise cancels."""
    if not (0 < below.mean() < np.inf and np.isfinite(above).all()):
        return {name: None, f"{name}_error": None}
    ratio = float(above.mean() / below.mean())
    return {name: ratio, f"{name}_error": _standard_error((above - ratio * below) / below.mean())}


def _means(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, count: int, seed: int
) -> Floats:
    """The means of the fields of `Tallies` over one scrambled Sobol sample of `count` auctions."""
    points = Sobol()(count, auction_dimensions(domain, profile.mixed), seed)
    size, sums = max(1, _BIDS_PER_BATCH // (len(domain.bidders) * domain.width)), []
    for batch in np.split(points, range(size, count, size)):
        states = states_at(domain, batch)
        sums.append(tallies(domain, mechanism, bids_at(domain, profile, states, batch), states))
    return np.asarray(np.sum(sums, axis=0) / count)
