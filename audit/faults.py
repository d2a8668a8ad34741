"""Deliberate faults in the certificate's code, each with tests that must catch it."""

from typing import NamedTuple

from audit import dependence_faults, format_faults


class Fault(NamedTuple):
    """The text `right` of a module of the package becomes `wrong`."""

    name: str
    module: str
    right: str
    wrong: str
    tests: str


AUDIT = "property_tests/test_audit.py::test_enclosures_meet_the_exact_loss"
CERTIFICATE = "tests/verify/test_certificate.py"
ENCLOSURES = "tests/verify/test_enclosures.py"
HINTS = "tests/verify/test_hints.py"
LOTTERIES = "tests/verify/test_lotteries.py"
NEAR_TIES = "tests/verify/test_near_ties.py"
SAMPLING = "tests/verify/test_sampling.py"
SEARCHES = "tests/verify/test_searches.py"
STRIPS = "tests/verify/test_strips.py"
SUPPLIED = "tests/verify/test_supplied.py"
TIES = "tests/verify/test_ties.py"
MIXED = "tests/verify/test_mixed.py"
PRIORS = "tests/test_priors.py"
CONVEXITY = "property_tests/test_theorems.py::test_lemma_2_the_best_response_utility_is_convex"

_ROWS = [
    # Theorem 2
    (
        "no upper vertices",
        "strategies/cells.py",
        "np.where(is_upper, last[:, None], first[:, None])",
        "np.where(is_upper, first[:, None], first[:, None])",
        AUDIT,
    ),
    (
        "the best of the cells that meet",
        "verify/deviations.py",
        "np.minimum.at(least, point_of, earned)",
        "least[point_of[np.argsort(earned)]] = np.sort(earned)",
        AUDIT,
    ),
    (
        "a table of random numbers",
        "expectation/payoffs.py",
        "wins.sum(axis=0),",
        "np.random.default_rng(0).random(bids.shape),",
        CONVEXITY,
    ),
    (
        "converged by the loss exhibited",
        "stages/converge_check.py",
        "if certificate.epsilon <= state.target and not cramped:",
        "if certificate.epsilon_lower <= state.target and not cramped:",
        ENCLOSURES,
    ),
    (
        "a cell misses the mass of its last float",
        "records/prior.py",
        "np.minimum(below + step, self.cdf(values))",
        "below",
        PRIORS,
    ),
    (
        "a tie in a table ignores the own bid",
        "auctions/xor/shares.py",
        "max(tolerance, TIE_TOLERANCE * ways[bid])",
        "tolerance",
        "tests/test_tabulation.py::test_a_tie_is_as_wide_in_a_table_as_in_an_auction",
    ),
    (
        "converged by a coarse certificate",
        "stages/budget.py",
        "attrs.evolve(later, status=Status.TIME_LIMIT, notes=notes)",
        "attrs.evolve(later, notes=notes)",
        "tests/test_budget.py::test_a_coarse_certificate_does_not_show_convergence",
    ),
    # Enclosures
    (
        "no slack of an enclosure",
        "verify/deviations.py",
        "max(upper - best.losses.max(), 0.0)",
        "0.0",
        ENCLOSURES,
    ),
    (
        "a box wins only what its low corner does",
        "verify/boxes.py",
        "scenarios[slot], high[slot]",
        "scenarios[slot], low[slot]",
        AUDIT,
    ),
    (
        "ties without width",
        "verify/boxes.py",
        "tolerances = 2 * (",
        "tolerances = 0 * (",
        ENCLOSURES,
    ),
    ("no saving at threshold prices", "verify/boxes.py", "most + saved", "most", SEARCHES),
    (
        "dropped boxes do not count",
        "verify/halving.py",
        "tolerance:\n            upper = max(upper, highest)",
        "tolerance:\n            upper = max(upper, lower)",
        AUDIT,
    ),
    (
        "dropped values do not count",
        "verify/halving.py",
        "-np.inf if flags[row] else gains[row]",
        "-np.inf",
        ENCLOSURES,
    ),
    (
        "the narrowest boxes do not count",
        "verify/halving.py",
        "_DEEPEST:\n            upper = max(upper, highest)",
        "_DEEPEST:\n            upper = max(upper, lower)",
        ENCLOSURES,
    ),
    (
        "an unfinished pass counts",
        "verify/halving.py",
        "return np.inf, lower",
        "return upper, lower",
        ENCLOSURES,
    ),
    (
        "boxes that no part takes",
        "verify/halving.py",
        "path % task.parts != part",
        "path % (2 * task.parts) != part",
        ENCLOSURES,
    ),
    (
        "the first box is too small",
        "verify/halving.py",
        "worth.max(axis=0) * (1 +",
        "worth.max(axis=0) * (0.4 +",
        ENCLOSURES,
    ),
    (
        "no slack of the intervals",
        "verify/deviations.py",
        "return intervals.upper,",
        "return best.losses.max(),",
        ENCLOSURES,
    ),
    (
        "an undeclared price taken for the bid",
        "verify/intervals.py",
        'pricing == "other" else bids',
        'pricing == "none" else bids',
        ENCLOSURES,
    ),
    (
        "truthful atoms taken for smooth",
        "expectation/choose.py",
        "and bidder.values[0].continuous",
        "",
        SAMPLING,
    ),
    (
        "a bin's ties are forgotten",
        "verify/strips.py",
        "tie = _TIE * strips.width",
        "tie = 0.0",
        STRIPS,
    ),
    (
        "a wide tie is binned",
        "verify/strips.py",
        " and tolerances[row] <= _TIE * strips.width",
        "",
        STRIPS,
    ),
    (
        "the last bin touched is decided",
        "verify/strips.py",
        "most + tie) + 1]",
        "most + tie)]",
        STRIPS,
    ),
    (
        "a layer of bins is not cleared",
        "verify/strips.py",
        "below[pair, : ends[pair] + 2] = 0.0",
        "pass",
        STRIPS,
    ),
    (
        "a box leaves its bins out",
        "verify/halving.py",
        "add_layers(scratch.strips, layers, low, high, masses)",
        "pass",
        STRIPS,
    ),
    (
        "ties by the others' bids alone",
        "auctions/xor/threshold_sums.py",
        "max(tolerance, own_tolerance[bid])",
        "tolerance",
        TIES,
    ),
    (
        "a tie's width without the own reserve",
        "auctions/xor/threshold_sums.py",
        "0, nets + reserves)",
        "0, nets)",
        TIES,
    ),
    (
        "ranks trusted at a tie's rim",
        "auctions/xor/threshold_sums.py",
        "gaps <= self._widths",
        "gaps < -np.inf",
        TIES,
    ),
    (
        "near ties taken to be transitive",
        "auctions/xor/threshold_sums.py",
        "if other != option:",
        "if False:",
        TIES,
    ),
    (
        "listed allocations tie by the largest bid",
        "auctions/problem.py",
        "isinstance(self._rule, Listed), ranked",
        "False, ranked",
        TIES,
    ),
    (
        "near ties never run",
        "verify/near_ties.py",
        "return Table(payoffs, table.bids, wins, payments), rows",
        "return table, rows",
        NEAR_TIES,
    ),
    (
        "no allowance for near ties",
        "verify/near_ties.py",
        "found.allowances + allowance",
        "found.allowances",
        NEAR_TIES,
    ),
    (
        "near ties with partners overlooked",
        "verify/near_ties.py",
        "    if share:",
        "    if False:",
        NEAR_TIES,
    ),
    (
        "near ties at steps overlooked",
        "verify/near_ties.py",
        "if payoffs.bidder.step is not None:",
        "if False:",
        NEAR_TIES,
    ),
    (
        "near ties among other winners overlooked",
        "verify/near_ties.py",
        "if not problem.has_thresholds:",
        "if False:",
        NEAR_TIES,
    ),
    (
        "near ties by the bidder's welfare alone",
        "verify/near_ties.py",
        " + 2 * ROUNDED * found.tolerances",
        "",
        NEAR_TIES,
    ),
    (
        "opponents never nearly tie",
        "auctions/xor/thresholds.py",
        "miss if counts else np.inf",
        "np.inf",
        NEAR_TIES,
    ),
    (
        "highest bids never nearly tie",
        "auctions/xor/thresholds.py",
        "[misses[kept], np",
        "[misses[kept] + 1, np",
        NEAR_TIES,
    ),
    (
        "listed allocations never nearly tie",
        "auctions/formats/listed.py",
        "best - second]",
        "best - second + 1]",
        NEAR_TIES,
    ),
    (
        "near ties overlooked in a stream",
        "verify/histogram.py",
        " - blurred[bid_of] * at_stake",
        "",
        NEAR_TIES,
    ),
    (
        "near ties overlooked in batches",
        "verify/confidence.py",
        "flattened(boxes), scrutiny)",
        "flattened(boxes), attrs.evolve(scrutiny, bounding=False))",
        NEAR_TIES,
    ),
    (
        "a search called an enclosure",
        "verify/deviations.py",
        "enclosed=upper is not None",
        "enclosed=True",
        ENCLOSURES,
    ),
    (
        "a run of neighbours as one tie",
        "auctions/xor/thresholds.py",
        "apart[:-1] |= widths[:-1] > widths[1:]",
        "",
        ENCLOSURES,
    ),
    (
        "ties that huge bids widen",
        "verify/deviations.py",
        "if not (domain.xor_sale and wins_alone(domain, problem.own)):",
        "if False:",
        ENCLOSURES,
    ),
    (
        "truth untried at atoms",
        "strategies/inspection.py",
        "at_atoms[:, axis] = prior.atoms",
        "pass",
        ENCLOSURES,
    ),
    # Proofs
    (
        "no rounding in a proof",
        "verify/proof/by_thresholds.py",
        "rounding = 2 * allowance",
        "rounding = 0 * allowance",
        ENCLOSURES,
    ),
    (
        "near ties taken for clear",
        "verify/proof/by_thresholds.py",
        "width = 8 * TIE",
        "width = 0 * TIE",
        ENCLOSURES,
    ),
    ("dominance by trials in a proof", "verify/dominance.py", "not prove\n", "True\n", HINTS),
    # Searches
    ("no zoom", "verify/climbing.py", "while len(rows):", "while False:", SEARCHES),
    (
        "no allowances of a search",
        "verify/searching.py",
        "return np.where(climbed,",
        "return 0 * np.where(climbed,",
        SEARCHES,
    ),
    (
        "no jumps",
        "verify/climbing.py",
        "range(_SWEEPS)",
        "range(0)",
        SEARCHES,
    ),
    ("no boxes", "verify/box_search.py", "in range(rounds):", "in range(0):", SEARCHES),
    (
        "no least bids",
        "verify/least_bids.py",
        "if jumps.sampled or not",
        "if True or not",
        SEARCHES,
    ),
    (
        "no least bids under risk",
        "verify/searching.py",
        "elif jumps is not None",
        "elif False",
        SEARCHES,
    ),
    ("no far bids", "verify/survey.py", "    if not picks:", "    if True:", CERTIFICATE),
    ("no rises to come", "verify/survey.py", "[rising] + to_come > 0", "[rising] > 0", CERTIFICATE),
    ("no wider lattice", "verify/survey.py", "if not beyond.any():", "if True:", CERTIFICATE),
    (
        "an unchecked interpolation",
        "expectation/methods/bisection.py",
        "np.searchsorted(running, shares * running[-1])",
        "(shares * size).astype(np.int64)",
        SEARCHES,
    ),
    # Sampling
    (
        "no margin",
        "verify/margins.py",
        "float(stdtrit(replicates - 1, 1 - _RISK))",
        "0.0",
        SAMPLING,
    ),
    (
        "a normal margin",
        "verify/margins.py",
        "float(stdtrit(replicates - 1, 1 - _RISK))",
        "2.0",
        SAMPLING,
    ),
    (
        "no unseen mass",
        "verify/losses.py",
        "epsilon += unseen_allowance",
        "epsilon += 0 * unseen_allowance",
        SAMPLING,
    ),
    (
        "no unseen mass against a rival",
        "verify/margins.py",
        "return min(extra, mass * gain)",
        "return 0.0",
        SAMPLING,
    ),
    (
        "no unseen mass under a plug-in",
        "verify/margins.py",
        "return _largest_gain_in_trials(payoffs, values, played)",
        "return 0.0",
        SAMPLING,
    ),
    (
        "no unseen mass between quantiles",
        "verify/margins.py",
        "sum(_crossings",
        "0 * sum(_crossings",
        SAMPLING,
    ),
    (
        "a product rule taken for random",
        "verify/margins.py",
        "isinstance(sampling.sampler, Quadrature)",
        "False",
        SAMPLING,
    ),
    (
        "a margin for the best bid alone",
        "verify/margins.py",
        "if found.tried.parts is not None:",
        "if False:",
        SAMPLING,
    ),
    (
        "quantiles taken never to overstate",
        "verify/margins.py",
        "elif isinstance(payoffs.method, HighestBid):",
        "elif False:",
        SAMPLING,
    ),
    (
        "bids taken to rise with values",
        "verify/margins.py",
        "int(above.max(initial=1))",
        "1",
        SAMPLING,
    ),
    # Hints
    (
        "undeclared symmetry trusted",
        "verify/findings.py",
        "settings.symmetric and mechanism.anonymous",
        "settings.symmetric",
        HINTS,
    ),
    (
        "undeclared dominance trusted",
        "verify/findings.py",
        "if dominant and problem.truth_is_best:",
        "if dominant:",
        HINTS,
    ),
    (
        "tolerances by the level of values",
        "auctions/trials.py",
        "share * spread + 16",
        "share * bidder.high.max() + 16",
        HINTS,
    ),
    (
        "trials without rare cells",
        "auctions/trials.py",
        "(some_bids(strategy, values), pool, extremes)",
        "(some_bids(strategy, values),) * 3",
        HINTS,
    ),
    (
        "few trials",
        "verify/dominance.py",
        "(_FIRST_TRIALS, TRUTHFULNESS_TRIALS)",
        "(_FIRST_TRIALS,)",
        HINTS,
    ),
    # What users bring
    (
        "rows of a long table skipped",
        "verify/checked_values.py",
        "elif size <=",
        "elif 0 >",
        SUPPLIED,
    ),
    (
        "a truthful table sampled",
        "verify/findings.py",
        "if is_truthful(each, profile[each.name])",
        "if False",
        SUPPLIED,
    ),
    ("priors unchecked", "values/priors.py", "if fault:", "if False:", PRIORS),
    (
        "SciPy's discrete cdf trusted",
        "values/scipy_priors.py",
        "    discrete = is_discrete(frozen)",
        "    discrete = False",
        PRIORS,
    ),
    (
        "a lottery's prices ignored",
        "auctions/guard.py",
        "if mechanism.prices is None:",
        "if True:",
        LOTTERIES,
    ),
    (
        "a lottery's assumption unsaid",
        "stages/certify.py",
        " + _lottery_notes(domain, mechanism)",
        "",
        LOTTERIES,
    ),
    (
        "a mixed strategy earns what its best bid earns",
        "verify/deviations.py",
        "earned = played.mean(utilities)",
        "earned = np.maximum.reduceat(utilities, played.starts[:-1])",
        MIXED,
    ),
    (
        "a mixed strategy is proved by its best bid",
        "verify/proof/losses.py",
        "plays.mean(bounds[0]) - rounding",
        "np.maximum.reduceat(bounds[0], plays.starts[:-1])",
        MIXED,
    ),
    (
        "an opponent's bids are equally likely",
        "strategies/masses.py",
        "in_cell[plays.owners] * plays.probabilities",
        "(in_cell / plays.sizes)[plays.owners]",
        MIXED,
    ),
    (
        "a correlated opponent does not draw",
        "expectation/scenarios.py",
        "lots = np.tile(lots, (len(states), 1))",
        "lots = np.tile(0 * lots, (len(states), 1))",
        MIXED,
    ),
    (
        "a cut prior unsaid",
        "stages/certify.py",
        "notes += _cut_notes(domain)",
        "pass",
        PRIORS,
    ),
    (
        "kernels cached by their own file",
        "kernels/cache.py",
        "sorted(sources_of(module))",
        "[module]",
        "tests/test_kernel_cache.py",
    ),
]
FAULTS = [Fault(*row) for row in (*_ROWS, *format_faults.ROWS, *dependence_faults.ROWS)]
