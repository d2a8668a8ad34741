import subprocess
import sys

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from tests.command import run

LLG = cabne.get_domain("llg")
UNIFORM = cabne.prior()


@pytest.fixture(scope="module")
def result():
    return cabne.solve(LLG, cabne.get_mechanism("vcg-nearest"), epsilon=1e-3)


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label).get_xydata()


def star(axes):
    return next(each for each in axes.lines if each.get_marker() == "*").get_xydata()[0]


@pytest.fixture
def sweep_of(tmp_path, jobs_run_here):
    """Makes up a sweep of so many rules from the row of a real one."""
    (real,) = cabne.sweep(cabne.Study("llg", "vcg"), tmp_path).rows

    def sweep_of(count, domains=("llg",)):
        figures = {"revenue": 0.5, "revenue_error": 0.01, "efficiency_error": 0.001}
        rows = [
            attrs.evolve(
                real,
                labels=attrs.evolve(real.labels, domain=domain, rule=f"rule{k}"),
                status="converged" if k else "stalled",
                efficiency=k / count,
                epsilon=1e-3,
                **figures,
            )
            for domain in domains
            for k in range(count)
        ]
        return cabne.Sweep(tuple(rows))

    return sweep_of


def test_curves_show_the_strategy_beside_truthful_bidding(result):
    local, overall = cabne.plot_strategies(result).axes
    assert (local.get_title(), overall.get_title()) == ("L1 (likewise L2)", "G")
    values, bids = line(local, "bid").T
    assert np.array_equal(bids, result.profile["L1"](values)[:, 0])
    assert np.array_equal(line(local, "truthful")[:, 1], values)


def test_extra_bundles_get_a_curve_each():
    figure = cabne.plot_strategies(cabne.get_domain("llg", all_bundles=True), "truthful")
    assert line(figure.axes[0], "bid on A+B")[-1, 1] == 1
    assert line(figure.axes[0], "bid on B")[-1, 1] == 0


def test_heat_maps_have_the_first_value_across():
    domain = cabne.Domain([cabne.Bidder("X", [["A"], ["B"]], [UNIFORM, cabne.prior(high=3)])])
    figure = cabne.plot_strategies(domain, lambda values: values / 4)
    bid, excess, *_ = (axes.images[0] for axes in figure.axes if axes.images)
    assert list(bid.get_extent()) == [0, 1, 0, 3]
    assert (bid.get_array()[0, -1], bid.get_array()[-1, 0]) == pytest.approx((0.25, 0), abs=0.01)
    assert excess.get_array()[0, -1] == pytest.approx(-0.75, abs=0.01)


def test_three_values_give_each_bid_against_its_own_value():
    domain = cabne.Domain([cabne.Bidder("X", [["A"], ["B"], ["C"]], UNIFORM)])
    figure = cabne.plot_strategies(domain, lambda values: values * [0.1, 0.2, 0.3])
    assert [line(axes, "median bid")[-1, 1] for axes in figure.axes] == [0.1, 0.2, 0.3]


def test_many_bidders_are_grouped_or_cut_with_a_notice():
    alike = cabne.plot_strategies(cabne.get_domain("single-item", bidders=50), "truthful")
    assert [axes.get_title() for axes in alike.axes] == ["B1 (likewise 49 others)"]
    domain = cabne.Domain(
        [cabne.Bidder(f"B{k}", ["x"], cabne.prior(high=k + 1)) for k in range(30)]
    )
    assert "24 of 30" in cabne.plot_strategies(domain, "truthful").get_suptitle()
    assert cabne.plot_strategies(domain, "truthful", bidders=["B29"]).axes[0].get_title() == "B29"


def test_names_are_not_read_as_mathematics():
    domain = cabne.Domain([cabne.Bidder("$\\oops{$\x1b", ["$^$"], UNIFORM)], name="$\\frac$")
    assert cabne.plot_strategies(domain, "truthful")._repr_png_().startswith(b"\x89PNG")


def test_the_worst_point_is_marked(result):
    witness = result.certificate.witness
    assert list(star(cabne.plot_loss(result).axes[0])) == [witness.value[0], witness.gain]
    bidders = [cabne.Bidder(name, [["A"], ["B"]], UNIFORM) for name in "XY"]
    rule = cabne.get_mechanism("first-price")
    certificate = cabne.certify(cabne.Domain(bidders), rule, "truthful", cells=4, samples=256)
    for supplied, losses in ((False, certificate.bidders), (True, certificate.supplied_bidders)):
        axes = cabne.plot_loss(certificate, bidders=["X"], supplied=supplied).axes[0]
        assert tuple(star(axes)) == losses["X"].witness.value
        assert axes.images[0].get_array().max() == pytest.approx(losses["X"].losses.max())


