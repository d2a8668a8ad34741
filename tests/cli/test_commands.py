"""The commands, run in this process."""

import csv
import json
import re
from pathlib import Path

import attrs
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.records.partition import grid_points
from tests.command import output_of, run
from tests.small_auctions import LLG, NEAREST

pytestmark = pytest.mark.usefixtures("in_tmp_path")

CERTIFICATE_KEYS = {
    "kind",
    "epsilon",
    "epsilon_lower",
    "sampling_error",
    "profile",
    "supplied_loss",
}


def as_options(settings):
    return [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]


def test_options_reach_the_settings_of_the_same_name():
    shared = {"epsilon": 0.05, "seed": 0, "samples": 256, "bid_points": 33, "sampler": "random"}
    search = shared | {"search": "best-response", "max_iterations": 2, "max_seconds": 1e6}
    search |= {"control_points": 9, "outer_points": 17, "outer_samples": 512}
    run("solve llg --proof --out a.json", *as_options(search))
    assert search.items() <= attrs.asdict(cabne.load("a.json").settings).items()

    check = shared | {"cells": 12, "conversion": "corner", "confidence": 0.9}
    run("certify a.json --fixed G --out b.json", *as_options(check))
    check |= {"fixed": ("G",), "proof": True}  # The saved result asked for a proof.
    assert check.items() <= attrs.asdict(cabne.load("b.json").settings, recurse=False).items()
    # A certificate does not record its time budget, so a refusal shows that the option arrives.
    assert "max_seconds must be greater than 0" in run("certify a.json --max-seconds 0").err


def test_solve_prints_and_saves_what_python_gives():
    solved = run("solve llg:alpha=2 --rule proxy --epsilon 1e-4 --seed 3 --out a.json --json")
    domain, rule = cabne.get_domain("llg", alpha=2), cabne.get_mechanism("proxy")
    result = cabne.solve(domain, rule, epsilon=1e-4, seed=3)
    assert (solved.status, solved.json["status"]) == (0, "converged")
    assert solved.json["certificate"].keys() >= CERTIFICATE_KEYS
    assert solved.json["certificate"]["epsilon"] == result.certificate.epsilon
    assert cabne.load("a.json") == result
    assert [path.name for path in Path().iterdir()] == ["a.json"]


def test_solve_shows_the_strategy_and_the_certificate():
    solved = run("solve llg --threads 1")
    for part in ("under vcg-nearest", "Strategy of L1, L2", "G: truthful", "bound", "converged"):
        assert part in solved.out
    assert "round 0" in solved.err


def test_tables_and_long_seeds_stay_out_of_the_default_output():
    plain, verbose = run("solve llg --out a.json").out, run("certify a.json --verbose").out
    assert "Worst deviation: L1 at value" in plain
    assert [word in plain for word in ("Bidders", "Settings", "Note")] == [False] * 3
    assert all(word in verbose for word in ("Bidders", "Settings", "Note"))
    assert not re.search(r"\d{10}", verbose)
    assert max(map(len, (plain + verbose).splitlines())) <= 80


def test_a_cp1252_console_gets_words_within_80_columns():
    solved, helped = (
        run("solve", *more, encoding="cp1252") for more in (["llg", "--verbose"], ["--help"])
    )
    assert solved.status == helped.status == 0
    text = solved.out + helped.out
    assert "converged: epsilon = " in text
    assert "\\u" not in text
    assert max(map(len, text.splitlines())) <= 80


@pytest.fixture(scope="module")
def certificate():
    return cabne.certify(LLG, NEAREST, "truthful")


def test_a_better_bid_never_reads_like_the_bid_played(certificate):
    bids = {"bid": (1.4979, 0.5), "better_bid": (1.4979 + 3e-9, 0.5)}
    witness = attrs.evolve(certificate.witness, value=(2.0, 1.0), **bids)
    assert str(witness).endswith("bidding (1.4979 + 3e-09, 0.5) instead of (1.4979, 0.5)")


def tables_shown(count, prior, top, share):
    """What `solve` prints of one who keeps bidding this share of his values for `count` goods."""
    bidder = '[[bidder]]\nname = "{}"\nbundles = {}\nvalues = {}\n'
    bundles = [["A"], ["B"], ["C"]][:count]
    Path("a.toml").write_text(
        bidder.format("B", bundles, prior) + bidder.format("Z", [["Z"]], "{}")
    )
    axes = [[0, top]] * count
    line = cabne.PiecewiseLinear(axes, share * grid_points(axes).reshape(*[2] * count, count))
    cabne.save(cabne.truthful(cabne.get_domain("a.toml")).replace({"B": line}), "start.json")
    shown = output_of("solve a.toml --rule vcg --start start.json --fixed B --epsilon 1")
    return shown[shown.index("Strategy of B") : shown.index("Strategy of Z")]


@pytest.mark.parametrize("count", [2, 3])
def test_only_possible_values_are_shown(count):
    shown = tables_shown(count, '{ distribution = "discrete", values = [1, 2, 9] }', 9, 0)
    rows = [line for line in shown.splitlines() if line[:1].isdigit()]
    assert set(re.findall(r"[\d.]+", " ".join(rows))) - {"2"} == {"0", "1", "9"}


