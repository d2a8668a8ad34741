"""Domains and rules by name, and domains from TOML."""

import pytest

import cabne_pipeline as cabne

AUCTION = """
symmetric = [["north", "south"]]
correlation = { type = "mixture", bidders = ["north", "south"], probability = 0.25 }

[[bidder]]
name = "north"
bundles = [["A"]]
extra_bundles = [["A", "B"]]
free_disposal = true
values = { distribution = "power", alpha = 2 }
utility = { type = "crra", rho = 0.5 }

[[bidder]]
name = "south"
bundles = [["B"]]
values = { distribution = "sample", values = [3, 1, 2] }

[[bidder]]
name = "both"
bundles = [["A"], ["A", "B"]]
values = [
  { distribution = "uniform", low = 1, high = 2 },
  { distribution = "beta", a = 2, b = 3, low = 0, high = 2 },
]
"""
MIXTURE = 'type = "mixture", bidders = ["north", "south"], probability = 0.25'


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "towns.toml").write_text(text, encoding="utf-8")
        return cabne.get_domain(str(tmp_path / "towns.toml"))

    return read


def test_a_file_gives_the_domain_that_python_would(read):
    north = cabne.Bidder(
        "north",
        [["A"]],
        cabne.prior("power", alpha=2),
        extra_bundles=[["A", "B"]],
        free_disposal=True,
        utility=cabne.CRRA(0.5),
    )
    south = cabne.Bidder("south", [["B"]], cabne.prior("sample", values=[1, 2, 3]))
    priors = [cabne.prior(low=1, high=2), cabne.prior("beta", a=2, b=3, high=2)]
    assert read(AUCTION) == cabne.Domain(
        [north, south, cabne.Bidder("both", [["A"], ["A", "B"]], priors)],
        name="towns",
        correlation=cabne.Mixture(("north", "south"), 0.25),
        symmetric=[["north", "south"]],
    )


def test_a_gaussian_copula(read):
    matrix = [[1, 0.5, 0, 0], [0.5, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    domain = read(AUCTION.replace(MIXTURE, f'type = "gaussian-copula", matrix = {matrix}'))
    assert domain.correlation == cabne.GaussianCopula(matrix)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("extra_bundles", "Extra-Bundles"),
        ('"power"', '" Power"'),
        ("alpha = 2", 'alpha\u00a0= "2"'),
        ('"crra"', '"CRRA"'),
    ],
)
def test_files_as_people_type_them(read, clean, typed):
    assert read(AUCTION.replace(clean, typed)) == read(AUCTION)


@pytest.mark.parametrize(
    ("clean", "faulty", "message"),
    [
        ("extra_bundles", "extra_bundels", "'north': unknown key .* mean 'extra_bundles'"),
        ('name = "south"', 'name = "south"\ncap = 1', "'south': 'cap' .* move it above"),
        ("alpha = 2", "alpah = 2", "'north': values: .*alpha"),
        ("high = 2 },\n  {", "high = nan },\n  {", "'both': values: entry 1: high must be finite"),
        ('[["B"]]', '["B"]', "'south': bundles: expected a list of lists"),
        ('[["B"]]', '[["b"]]', "'B' and 'b' differ only in case"),
        ('name = "south"\n', "", "bidder 2: key 'name' is missing"),
        ('name = "both"', 'name = "south"', "two bidders are named 'south'"),
        ("rho = 0.5", "rho = -1", "utility: rho must be greater than 0"),
        ("= true", "= 1", "free_disposal must be true or false"),
        ("= true", "= yes", "not valid TOML.*line 9"),
        ('"sample"', '"os.system"', "unknown distribution"),
        (MIXTURE, 'type = "gaussian-copula", matrix = [[1, 0], [1]]', "must be square"),
    ],
)
def test_faults_are_named_with_their_place(read, clean, faulty, message):
    with pytest.raises(cabne.InputError, match=f"towns.toml: .*{message}"):
        read(AUCTION.replace(clean, faulty))


def test_too_many_bidders_are_refused(read):
    with pytest.raises(cabne.TooLargeError, match=r"1,001 .* limit is 1,000"):
        read("[[bidder]]\n" * 1001)


def test_names_take_parameters():
    typed = "core: amplification=2, weights=inverse-bid,reserve.A=1,reserve.B=1e-3"
    assert cabne.get_mechanism(typed) == cabne.get_mechanism(
        "core", amplification=2, weights="inverse-bid", reserve={"A": 1, "B": 0.001}
    )
    assert cabne.get_domain("llg:all-bundles=true") == cabne.get_domain("llg", all_bundles=True)
    assert cabne.get_domain("llg:alpha=2", gamma=0.5) == cabne.get_domain("llg", alpha=2, gamma=0.5)
    assert cabne.get_mechanism("vcg:reserve.A=0.1") == cabne.get_mechanism(
        "vcg", reserve={"A": 0.1}
    )


@pytest.mark.parametrize("spec", ["a", "a=0,5", "a=1,a=2", "a=1,a.B=2", "a.B=2,a=1"])
def test_malformed_parameters_are_refused(spec):
    with pytest.raises(cabne.InputError, match=r"key=value|twice"):
        cabne.get_mechanism(f"vcg:{spec}")


def test_a_reserve_in_a_domain_file_is_sent_to_the_rule(read):
    with pytest.raises(cabne.InputError, match=r"'reserve' is no part of a domain.*:reserve=3"):
        read("reserve = 3\n" + AUCTION)
