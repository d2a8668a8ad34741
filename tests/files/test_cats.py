"""Bid files of CATS and SATS."""

import json

import pytest

import cabne_pipeline as cabne
from tests.command import output_of, run

CATS = """%% A comment
goods 3
bids 4
dummy 1

0\t7\t0\t3\t#
1\t9\t0\t1\t3\t#
2\t8\t1\t2\t#
3\t12\t0\t1\t2\t#
"""
SATS = CATS.replace("\t3\t#", "\t-1#").replace("\t#", "#")


def saved(folder, text):
    (folder / "bids.txt").write_bytes(text.encode())
    return str(folder / "bids.txt")


@pytest.mark.parametrize(
    "text", [CATS, SATS, "\ufeff" + CATS.replace("\n", "\r\n"), CATS.upper().replace("\t", "  ")]
)
@pytest.mark.parametrize(("rule", "payments"), [("vcg", [4, 5, 0]), ("vcg-nearest", [5.5, 6.5, 0])])
def test_an_auction_is_run_from_a_file(text, rule, payments, tmp_path):
    found = json.loads(output_of(f"outcome --rule {rule} --json", saved(tmp_path, text)))
    assert found["allocation"] == [[1, 0], [1], [0]]
    assert found["payments"] == pytest.approx(payments)


def test_of_two_bids_on_one_bundle_the_higher_counts(tmp_path):
    domain, bids = cabne.read_cats(saved(tmp_path, CATS.replace("9\t0\t1", "9\t0")))
    assert (domain.bidders[0].bundles, bids[0, 0]) == ((("0",),), 9)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2\t8", "2\teight", "line 8: the price must be a number"),
        ("2\t8", "2\t-8", "line 8: the price must be a number that is not negative"),
        ("2\t8", "2\tnan", "line 8: the price must be"),
        ("2\t8", "2\t8,000", "line 8: the comma in 8,000 is ambiguous"),
        ("1\t2\t#\n3", "1\t9\t#\n3", "line 8: there is no good 9"),
        ("1\t2\t#\n3", "1\t1\t#\n3", "line 8: .* none twice"),
        ("1\t2\t#\n3", "1\t2\n3", "line 8: .* '#' at its end"),
        ("7\t0\t3", "7\t3", "line 6: a bid must name a good"),
        ("goods 3\n", "", "line 5: a bid comes before the header line 'goods'"),
        ("dummy 1", "maximums 1 2 1", "line 4: this file is of a multi-unit auction"),
        ("bids 4", "bids 5", "announces 5 bids, but there are 4"),
        ("bids 4", "bids 5001", "line 3: .* the limit is 5,000"),
        ("1\n\n0\t7\t0\t3", "2\n\n0\t7\t0\t3\t4", "line 7: .* dummy goods with that in line 6"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(old, new, cause, tmp_path):
    with pytest.raises(cabne.InputError, match=f"bids.txt: .*{cause}"):
        cabne.read_cats(saved(tmp_path, CATS.replace(old, new)))


def test_a_domain_needs_bids():
    status, _, err = run("outcome llg")
    assert (status, "needs --bids" in err) == (2, True)
