"""What every mechanism must do, whatever it declares."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
from scipy.optimize import linprog

from cabne_pipeline import registry
from cabne_pipeline.auctions import domains
from cabne_pipeline.auctions.claims.trial import Trial, allocations_of
from cabne_pipeline.auctions.formats.listed import Listed
from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, PluginError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.testing.claims import findings_on_claims
from cabne_pipeline.testing.report import Finding, finding

_LOTTERIES = 12


def check_mechanism(mechanism: Mechanism, domain: Domain | None) -> tuple[Finding, ...]:
    """Checks that a rule's outcomes are feasible and repeatable, and that its claims hold up."""
    trials, refusal = _accepted(mechanism, _xor_sales() if domain is None else [domain])
    # A rule written only for XOR sales need not refuse other formats, so it is not tried on them.
    general = (
        mechanism.breakpoints
        or mechanism.dominant
        or isinstance(mechanism.outcome, Engine | Listed)
    )
    if domain is None and (general or not trials):
        trials += _accepted(mechanism, _other_formats(mechanism))[0]
    if not trials:
        return (Finding("outcome", False, f"no domain could be tried; name one. {refusal}"),)
    tried = "; ".join(map(str, trials))
    sound = finding("outcome", f"right shapes, finite and feasible on {tried}", _unsound, trials)
    if not sound.passed:
        return (sound,)
    return (
        sound,
        finding("lotteries", "chances are those of feasible allocations", _no_lottery, trials),
        finding("determinism", "the same again, also from two threads", _unrepeatable, trials),
        finding("batches", "an auction ignores the others in its batch", _entangled, trials),
        *findings_on_claims(mechanism, trials),
    )


def _xor_sales() -> list[Domain]:
    single = [domains.single_item(3, high=100), domains.single_item(1)]
    return [domains.llg(), domains.llg(all_bundles=True), domains.llllgg(), *single]


def _other_formats(mechanism: Mechanism) -> Iterator[Domain]:
    """Domains that are not XOR sales: built-in ones, then any domain of the rule's own package."""
    yield from (domains.procurement(3), domains.split_award(3), domains.multi_unit(3, 3, 2))
    yield from (domains.synergy(globals=2), domains.bilateral_trade(2, 2))
    package = registry.package_of("mechanisms", mechanism.name)
    for name in registry.names("domains") if package != registry.OWN_PACKAGE else ():
        if registry.package_of("domains", name) == package:
            with suppress(InputError):  # It may need parameters.
                yield registry.build("domains", name)


def _accepted(mechanism: Mechanism, offered: Iterable[Domain]) -> tuple[list[Trial], str]:
    """Trials on the domains that the rule does not decline, and its last reason to decline."""
    trials, refusal = [], ""
    for each in offered:
        trial = Trial(mechanism, each)
        try:
            trial.run(trial.bids[:1])
        except PluginError:
            pass  # The first finding reports it.
        except InputError as error:
            refusal = registry.one_line(error)
            continue
        trials.append(trial)
    return trials, refusal


def _unsound(trial: Trial) -> None:
    """Runs one auction and a whole batch. The guard around the rule raises on a faulty outcome."""
    for bids in (trial.bids[:1], trial.bids):
        trial.run(bids)


def _no_lottery(trial: Trial) -> str | None:
    """Tests that winning probabilities come from a lottery over feasible allocations. They can
    respect each good's supply and still be impossible, as with a half each for AB, BC and CA."""
    if not trial.enumerable or trial.domain.procurement:  # A buyer may take any bundles.
        return None
    options, wins = allocations_of(trial.domain).T, trial.outcome[0]
    awards = np.arange(1, trial.domain.most_awards + 1)[:, None]
    taken = (options[:, None] == awards).reshape(wins[0].size, -1)
    mixed = np.flatnonzero(((wins > 0) & (wins < 1)).any(axis=(1, 2)))
    distinct = np.unique(wins[mixed], axis=0, return_index=True)[1]
    for row in mixed[distinct[:: max(1, len(distinct) // _LOTTERIES)]]:
        total = linprog(np.ones(taken.shape[1]), -1.0 * taken, -wins[row].ravel()).fun
        if total is None or total > 1 + 1e-5:
            return f"no lottery gives wins {wins[row].tolist()}, at bids {trial.bids[row].tolist()}"
    return None


def _unrepeatable(trial: Trial) -> str | None:
    first = trial.outcome
    with ThreadPoolExecutor(2) as threads:
        runs = list(threads.map(trial.run, [trial.bids, trial.bids[::-1]] * 2))
    return trial.difference(runs[0], first) or trial.difference(runs[2], first)


def _entangled(trial: Trial) -> str | None:
    order = np.random.default_rng(0).permutation(len(trial.bids))
    runs = [trial.run(trial.bids[part]) for part in np.split(order, [1, 3, len(order) // 2])]
    wins, payments = (np.concatenate(parts)[np.argsort(order)] for parts in zip(*runs, strict=True))
    return trial.difference((wins, payments), trial.outcome)