@pytest.mark.parametrize("line", ["solve llg", "certify llg --profile truthful"])
def test_a_result_that_cannot_be_written_is_still_printed(monkeypatch, line):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    status, out, err = run(f"{line} --out a.json")
    assert (status, "Worst deviation" in out) == (2, True)
    assert err.splitlines()[-1] == "error: a.json: cannot be written: No space left on device"


@pytest.mark.parametrize(("count", "row"), [(2, "0.25 0.125 0.125"), (3, "0, 0, 1 0 0 0.5")])
def test_strategies_of_several_values_are_shown(count, row):
    first_table = tables_shown(count, "{}", 1, 0.5).split("\n\n")[0]
    assert row in " ".join(first_table.split())


def test_a_missed_target_still_writes_the_result():
    solved = run("solve llg --epsilon 1e-5 --max-iterations 1 --out a.json --json")
    assert (solved.status, solved.json["status"]) == (1, "iteration-limit")
    assert cabne.load("a.json").certificate.epsilon > 1e-5


def test_options_override_a_config():
    Path("a.config").write_text("epsilon 0.01 maxiters 7 VerificationStep.Gridsize 50 colour red")
    solved = run("solve llg --config a.config --max-iterations 9 --fixed L1,G --out a.json")
    settings = cabne.load("a.json").settings
    assert (settings.epsilon, settings.max_iterations, settings.fixed) == (0.01, 9, ("L1", "G"))
    assert settings.certification.cells == 50
    assert "warning: a.config: ignoring colour (line 1)" in solved.err


def test_certify_tells_the_two_losses_apart():
    checked = run("certify llg --profile truthful --json --losses l.csv --out c.json")
    certificate = checked.json["certificate"]
    assert certificate["supplied_loss"] == pytest.approx(1 / 64, abs=1e-4)
    assert certificate["epsilon"] == cabne.load("c.json").epsilon > certificate["supplied_loss"]
    with open("l.csv") as file:
        supplied = [float(r["loss"]) for r in csv.DictReader(file) if r["profile"] == "supplied"]
    assert max(supplied) == pytest.approx(1 / 64, abs=1e-4)
    missed = run("certify llg --profile truthful --epsilon 0.01")
    assert (missed.status, "is missed" in missed.out, "by bidding" in missed.out) == (1, True, True)
    assert run("certify llg --profile truthful --epsilon 0.1").status == 0


def test_a_result_is_checked_again_exported_and_started_from():
    first = run("solve llg --epsilon 1e-4 --out a.json --json").json["certificate"]
    again = run("certify a.json --json").json["certificate"]
    assert again["settings"]["seed"] != first["settings"]["seed"]
    assert again["epsilon"] == pytest.approx(first["epsilon"], rel=0.1)
    assert run("export a.json --out a.csv").status == 0
    run("certify llg --profile a.csv --out c.json")
    assert cabne.load("c.json").profile == cabne.load("a.json").profile
    assert run("solve llg --start a.csv --fixed L1 --out b.json").status == 0
    assert cabne.load("b.json").profile["L1"] == cabne.load("a.json").profile["L1"]


def test_one_bidders_file_overrides_the_shared_source():
    Path("zero.csv").write_text("value,bid\n0,0\n")
    line = (
        "certify llg --rule vcg --profile truthful --profile L2=zero.csv --interpolation constant"
    )
    bidders = run(f"{line} --json").json["certificate"]["supplied_bidders"]
    assert bidders["L1"]["witness"]["gain"] == pytest.approx(0, abs=1e-9)
    assert bidders["L2"]["witness"]["gain"] == pytest.approx(1 / 4, abs=1e-3)


def test_outcome():
    clear = run("outcome llg --rule vcg-nearest --json --bids [[0.9],[0.5],[1]]").json
    assert clear["payments"] == pytest.approx([0.7, 0.3, 0])
    assert clear["allocation"] == [[1], [1], [0]]
    tie = 'outcome llg --rule first-price --bids {"G":1,"L1":0.75,"L2":[0.25]}'
    assert run(f"{tie} --json").json["payments"] == [0.375, 0.125, 0.5]
    assert "A+B with probability 0.5" in run(tie).out


def test_outcome_of_an_auction_too_large_to_enumerate():
    bidder = '[[bidder]]\nname = "b{0}"\nbundles = [["g{1}"]]\nvalues = {{}}\n'
    Path("big.toml").write_text("".join(bidder.format(k, k % 20) for k in range(30)))
    Path("bids.json").write_text(json.dumps(list(range(1, 31))))
    payments = run("outcome big.toml --rule vcg --bids bids.json --json").json["payments"]
    assert payments == pytest.approx([0] * 20 + list(range(1, 11)), abs=1e-6)


