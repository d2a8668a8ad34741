"""Strategy tables, as programs and people save them."""

import csv

import numpy as np
import pytest

import cabne_pipeline as cabne

PAIR = cabne.get_domain("single-item", high=2000)
LLG, LLLLGG = cabne.get_domain("llg"), cabne.get_domain("llllgg")
LINE = cabne.PiecewiseLinear([[0, 1234.5, 2000]], [[0], [1.234], [1100]])
CLEAN = "value,bid\n0,0\n1234.5,1.234\n2000,1100\n"


@pytest.fixture
def read(tmp_path):
    def read(text, domain=PAIR, **options):
        (tmp_path / "bids.csv").write_text(text, encoding="utf-8")
        return cabne.as_profile(domain, tmp_path / "bids.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        "# " + CLEAN.replace(",", " "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "value;bid\n0;0\n1.234,5;1,234\n2.000;1 100\n",
        'value,bid\n0,0\n"1,234.5",1.234\n"2,000",1.1E+03\n',
        'value,bid\n0,0\n"1234,5","1,234"\n2000,1100\n',
        "My bids, by value\n\n Bid ,VALUE (€),Remarks,\n1100,2000,x,\n,,,\n0,0\n1.234,1234.5\n",
        "v1,b1\nEUR,EUR\n0,0\n# aside\n0,0\n1234.5,1.234\nv1,b1\n2000,1100\nTotal,1101\n",
        "value,B1,B2\n0,0,0\n1234.5,1.234,1.234\n2000,1100,1100\n",
    ],
)
def test_every_spelling_gives_the_same_strategy(read, text):
    assert dict(read(text)) == {"B1": LINE, "B2": LINE}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("1.234", "NaN"), "line 3, column 'bid': 'NaN' is not a finite number"),
        (CLEAN.replace("1.234", "−1"), "line 3, column 'bid': '−1' is negative"),
        (CLEAN.replace("1.234", "1_2"), "line 3, column 'bid': '1_2' is not a"),
        (CLEAN.replace("1.234", ""), "line 3, column 'bid' is empty"),
        (CLEAN.replace("1234.5", "#N/A"), "line 3, column 'value': '#N/A'"),
        (CLEAN.replace("1.234", "1,2"), "line 3 has more cells .* decimal comma"),
        (CLEAN + "0,1\n", r"lines 2 and 5 give different bids for the same value \[0.0\]"),
        (CLEAN.replace("2000", "1999"), "does not cover the value space"),
        ("value;bid\n0;0\n2000;1,100\n", "line 3, column 'bid': '1,100' is ambiguous"),
        ("value\tbid\n0\t0\n2000\t1.100\n", "'1.100' is ambiguous"),
        (CLEAN.replace("bid", "bdi"), "line 1: the header .* has no 'bid' column"),
        ("value,bid,interpolaton\n0,0,constant\n", "did you mean 'interpolation'"),
        ("value,v,bid\n0,0,0\n", "columns 'value' and 'v' clash"),
        ("0,0\n2000,1\n", "no header"),
        ("value,bid\n", "no rows"),
        ("bidder,value,bid\nB1,0,0\nB1,2000,1\n", r"no strategy is given for \['B2'\]"),
        ("bidder,value,bid\nB1,0,0\nC,2000,1\n", "line 3: no bidder is named 'C'"),
        ("interpolation,value,bid\nlinear,0,0\nconstant,2000,1\n", "line 3 says constant"),
        ("interpolation,value,bid\ntruthful,5,4\n", "line 2 says truthful, but"),
        ("interpolation,value,bid\nconstant,5,4\n", "does not cover the value space"),
        ("value,upper,bid\n0,900,1\n1000,2000,2\n", "overlap or leave a gap"),
        ("value,bid_1,bid_2\n0,0,0\n2000,1,1\n", "'bid_2' is filled, but he has only 1"),
    ],
)
def test_faults_are_named_with_their_place(read, text, message):
    with pytest.raises(cabne.InputError, match=f"bids.csv: .*{message}"):
        read(text)


def test_small_values_rule_out_thousands(read):
    profile = read(
        "value;bid\n1,000;1,125\n2,000;1,500\n", cabne.get_domain("single-item:low=1,high=2")
    )
    assert profile["B1"].bids.tolist() == [[1.125], [1.5]]


