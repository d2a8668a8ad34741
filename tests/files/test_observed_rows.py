"""Which rows of an ordinary export are observed values."""

import warnings

import pytest

import cabne_pipeline as cabne

LOTS = "".join(f"{town},{k}\n" for k, town in enumerate(["Bath", "Ely", "York"] * 4, start=1))
TWELVE = [*range(1, 13)]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "seen.csv").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(action="ignore"):
            seen = cabne.prior("sample", file=tmp_path / "seen.csv", column="price")
        return sorted(seen.parameters["values"])

    return read


SUMMARIES = {
    "subtotals": "lot,price\nA,10\nB,20\nNorth Total,30\nC,35\nD,15\nSouth Total,50\nTotal,80",
    "the word first": "lot,price\nA,10\nB,20\nTotal Nord,30\nC,35\nD,15\nTotal Sud,50\nTotal FR,80",
    "on top": "lot,price\nTotal,80\nNorth total,30\nA,10\nB,20\nSouth total,50\nC,35\nD,15",
    "in German": "lot;price\nA;10\nB;20\nZwischensumme;30\nC;35\nD;15\nSumme;80\n",
    "in Japanese": "lot,price\nA,10\nB,20\nC,35\nD,15\n合計,80\n",
    "without a label": "lot,price\nA,10\nB,20\nC,35\nD,15\n,80\n",
    "none with a label": "lot,price\nA,10\nB,20\n,30\nC,35\nD,15\n,50\n,80\n",
    "beside other sums": "lot,units,price,note\n1,1,10,\n2,1,20,\n3,1,35,x\n4,1,15,\n,4,80,\n",
    "labelled on the right": "price,lot\n10,A\n20,B\n35,C\n15,D\n80,TOTAL:\n",
    "statistics": "lot,price\nA,10\nB,20\nC,35\nD,15\nMean,20\nMedian,17.5\nMax,35\nCount,4\n",
    "means of groups": "lot,price\nA,10\nB,20\nNorth Average,15\nC,35\nD,15\nSouth Average,25\n",
    "within": "lot,price\nA,10\nB,20\nSubtotal: N,30\nC,35\nD,15\nS (total),50\n**Total**,80",
    "in a later column": "zone,lot,price\nN,A,10\nN,B,20\nN,Total,30\nS,C,35\nS,D,15\nS,Total,50\n",
    "pandas' margins": "lot,price\nA,10\nB,20\nC,35\nD,15\nAll,80\nAverage price,20\n",
    "out of date": "lot,price\nA,10\nB,20\nC,35\nD,15\nTotal,65\n",
    "without a number": "lot,price\nA,10\nB,20\nC,35\nD,15\nTotal,#REF!\n",
}


@pytest.mark.parametrize("text", SUMMARIES.values(), ids=SUMMARIES)
def test_summaries_are_left_out(read, text):
    assert read(text) == [10, 15, 20, 35]


DATA = {
    "a lot that equals a sum": ("lot,price\nA,10\nB,20\nC,30\n", [10, 20, 30]),
    "a lone column": ("price\n10\n20\n30\n", [10, 20, 30]),
    "a numbered lot far above": (f"lot,price\n{LOTS}Lot 13,78\n", [*TWELVE, 78]),
    "labels given once": ("lot,price\nNorth,10\n,20\n,30\n", [10, 20, 30]),
    "firms": ("lot,price\nA,10\nTotal Energies,25\nMax,5\nMedia,7\nAll Total,47\n", [5, 7, 10, 25]),
    "a winner called Total": ("lot,winner,price\n1,BP,10\n2,Total,120\n", [10, 120]),
    "a grade": ("grade,price\nGood,10\nAverage,30\nAbove average,7\nAverage,9\n", [7, 9, 10, 30]),
    "notes": ("price,note\n10,Lump sum\n20,3 bids in total\n35,\n", [10, 20, 35]),
    "a blank note": ("lot,price,note\nA,10,x\nB,20,y\nC,30,\n", [10, 20, 30]),
    "separators at the ends": ("id;price;year\n1;10;2020;\n2;20;2021;\n", [10, 20]),
    "spaces at the ends": ("id bids price\n1 3 10 \n2 4 20 \n", [10, 20]),
    "the same in quotes": ('"id","price"\n"1","10",\n"2","20",\n', [10, 20]),
    "round thousands": ('lot,price\nA,"45,000"\nB,900\n', [900, 45000]),
    "R, filtered": ("price year\n3 100 2020\n5 130 2021\n", [100, 130]),
    "R, one column": ("price\n1 10\n2 13.5\n", [10, 13.5]),
    "R with an escape": ('"lot" "price"\n"1" "12\\" pipe" 100\n"2" "b" 130\n', [100, 130]),
    "an address": ('id,place,price\n1,"Mill Lane\n90210",10\n2,"sold\nMay 3, 2021",20\n', [10, 20]),
    "a rounded total": ("lot,price\nA,10.44\nB,20.44\nEast Total,30.9\nC,1\n", [1, 10.44, 20.44]),
    "a lot with a #": ("lot,price\nA1,10\n#2 Mill Lane,200\n# sold, twice\nB3,30\n", [10, 30, 200]),
    "a value commented out": ("price,lot\n10,A\n# 20,B\n30,C\n", [10, 30]),
    "thousands": ('lot,price\nA,"1,250"\nB,900\nC,"3,025"\n', [900, 1250, 3025]),
    "German thousands": ("lot;price\nA;1.250\nB;900\n", [900, 1250]),
    "a lone column of thousands": ('price\n"1,250"\n900\n', [900, 1250]),
    "R": ('"year" "price"\n"1" 2020 100\n"2" 2021 NA\n"3" 2022 130\n', [100, 130]),
    "R with tabs": ('"price"\t"year"\n"a"\t100\t2020\n"b"\t130\t2021\n', [100, 130]),
    "R with commas": ('"price","year"\n"1",100,2020\n"2",130,2021\n', [100, 130]),
    "R without quotes": ("price year\n1 100 2020\n2 130 2021\n", [100, 130]),
    "a note of two lines": ('price,note\n10,"Mill Lane\nLeeds, UK"\n20,12" pipe\n', [10, 20]),
    "a ditto mark written out": ('price,note\n10,ok\n20,""""\n30,ok\n', [10, 20, 30]),
}


