"""Whatever is written reads back exactly, and whatever is read fails only with an InputError."""

import json
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cabne_pipeline as cabne
from cabne_pipeline.files.saved.results import Document, to_json
from cabne_pipeline.files.sources import as_profile
from cabne_pipeline.files.tables.export import export_profile

quick = settings(derandomize=True, deadline=None, max_examples=50, database=None)
amounts = st.floats(0, 1e15) | st.sampled_from([1.234, 1234.0, 0.001])
names = st.text(min_size=1, max_size=6).filter(str.strip)


@st.composite
def bidders_with_strategies(draw, name):
    axis = st.lists(amounts, min_size=2, max_size=4, unique=True).map(sorted)
    axes = draw(st.lists(axis, min_size=1, max_size=2))
    priors = [cabne.prior(low=axis[0], high=axis[-1]) for axis in axes]
    extra = draw(st.sampled_from([[], [["C"]]]))
    bidder = cabne.Bidder(name, [["A"], ["B"]][: len(axes)], priors, extra_bundles=extra)
    width, kind = len(bidder.awards), draw(st.sampled_from(["multilinear", "simplex", None]))
    if kind:
        bids = draw(arrays(np.float64, (*map(len, axes), width), elements=amounts))
        return bidder, cabne.PiecewiseLinear(axes, bids, kind)
    cells = cabne.Partition.grid(axes)
    bids = draw(arrays(np.float64, (len(cells), width), elements=amounts))
    return bidder, cabne.PiecewiseConstant(cells, bids)


@quick
@given(st.lists(names, min_size=1, max_size=3, unique=True), st.data())
def test_profiles_survive_both_formats(bidder_names, data):
    pairs = [data.draw(bidders_with_strategies(name)) for name in bidder_names]
    domain = cabne.Domain([bidder for bidder, _ in pairs])
    profile = cabne.StrategyProfile({bidder.name: strategy for bidder, strategy in pairs})
    with TemporaryDirectory() as folder:
        for write, name in [(cabne.save, "a.json"), (export_profile, "a.csv")]:
            write(profile, Path(folder, name))
            assert as_profile(domain, Path(folder, name)) == profile


@cache
def saved_result():
    return to_json(Document(cabne.solve(cabne.get_domain("llg"), cabne.get_mechanism("proxy"))))


@quick
@given(st.randoms(use_true_random=False), st.sampled_from([None, -1, 0.5, "", "x", [], [[]], {}]))
def test_a_damaged_result_is_refused_or_can_be_saved_again(random, junk):
    parent = document = json.loads(saved_result())
    key = "record"
    while isinstance(entry := parent[key], dict | list) and entry and random.random() < 0.9:
        parent, key = (
            entry,
            random.choice(list(entry if isinstance(entry, dict) else range(len(entry)))),
        )
    parent[key] = junk
    with TemporaryDirectory() as folder, suppress(cabne.InputError):
        Path(folder, "a.json").write_text(json.dumps(document))
        record = cabne.load(Path(folder, "a.json"))
        cabne.save(record, Path(folder, "b.json"))
        assert cabne.load(Path(folder, "b.json")) == record


CELLS = ["", "0", "1", "2", "0,5", "1.000", "nan", "-1", '"', "B1", "B2", "constant", "truthful"]
TITLES = ["value", "bid", "upper", "bidder", "interpolation", "B1", "B2", "value_2", ""]


@settings(quick, max_examples=200)
@given(
    st.lists(st.sampled_from(TITLES), max_size=3),
    st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=4),
    st.sampled_from(",;\t "),
)
def test_any_table_is_refused_or_gives_bids(titles, rows, separator):
    domain = cabne.get_domain("single-item")
    with TemporaryDirectory() as folder, suppress(cabne.InputError), warnings.catch_warnings():
        warnings.simplefilter("error")
        path = Path(folder, "a.csv")
        path.write_text("\n".join(map(separator.join, [["value", *titles], *rows])))
        assert (as_profile(domain, path, interpolation="constant")["B2"]([0, 1]) >= 0).all()