def test_a_constant_bid_holds_from_its_value_up(read):
    steps = read("value,bid\n0,1\n1000,2\n", interpolation="constant")["B1"]
    assert steps([0, 999, 1000, 2000])[:, 0].tolist() == [1, 1, 2, 2]
    topped = read("value,bid\n0,1\n2000,3\n2500,4\n", interpolation="constant")["B1"]
    assert topped([1999.99, 2000])[:, 0].tolist() == [1, 3]
    assert topped.partition == cabne.Partition.grid([[0, 2000, 2000]])


def test_a_grid_must_be_full(read):
    header, rows = "value 2,value 1,bid 1,bid 2\n", ["2,0,0,2", "0,0,0,0", "2,2,1,2", "0,2,1,0"]
    assert read(header + "\n".join(rows), LLLLGG)["L1"]([[1, 0.5]]).tolist() == [[0.5, 0.5]]
    for gone, value in enumerate(["0.0, 2.0", "0.0, 0.0", "2.0, 2.0", "2.0, 0.0"]):
        with pytest.raises(cabne.InputError, match=rf"no row has the value \[{value}\]"):
            read(header + "\n".join(rows[:gone] + rows[gone + 1 :]), LLLLGG)


def test_a_wide_table_may_have_columns_of_different_lengths(read):
    profile = read("value,L1,L2,G\n0,0,0,0\n1,0.5,0.25,\n2,,,2\n", LLG)
    assert [profile[name]([1.0]).item() for name in LLG.names] == [0.5, 0.25, 1]


def test_each_bidder_may_have_a_file(tmp_path):
    (tmp_path / "one.txt").write_text("value,bid\n0,0\n1,0.5\n")
    (tmp_path / "all.csv").write_text("bidder,value,bid\nl2,0,0\nl2,1,0.25\nG,0,9\n")
    sources = {"L1": tmp_path / "one.txt", "L2": str(tmp_path / "all.csv"), "G": "truthful"}
    assert [each([1.0]).item() for each in cabne.as_profile(LLG, sources).values()] == [
        0.5,
        0.25,
        1,
    ]


def test_limits(read, monkeypatch):
    with pytest.raises(cabne.TooLargeError, match="line 2 has 100,001 characters"):
        read("value,bid\n" + "0," * 50_000 + "\n")
    monkeypatch.setattr("cabne_pipeline.files.tables.sheets.MAX_ROWS", 3)
    with pytest.raises(cabne.TooLargeError, match="4 rows; the limit is 3"):
        read(CLEAN)


@pytest.mark.parametrize("name", ["out.csv", "out.tsv"])
def test_every_kind_of_strategy_reads_back_unchanged(tmp_path, name):
    random = np.random.default_rng(0).random
    bricks = cabne.Partition([[0, 0.5], [0, 0], [1 / 3, 0]], [[1, 1], [1 / 3, 0.5], [1, 0.5]])
    axes = [[0, 0.1, 1], [0, 1]]
    strategies = {
        "=1+1": cabne.PiecewiseConstant(bricks, random((3, 2))),
        "'=1+1": cabne.PiecewiseLinear(axes, random((3, 2, 2)), "simplex"),
        '# a, "b"\n': cabne.PiecewiseLinear(axes, random((3, 2, 2))),
        "Total": cabne.PiecewiseConstant(cabne.Partition.grid([[0, 1, 1]]), random((2, 1))),
    }
    bidders = [
        cabne.Bidder(bidder, [["A"], ["B"]][: strategy.shape[0]], cabne.prior())
        for bidder, strategy in strategies.items()
    ]
    domain = cabne.Domain([cabne.Bidder("honest", [["A"]], cabne.prior()), *bidders])
    profile = cabne.truthful(domain).replace(strategies)
    cabne.export_profile(profile, tmp_path / name)
    assert cabne.as_profile(domain, tmp_path / name) == profile
    with (tmp_path / name).open() as file:
        rows = csv.reader(file, delimiter="\t" if name.endswith("tsv") else ",")
        assert not any(cell.startswith("=") for row in rows for cell in row)


def test_a_function_cannot_be_exported(tmp_path):
    with pytest.raises(cabne.InputError, match="'L1' is Python code"):
        cabne.export_profile(cabne.as_profile(LLG, lambda v: v), tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())
