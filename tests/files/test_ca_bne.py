"""CA-BNE's .strats and .config files."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne

LLG, LLLLGG = cabne.get_domain("llg"), cabne.get_domain("llllgg")
STRATS = """"Iteration","3"
"Left"
"0.000","0.010"
"0.400","0.300"
"Right"
"0.020","0.500"
"0.030","0.200"
"Global"
"0.000","0.100"
"1.250","1.125"
"""
CONFIG = """
epsilon 1e-3
MAXITERS 30
innerloop.gridsize 40   InnerLoop.AdaptiveGridsize 20
InnerLoop.MCsamples
    10000
InnerLoop.PatternSearch.Stepsize 0,1
OuterLoop.Gridsize = 64  # intervals
VerificationStep.Gridsize 1000
VerificationStep.PatternSearch.nSteps 20
Output.Folder results
OuterLoop.MCsampels 5
"""


@pytest.fixture
def written(tmp_path):
    def written(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return written


def test_each_table_goes_to_its_bidders_and_bundle(written):
    profile = cabne.as_profile(LLLLGG, written("a.strats", STRATS))
    for name in ("L1", "L2", "L3", "L4"):
        assert profile[name]([[1, 0], [0, 1]]).tolist() == [[0.4, 0.03], [0.01, 0.5]]
    for name in ("G1", "G2"):
        assert profile[name]([[2, 0], [0, 2]]).tolist() == [[1.25, 0.1], [0.1, 1.25]]
    # On the rising diagonal only its two ends count; bilinear interpolation would give 0.1775.
    assert profile["L1"]([[0.5, 0.5]])[0, 0] == pytest.approx(0.15)


def test_a_domain_may_list_a_local_bidders_bundles_in_the_other_order(written):
    first, *others = LLLLGG.bidders
    swapped = cabne.Domain([attrs.evolve(first, bundles=first.bundles[::-1]), *others])
    assert cabne.as_profile(swapped, written("a.strats", STRATS))["L1"]([0, 1]).tolist() == [
        [0.03, 0.4]
    ]


@pytest.mark.parametrize(
    "text",
    [
        STRATS.replace(".", ","),
        STRATS.replace('"', "").replace(",", ";").replace(".", ","),
        STRATS.replace('"', "").replace(",", "\t").upper(),
        "A title\n\n" + STRATS.partition("\n")[2].replace("\n", ",\n"),
    ],
)
def test_strats_in_any_locale(written, text):
    clean = cabne.as_profile(LLLLGG, written("a.strats", STRATS))
    assert cabne.as_profile(LLLLGG, written("b.STRATS", text)) == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STRATS.replace("0.400", "NaN"), "line 4, column 1: 'NaN'"),
        (STRATS.replace("0.400", "-0.4"), "line 4, column 1: '-0.4' is negative"),
        (STRATS.replace('"0.400"', '"0.4","0.4"'), "line 4 has 3 cells"),
        (STRATS.replace("Global", "Globl"), "line 8: .*did you mean 'Global'"),
        (STRATS.partition('"Global"')[0], "Global is missing"),
        (STRATS + STRATS, "line 12: a second table named Left"),
    ],
)
def test_faulty_strats(written, text, message):
    with pytest.raises(cabne.InputError, match=f"a.strats: .*{message}"):
        cabne.as_profile(LLLLGG, written("a.strats", text))


def test_strats_fit_no_other_domain(written):
    with pytest.raises(cabne.InputError, match="a profile of llllgg"):
        cabne.as_profile(LLG, written("a.strats", STRATS))


def test_constant_strats_bid_as_the_lower_corner(written):
    profile = cabne.as_profile(LLLLGG, written("a.strats", STRATS), interpolation="constant")
    assert profile["L1"]([[0.9, 0.9], [1, 0.5], [1, 1]]).tolist() == [
        [0, 0.02],
        [0.4, 0.03],
        [0.3, 0.2],
    ]
    assert profile["G2"]([[1.9, 2]]).tolist() == [[0.1, 1.25]]


PRINTOUT = """ 0 Infinity  0.000000 0.000000  1.000000 1.000000
 1 0.015611  0.000000 0.000000  0.500000 0.330000  1.000000 0.830000