@pytest.mark.parametrize(("text", "values"), DATA.values(), ids=DATA)
def test_data_stay_data(read, text, values):
    assert read(text) == values


DOUBTS = {
    "a ditto mark": ('price,note\n1,ok\n2,"\n3,ok\n', "line 3: a stray quote"),
    "two ditto marks": ('price,note\n1,ok\n2,"\n3,ok\n4,"\n5,ok\n', "line 3: a stray quote"),
    "with tabs": ('note\tprice\nok\t1\n"\t2\n"\t3\nok\t4\n', "line 3: a stray quote"),
    "in the last line": ('note,price\nok,1\n",2', "line 3: a stray quote"),
    "before a quoted cell": ('price,note\n1,"open\n2,ok\n3,"a, b"\n', "line 2: a stray quote"),
    "in a long file": ('price,note\n1,"\n' + "2,ok\n" * 50_000, "line 2: a stray quote"),
    "above the header": ('"Prices\nlot,price\nA,1\n', "line 1: a stray quote"),
    "two in one row": ('lot,town,price,year\nA,B,1,2020\n",",2,2021\n', "line 3: two stray quotes"),
    "a wrong subtotal": ("lot,price\nA,10\nB,20\nNorth Total,45\nC,5\n", "line 4 may be data or"),
    "a lone blank label": ("lot,price\nA,10\nB,20\n,30\nC,5\n", "line 4 may be data or"),
    "an unknown word": (f"lot,price\n{LOTS}Kokku,78\n", "line 14 may be data or"),
    "a comment like a row": ("lot,price\nA,10\n# B,20\n", "line 3 may be a comment"),
    "a comment with a year": ("lot,price\nA,10\n#as of May 3, 2021\n", "line 3 may be a comment"),
    "a lot without a number": ("lot,price\nA,10\n#2 Lane,12 approx\n", "line 3.* not a finite"),
    "row names or thousands": ("price\n1 100\n2 200\n", "line 2: '1 100' may be one number"),
    "thousandths or thousands": ("lot\tprice\nA\t1.125\nB\t900\n", "line 2.* is ambiguous"),
    "near in size": ('lot,price\nA,"98,375"\nB,100\n', "line 2.* is ambiguous"),
}


@pytest.mark.parametrize(("text", "message"), DOUBTS.values(), ids=DOUBTS)
def test_what_is_in_doubt_is_refused_with_its_line(read, text, message):
    with pytest.raises(cabne.InputError, match=message):
        read(text)


def test_strategy_tables_are_read_in_the_same_way(tmp_path):
    domain, file = cabne.get_domain("single-item"), tmp_path / "bids.txt"
    line = cabne.PiecewiseLinear([[0, 0.5, 1]], [[0], [0.4], [0.5]])
    for text in (
        '"value" "bid" "note"\n"1" 0 0 "a"\n"2" 0.5 0.4 "b"\n"3" 1 0.5 NA\n',
        "note;value;bid\na;0;0\n#2 b;0,5;0,4\nc;1;0,5\nSumme;1,5;0,9\n",
    ):
        file.write_text(text)
        assert cabne.as_profile(domain, file)["B1"] == line
    file.write_text('value,bid,note\n0,0,"\n0.5,0.4,"\n1,0.5,\n')
    with pytest.raises(cabne.InputError, match="line 2: a stray quote"):
        cabne.as_profile(domain, file)
