"""Making a profile piecewise constant, which is what Theorem 2 speaks about."""

from collections.abc import Sequence

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE, has_one_winner
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.expectation.scenarios import PROVISIONAL_SAMPLES, TOLERANCE_SHARE, Sampling
from cabne_pipeline.expectation.sizes import BID_STEP
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Flags, Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import Link, derived_seed
from cabne_pipeline.records.strategy import Cellwise, PiecewiseConstant, PiecewiseLinear, Strategy
from cabne_pipeline.strategies.allowed import rounded_to_allowed, with_allowed_bids
from cabne_pipeline.strategies.cells import convert, with_small_steps
from cabne_pipeline.strategies.inspection import is_truthful
from cabne_pipeline.strategies.mirroring import followers, mirrored, still_holding
from cabne_pipeline.verify.arguments import failed_assumptions
from cabne_pipeline.verify.dominance import stays_truthful
from cabne_pipeline.verify.proof.methods import why_no_proof
from cabne_pipeline.verify.sizes import grids_for, most_cells

# Sets the certificate's random stream apart from the search's, whatever the seeds.
_VERIFICATION = 1


def verification_payoffs(problem: Problem, settings: CertifySettings) -> Payoffs:
    assert settings.epsilon is not None
    sampling = Sampling(
        samples=settings.samples or PROVISIONAL_SAMPLES,
        blocks=settings.replicates,
        seed=derived_seed(settings.seed, _VERIFICATION, problem.own),
        tolerance=settings.epsilon * TOLERANCE_SHARE,
        sampler=settings.sampler,
        integration=settings.integration,
    )
    return Payoffs(problem, sampling, settings.workers)


@attrs.frozen
class Conversion:
    """Strategies that are piecewise constant already, held fixed, or truthful where that is
    dominant stay as they are. Followers copy their leaders. Each `level` doubles the cells."""

    domain: Domain
    mechanism: Mechanism
    settings: CertifySettings
    links: Sequence[Link]
    level: int = 0

    def __call__(self, profile: StrategyProfile) -> StrategyProfile:
        profile = rounded_to_allowed(self.domain, profile)
        if self.settings.proof:
            provable = self._converted(profile, prove=True)
            if why_no_proof(self.domain, self.mechanism, provable, self.settings.fixed) is None:
                return provable
        return self._converted(profile, prove=False)

    def _converted(self, profile: StrategyProfile, prove: bool) -> StrategyProfile:
        free, honest = {}, {}
        for index, bidder in enumerate(self.domain.bidders):
            strategy, truth = profile[bidder.name], bidder.truthful
            if bidder.name in self.settings.fixed or isinstance(strategy, Cellwise):
                continue
            problem = Problem(self.domain, self.mechanism, profile, index)
            if is_truthful(bidder, strategy) and stays_truthful(problem, prove):
                honest[bidder.name] = strategy if strategy == truth else truth
            else:
                free[bidder.name] = index
        profile = profile.replace(honest)
        # An estimate needs no cells, but steps take them all the same.
        if failed_assumptions(self.domain, self.mechanism, profile, self.settings):
            free = {
                name: k for name, k in free.items() if self._has_lines_between_steps(profile, k)
            }
        if not free:
            return profile
        links = still_holding((link for link in self.links if link.leader in free), profile)
        copying = followers(links)
        leaders = {
            name: with_allowed_bids(self.domain.bidders[index], self._safe(profile, index))
            for name, index in free.items()
            if name not in copying
        }
        # Trials against the new bids may refute what they suggested before.
        return self._converted(mirrored(profile, links, leaders), prove)

    def _has_lines_between_steps(self, profile: StrategyProfile, index: int) -> bool:
        bidder = self.domain.bidders[index]
        return bidder.step is not None and isinstance(profile[bidder.name], PiecewiseLinear)

    def _safe(self, profile: StrategyProfile, index: int) -> Strategy:
        """A slight overbid may cost much: a utility can be infinitely steep at a payoff of zero,
        and a partner can share it. So a cell whose centre does not overbid never does."""
        problem = Problem(self.domain, self.mechanism, profile, index)
        bidder, cells = problem.bidder, self._cells(profile, index)
        risky = not problem.linear and problem.private and self.mechanism.pricing != "other"
        if not (risky and self.domain.xor and isinstance(cells, PiecewiseConstant)):
            return cells
        sign, partition = self.domain.sign, cells.partition
        worst = (sign * bidder.worth_at(partition.vertices)).min(axis=1)
        gaining = (
            sign * (cells.bids - bidder.worth_at(partition.centres))
            <= TIE_TOLERANCE * problem.top_value
        )
        bids = np.where(gaining, sign * np.minimum(sign * cells.bids, worst), cells.bids)
        return attrs.evolve(cells, bids=bids)

    def _cells(self, profile: StrategyProfile, index: int) -> Strategy:
        problem, settings = Problem(self.domain, self.mechanism, profile, index), self.settings
        assert settings.epsilon is not None
        payoffs = verification_payoffs(problem, settings)
        bidder, strategy = problem.bidder, problem.strategy
        count = settings.cells or grids_for(payoffs, settings.epsilon).cells
        count = round(count * 2 ** (self.level / len(bidder.values)))
        even = settings.cells is not None or not self.domain.plain
        crowd = 1 if even else len(self.domain.bidders) // len(self.domain.goods)
        cells = convert(bidder, strategy, count, settings.conversion, crowd)
        chosen = settings.cells is not None or settings.conversion == "corner"
        if chosen or bidder.values[0].atoms is not None or not has_one_winner(self.domain):
            return cells
        step, most = BID_STEP * settings.epsilon / 2**self.level, most_cells(payoffs) << self.level

        def matters(first: Floats, last: Floats) -> Flags:
            """Nobody gains much by outbidding a cell that is hardly ever played."""
            masses = bidder.values[0].cdf(last) - bidder.values[0].cdf(first)
            return np.asarray(masses * problem.top_value * len(profile) > step)

        return with_small_steps(cells, strategy, step, most, payoffs.reserves.tolist(), matters)