def test_a_title_never_rounds_epsilon_down(result):
    assert (
        "ε = 0.0011 "
        in cabne.plot_loss(attrs.evolve(result.certificate, epsilon=0.00101)).get_suptitle()
    )


def test_convergence_shows_the_certificate_and_the_target(result):
    axes = cabne.plot_convergence(result).axes[0]
    assert line(axes, "certified ε")[-1, 1] == pytest.approx(max(result.certificate.epsilon, 1e-6))
    assert line(axes, "target")[0, 1] == 1e-3
    assert line(axes, "best response")[0, 1] == result.history[0].loss


def test_every_one_of_111_rules_is_named_without_overlap(sweep_of):
    figure = cabne.plot_sweep(sweep_of(111, ["here", "there"]))
    figure.draw_without_rendering()
    labels = figure.axes[0].get_yticklabels()
    assert [label.get_text().split()[0] for label in labels] == [
        f"rule{110 - k}" for k in range(111)
    ]
    gap = labels[0].get_window_extent().y0 - labels[1].get_window_extent().y0
    assert gap * 72 / figure.dpi >= labels[0].get_fontsize() >= 5.5
    assert len(figure.legends[0].texts) == 3


def test_a_sweeps_plot_numbers_ties_as_its_table_does_and_shows_failures(sweep_of):
    first, second, third, fourth = sweep_of(4).rows
    tied, failed = (
        attrs.evolve(second, efficiency=third.efficiency),
        type(first)(labels=first.labels, status="failed"),
    )
    sweep = cabne.Sweep((failed, tied, third, fourth))
    axes = cabne.plot_sweep(sweep).axes[0]
    numbers = [label.get_text().split()[-1] for label in axes.get_yticklabels()]
    assert numbers == [str(each.rank or "-") for each in sweep.ranking()] == ["1", "2", "2", "-"]
    assert [(text.get_text(), text.get_position()[1]) for text in axes.texts] == [("failed", 3)]


def test_bid_less_value_has_no_sawtooth():
    domain = cabne.Domain([cabne.Bidder("X", [["A"], ["B"]], UNIFORM)])
    cells = cabne.Partition.grid([np.linspace(0, 1, 5)] * 2)
    figure = cabne.plot_strategies(domain, cabne.PiecewiseConstant(cells, cells.centres + 0.01))
    assert [a for a in figure.axes if a.images][1].images[0].get_array().filled() == pytest.approx(
        0.01
    )


def test_all_plots_keep_the_domains_order_and_one_notation(result):
    turned = attrs.evolve(LLG, name="a long name " * 9, bidders=LLG.bidders[::-1])
    result = cabne.solve(turned, result.mechanism, epsilon=1e-3)
    for plot in (cabne.plot_strategies, cabne.plot_loss):
        figure = plot(result, bidders=["L1", "G"])
        assert [axes.get_title().split()[0] for axes in figure.axes] == ["G", "L1"]
        assert figure.get_suptitle().split("\n")[-1].startswith("ε = ")
    figure.draw_without_rendering()
    ticks = figure.axes[1].yaxis
    assert not ticks.get_offset_text().get_text()
    assert all(
        "e-0" in tick.get_text() for tick in ticks.get_ticklabels() if tick.get_text() != "0"
    )


def test_a_huge_sweep_shows_its_best_and_worst(sweep_of):
    labels = cabne.plot_sweep(sweep_of(400)).axes[0].get_yticklabels()
    assert len(labels) == 121
    assert labels[-1].get_text().split() == ["rule0", "400"]


@pytest.mark.parametrize(
    ("kind", "name", "start"),
    [
        ("strategies", "a.png", b"\x89PNG"),
        ("loss", "a.svg", b"<?xml"),
        ("convergence", "a.PDF", b"%PDF"),
    ],
)
def test_the_command_writes_each_format(result, tmp_path, kind, name, start):
    cabne.save(result, tmp_path / "r.json")
    assert run(f"plot --kind {kind}", tmp_path / "r.json", "--out", tmp_path / name).status == 0
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["r.json", "--out", "a.doc"], "must end in"),
        (["r.json", "--out", "absent/a.png"], "cannot be written"),
        (["r.json", "--out", "a.png", "--bidder", "Z"], "no bidder is named 'Z'"),
        ([".", "--out", "a.png"], "sweep.json"),
    ],
)
def test_the_command_refuses_bad_input(result, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    cabne.save(result, "r.json")
    status, _, err = run("plot", *words)
    assert (status, message in err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["r.json"]


def test_pyplot_and_its_settings_are_left_alone():
    script = """
import sys, matplotlib, cabne_pipeline as cabne
before = list(dict.items(matplotlib.rcParams))
cabne.plot_strategies(cabne.get_domain("llg"), "truthful")._repr_png_()
print("matplotlib.pyplot" in sys.modules, list(dict.items(matplotlib.rcParams)) == before)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False True\n"
