"""Workbooks, frames and arrays: strategies and observed values in, and tables out."""

import re
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.files.tables import sheets, workbooks

ITEM = cabne.get_domain("single-item", high=2000)
# As text, 1.234 could be a number of thousands.
ROWS = [[0, 0], [1.234, 0.5], [2000, 1000.125]]
LINES = cabne.PiecewiseLinear([[0, 1.234, 2000]], [[0], [0.5], [1000.125]])
FRAME = pd.DataFrame(ROWS, columns=["Value", "Bid (EUR)"])


@pytest.fixture
def book(tmp_path):
    def book(**tables):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for title, rows in tables.items():
            sheet = made.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book


@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.set_index("Value"),
        FRAME.set_index("Value")["Bid (EUR)"],
        FRAME.assign(note="mine").iloc[::-1],
        FRAME.to_dict("records"),
        FRAME.to_records(index=False),
        pd.DataFrame(ROWS),
        np.array(ROWS),
        ROWS,
    ],
    ids=range(10),
)
def test_a_table_in_memory_is_a_strategy(table):
    assert cabne.as_profile(ITEM, table)["B2"] == LINES
    assert cabne.as_profile(ITEM, {"B1": table, "B2": "truthful"})["B1"] == LINES


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (np.zeros((3, 3)), "needs rows of value, bid; row 1"),
        (np.zeros(3), "needs rows of value, bid"),
        (np.zeros((0, 2)), "no rows"),
        (FRAME.replace(0.5, np.nan), "row 2, column 'Bid .EUR.' is empty"),
        (FRAME.replace(0.5, -1), "row 2, .* is negative"),
        (FRAME.rename(columns={"Value": "x"}), "no 'value' column"),
    ],
)
def test_faulty_tables_in_memory(table, message):
    with pytest.raises(cabne.InputError, match=message):
        cabne.as_profile(ITEM, table)


def test_the_one_visible_sheet_with_a_header_is_read(book):
    table = [["My bids"], [], [None, "value", "bid"], *([None, *row] for row in ROWS)]
    path = book(notes=[["Read me"]], hidden=[["value", "bid"], [0, 0]], bids=table)
    assert cabne.as_profile(ITEM, path)["B1"] == LINES


def test_of_two_sheets_one_must_be_named(book):
    path = book(old=[["value", "bid"], [0, 0], [2000, 0]], new=[["value", "bid"], *ROWS])
    with pytest.raises(cabne.InputError, match=r"\['old', 'new'\].*book.xlsx#old"):
        cabne.as_profile(ITEM, path)
    assert cabne.as_profile(ITEM, f"{path}#New")["B1"] == LINES
    with pytest.raises(cabne.InputError, match="no sheet is named 'newer'"):
        cabne.as_profile(ITEM, f"{path}#newer")


@pytest.mark.parametrize("cell", ["=A3/2", date(2024, 1, 5), True, "#DIV/0!"], ids=str)
def test_a_cell_that_is_no_number_is_never_passed_over(book, cell):
    path = book(seen=[["value", "bid"], [0, 0], [2000, cell]])
    for read in (
        lambda: cabne.as_profile(ITEM, path),
        lambda: cabne.prior("sample", file=path, column="bid"),
    ):
        with pytest.raises(cabne.InputError, match=r"sheet 'seen': row 3, column 'bid': .* not a"):
            read()


@pytest.mark.parametrize(
    ("results", "asks", "bids"),
    [((0, 0), True, None), ((0, 1000), True, [0, 1000]), ((0, 0), False, [0, 0])],
    ids=["placeholders", "results supplied", "calculated"],
)
def test_a_stored_zero_is_a_result_only_if_it_was_calculated(book, tmp_path, results, asks, bids):
    plain, path = book(bids=[["value", "bid"], [0, "=A2/2"], [2000, "=A3/2"]]), tmp_path / "a.xlsx"
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            part = old.read(name).decode()
            for result in results:
                part = re.sub("<v ?/>|<v></v>", f"<v>{result}</v>", part, count=1)
            new.writestr(name, part if asks else part.replace('fullCalcOnLoad="1"', ""))
    if bids is None:
        with pytest.raises(cabne.InputError, match=r"row 2, column 'bid'.* never calculated"):
            cabne.as_profile(ITEM, path)
    else:
        assert cabne.as_profile(ITEM, path)["B1"]([0, 2000]).ravel().tolist() == bids


def test_damaged_and_huge_workbooks_are_refused(book, tmp_path, monkeypatch):
    path = book(bids=[["value", "bid"], *ROWS])
    (tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:-100])
    with zipfile.ZipFile(tmp_path / "other.xlsx", "w") as archive:
        archive.writestr("content.xml", "")
    for name in ("cut.xlsx", "other.xlsx"):
        with pytest.raises(cabne.InputError, match=f"{name}: this is no .xlsx workbook"):
            cabne.as_profile(ITEM, tmp_path / name)
    monkeypatch.setattr(sheets, "MAX_BYTES", 1000)
    with pytest.raises(cabne.TooLargeError, match="unpacks to"):
        cabne.as_profile(ITEM, path)