def test_names_stay_text():
    name = "[red]:smile:\\u001b[2J"
    Path("a.toml").write_text(f'[[bidder]]\nname = "{name}"\nbundles = [["[/]"]]\nvalues = {{}}')
    for line in ("outcome a.toml --bids [1]", "solve a.toml", "outcome a.toml --bids [-1]"):
        _, out, err = run(line)
        assert "[red]:smile:\\x1b[2J" in out + err
        assert "\x1b" not in out + err


def test_list_check_and_version():
    assert "proxy" in [entry["name"] for entry in run("list --json").json["mechanisms"]]
    assert "single-item" in run("list").out
    checked = run("check sobol --json")
    assert (checked.status, checked.json["passed"]) == (0, True)
    assert run("--version").out.startswith("cabne-pipeline 0.")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve lg", "did you mean 'llg'"),
        ("solve llg:alpha=-1", "alpha"),
        ("solve llg --rule proxy:reserve.Z=1", "'Z'"),
        ("solve llg --epsilon nan", "epsilon must be finite"),
        ("solve llg --epsilon small", "--epsilon"),
        ("solve llg --threads 0", "--threads"),
        ("solve llg --fixed X", "no bidder is named 'X'"),
        ("solve llg --out gone/a.json", "folder does not exist"),
        ("solve llg --out a.csv", "--out writes JSON"),
        ("solve llg --out a.json --checkpoint a.json", "would replace"),
        ("solve gone.toml", "gone.toml: cannot be read"),
        ("solve", "DOMAIN"),
        ("certify llg", "say what to certify"),
        ("certify llg --profile L1=truthful", "no strategy is given for ['L2', 'G']"),
        ("certify llg --profile L3=truthful", "no bidder is named 'L3'"),
        ("certify llg --profile a.csv --profile b.csv", "two strategies"),
        ("certify llg --profile a.csv --losses a.csv", "would replace"),
        ("certify gone.json", "gone.json: cannot be read"),
        ("outcome llg --bids [1,1]", "each of the 3 bidders"),
        ("outcome llg --bids [[1,1],1,1]", "'L1' needs one bid"),
        ("outcome llg --bids [NaN,1,1]", "finite"),
        ("outcome llg --bids [1,", "not valid JSON"),
        ("export a.json", "say what to write"),
        ("export a.json --out a.pdf", "must end in .csv"),
        ("certify llg --profile truthful --losses a.ods", "must end in .csv"),
        ("certify llg --profile a.xlsx#bids --losses a.xlsx", "would replace"),
        ("check nothing", "nothing"),
        ("sovle llg", "sovle"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(line, cause):
    status, out, err = run(line)
    lines = [each for each in err.splitlines() if not each.startswith(("compiling", "checking"))]
    assert (status, out, len(lines)) == (2, "", 1)
    assert lines[0].startswith("error: ")
    assert cause in lines[0]


@pytest.mark.parametrize(
    ("epsilon", "shown"), [(1.00001e-5, "1.001e-05"), (1e-5, "1e-05"), (0.0, "0")]
)
def test_a_printed_epsilon_is_never_too_small(certificate, epsilon, shown):
    assert f" {shown} (bound" in repr(attrs.evolve(certificate, epsilon=epsilon))


def test_optimize_prints_the_curve_and_saves_the_best():
    found = run(
        "optimize single-item --rule vcg:reserve=0..1 --points 5 --json "
        "--out best.json --plot best.png"
    )
    assert (found.status, found.json["parameters"]) == (
        0,
        {"reserve": pytest.approx(0.5, rel=5e-3)},
    )
    assert cabne.load("best.json").mechanism.label == found.json["rule"]
    assert Path("best.png").read_bytes().startswith(b"\x89PNG")
    assert "at 0.25: 0.375" in found.err
    assert (
        "as good, within two errors"
        in run("optimize single-item --rule vcg:credits.B1=0..0.5 --points 3").out
    )
    assert "as a range" in run("optimize single-item --rule vcg").err


def test_equilibria_are_listed_and_saved():
    found = run("equilibria single-item --rule first-price --out found --json")
    assert [each["report"]["revenue"] for each in found.json["equilibria"]] == [
        pytest.approx(1 / 3, rel=1e-3)
    ]
    assert cabne.load("found/equilibrium-1.json").status == "converged"
    assert "holds equilibria already" in run("equilibria single-item --rule vcg --out found").err
    assert "Other equilibria may exist" in run("equilibria single-item --rule vcg").out


def test_advice_is_against_a_result_or_a_profile():
    run("solve single-item:bidders=3 --rule first-price --out three.json")
    asked = "--bidder B1 --values 0.6 --json"
    for source, bid in (
        ("three.json", 0.4),
        ("single-item --rule first-price", 0.3),
        ("single-item --rule vcg --profile truthful", 0.6),
    ):
        assert run(f"advise {source} {asked}").json["advice"][0]["bids"] == pytest.approx(
            bid, rel=5e-3
        )
    assert "chance to win" in run("advise three.json --bidder B1 --values 0.6 --values 0.9").out
    assert "decimal point" in run("advise three.json --bidder B1 --values 0,6").err