Finished.
"""


@pytest.mark.parametrize("text", [PRINTOUT, "LLG\n" + PRINTOUT.replace(".", ",")])
def test_the_last_line_of_a_printout_is_the_verified_profile(written, text):
    profile = cabne.as_profile(LLG, written("out.txt", text))
    assert profile["L2"]([0.4, 0.75, 1])[:, 0].tolist() == [0, 0.33, 0.83]
    assert profile["G"] == cabne.truthful(LLG)["G"]
    lines = cabne.as_profile(LLG, written("out.txt", text), interpolation="linear")
    assert lines["L1"]([0.75])[0, 0] == pytest.approx(0.58)


@pytest.mark.parametrize(
    ("domain", "text", "message"),
    [
        (LLLLGG, PRINTOUT, "a profile of llg"),
        (LLG, PRINTOUT.replace(" 0.830000", ""), "line 2: .*pairs of a value and a bid"),
        (LLG, PRINTOUT.replace("1.000000 0.830000", ""), "line 2: the values end at 0.5"),
        (LLG, PRINTOUT.replace("0.330000", "NaN"), "line 2, number 6: 'NaN'"),
    ],
)
def test_faulty_printouts(written, domain, text, message):
    with pytest.raises(cabne.InputError, match=message):
        cabne.as_profile(domain, written("out.txt", text))


def test_bare_keys_are_defaults_and_the_last_of_a_key_counts(written):
    text = "Gridsize 10 MCsamples 64 OuterLoop.MCsamples 128 epsilon 1\nEpsilon 2"
    with pytest.warns(
        UserWarning, match=r"epsilon \(line 1\), OuterLoop.AdaptiveGridsize \(line 2\)$"
    ):
        read = cabne.read_config(written("a.config", text + " OuterLoop.AdaptiveGridsize 99"), LLG)
    assert (read.epsilon, read.control_points, read.outer_points) == (2, 11, 11)
    assert (read.samples, read.outer_samples, read.certification.samples) == (64, 128, 64)
    assert read.certification.cells == 10


def test_two_bids_are_searched_on_a_cross(written):
    text = "PatternSearch.Size 5 PatternSearch.Stepsize 0.2 PatternSearch.nSteps 1"
    search, tried = cabne.read_config(written("a.config", text), LLLLGG).optimizer, []

    def utility(values, bids):
        tried.extend((bids[0] - 1).round(9).tolist())
        return np.zeros(bids.shape[:2])

    search(utility, np.ones((1, 2)), np.ones((1, 2)), LLLLGG.scale)
    assert sorted(tried) == [[-0.2, 0], [0, -0.2], [0, 0], [0, 0.2], [0.2, 0]]
    with pytest.raises(cabne.InputError, match="Size must be 5, 9"):
        cabne.read_config(written("a.config", "PatternSearch.Size 4"), LLLLGG)


def test_keys_that_choose_another_auction_get_their_own_warning(written):
    text = "epsilon 1 colour red\nhacks.paymentrule.referencepoint SHAPLEY\nSampler.BetaDistAlpha 3"
    with pytest.warns(UserWarning, match="a.config") as caught:
        cabne.read_config(written("a.config", text), LLG)
    ignored, auction = (str(each.message) for each in caught)
    assert ignored.endswith("ignoring colour (line 1)")
    assert "for another auction" in auction
    assert "referencepoint (line 2), Sampler.BetaDistAlpha (line 3)" in auction


def test_a_config_gives_settings_and_names_what_it_ignores(written):
    with pytest.warns(UserWarning, match="ignoring") as caught:
        settings = cabne.read_config(written("a.config", CONFIG), LLG)
    assert settings == cabne.Settings(
        epsilon=1e-3,
        max_iterations=30,
        control_points=20,
        placement=cabne.AdaptivePoints(),
        samples=10_000,
        optimizer=cabne.PatternSearch(step=0.1 / LLG.scale),
        outer_points=65,
        certification=cabne.CertifySettings(cells=1000, conversion="corner"),
    )
    assert str(caught[0].message).partition("ignoring ")[2] == (
        "InnerLoop.Gridsize (line 4), VerificationStep.PatternSearch.nSteps (line 10), "
        "Output.Folder (line 11), "
        "OuterLoop.MCsampels (line 12) (did you mean 'OuterLoop.MCsamples'?)"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("epsilon\nmaxiters 3", "line 1: epsilon has no value"),
        ("epsilon NaN", "line 1: epsilon must be a number"),
        ("maxiters 2.5", "line 1: maxiters must be a whole number"),
        ("InnerLoop.MCsamples 10.000", "ambiguous"),
        ("epsilon 1 000", "line 1: expected a key"),
        ("value,bid", "none of CA-BNE's keys"),
    ],
)
def test_faulty_configs(written, text, message):
    with pytest.raises(cabne.InputError, match=f"a.config: .*{message}"):
        cabne.read_config(written("a.config", text), LLG)