def test_an_exported_workbook_keeps_every_digit_and_holds_no_formula(tmp_path, monkeypatch):
    domain = cabne.Domain(
        [cabne.Bidder(name, [["A"]], cabne.prior()) for name in ("=1+1\a", "007")]
    )
    bids = np.random.default_rng(0).random((9, 1))
    cells = cabne.PiecewiseConstant(cabne.Partition.grid([np.linspace(0, 1, 10)]), bids)
    profile = cabne.as_profile(domain, {"=1+1\a": cells, "007": "truthful"})
    cabne.export_profile(profile, tmp_path / "a.xlsx")
    assert cabne.as_profile(domain, tmp_path / "a.xlsx") == profile
    row = openpyxl.load_workbook(tmp_path / "a.xlsx").active[2]
    assert [cell.data_type for cell in row] == ["s", "s", "n", "n", "n"]
    monkeypatch.setattr(workbooks, "MAX_ROWS", 10)
    for name, message in (("b.xlsx", "write a .csv"), ("b.xls", "must end in")):
        with pytest.raises(cabne.InputError, match=message):
            cabne.export_profile(profile, tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["a.xlsx"]


def test_text_that_was_exported_under_a_workbooks_name_still_opens(tmp_path):
    (tmp_path / "a.xlsx").write_text("value,bid\n0,0\n1.2340,0.5\n2000,1000.125\n")
    assert cabne.as_profile(ITEM, tmp_path / "a.xlsx")["B1"] == LINES


def test_records_give_rows_for_pandas_and_tables_for_a_notebook():
    domain = cabne.Domain([cabne.Bidder(name, [["A"]], cabne.prior()) for name in ("<b>", "Y")])
    result = cabne.solve(domain, cabne.get_mechanism("first-price"))
    assert cabne.as_profile(domain, pd.DataFrame(result.to_rows())) == result.profile
    assert pd.DataFrame(result.certificate.to_rows()).epsilon.max() == result.certificate.epsilon
    report = cabne.report(result)
    figures = pd.DataFrame(report.to_rows()).groupby("measure").value.sum()
    assert figures["revenue"] == report.revenue == pytest.approx(figures["payment"])
    for record in (result, result.certificate, report):
        assert record._repr_html_().startswith("<table")
        assert "&lt;b&gt;" in record._repr_html_()


SEEN = cabne.prior("sample", values=[1250.5, 3, 40])


def test_observed_values_from_pandas():
    assert cabne.prior("sample", values=pd.Series([1250.5, 3, 40], index=[7, 8, 9])) == SEEN
    assert cabne.observed(pd.DataFrame(ROWS)) == cabne.observed(ROWS)
    with pytest.raises(cabne.InputError, match=r"values\[1\] must be finite"):
        cabne.prior("sample", values=pd.Series([1, None]))


@pytest.mark.parametrize(
    "text",
    [
        "price\n1250.5\n3\n40\n",
        "Price\n1250,5\n3\n40\n",
        "lot,max price,price\nA,1,1250.5\n#2,1,3\nC,1,40\n",
        "Each price is in euros\n\nlot;Price (€)\nA;1.250,50\nB;3\n# sold twice\nC;40\n",
        "lot\tprice\n\tEUR\nA\t$1,250.50\nB\t3\nC\t40\n",
        "price\nlot,price\n1,1250.5\n2,3\n3,40\n",
        "lot price\nA 1250.5\nB 3\nC 40\n",
    ],
)
def test_observed_values_from_a_column(tmp_path, text):
    (tmp_path / "seen.csv").write_text(text, encoding="utf-8")
    assert cabne.prior("sample", file=tmp_path / "seen.csv", column="price") == SEEN


def test_a_domain_file_finds_its_observations_beside_it_and_a_result_keeps_them(book, tmp_path):
    path = book(seen=[["lot", 2024], ["A", 1250.5], ["B", 3], ["C"], ["D", 40], ["Total", 1293.5]])
    values = '{ distribution = "sample", file = "book.xlsx", column = "2024" }'
    (tmp_path / "a.toml").write_text(
        f'[[bidder]]\nname = "B"\nbundles = [["A"]]\nvalues = {values}'
    )
    with pytest.warns(UserWarning, match="left out") as caught:
        domain = cabne.get_domain(tmp_path / "a.toml")
    assert ("'Total'" in str(caught[0].message), "1 of 4" in str(caught[1].message)) == (True, True)
    cabne.save(cabne.solve(domain, cabne.get_mechanism("vcg")), tmp_path / "a.json")
    path.unlink()
    assert cabne.load(tmp_path / "a.json").domain.bidders[0].values == (SEEN,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lot,prize\nA,1", "no column is called 'price'.*did you mean 'prize'"),
        ("lot,max price\nA,1", "no column is called 'price'"),
        ("price,price\n1,2", "line 1: two columns"),
        ("lot,price\nA,1\nB,n/a", "line 3, column 'price': 'n/a' is not a finite number"),
        ("lot,price\nA,1,5", "line 2 has more cells"),
        ("lot;price\nA;1,250", "ambiguous"),
        ("lot,price\n1,", "has no numbers"),
    ],
)
def test_faulty_observations(tmp_path, text, message):
    (tmp_path / "seen.csv").write_text(text)
    with pytest.raises(cabne.InputError, match=f"seen.csv: .*{message}"):
        cabne.prior("sample", file=tmp_path / "seen.csv", column="price")
