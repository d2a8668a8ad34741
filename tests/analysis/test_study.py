from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.stats import rv_histogram

import cabne_pipeline as cabne
from cabne_pipeline.analysis.ranking import Row
from cabne_pipeline.analysis.study import Labels, jobs_of
from cabne_pipeline.analysis.study_file import read_study

HEAD = 'domains = ["llg"]\nrules = ["vcg"]\n'
DOMAIN = """
[[bidder]]
name = "only"
bundles = [["A"]]
values = { distribution = "uniform", low = 0, high = 1 }
"""


@pytest.fixture
def jobs(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return jobs_of(read_study(tmp_path / "study.toml"))

    return read


def name_of(domain="llg", rule="vcg", **settings):
    return jobs_of(cabne.Study(domain, rule, cabne.Settings(**settings)))[0].name


def test_the_example_has_366_different_rules():
    planned = jobs_of(read_study(Path(__file__).parents[2] / "examples" / "core-study.toml"))
    assert len({job.mechanism.label for job in planned}) == len(planned) == 366
    assert {job.settings.epsilon for job in planned} == {1e-4}


def test_every_list_is_an_axis(jobs):
    planned = jobs("""
        domains = [{ name = "llg:gamma=0.5", alpha = [1, 2] }]
        rules = ["proxy", { name = ["vcg", "first-price"], reserve = { A = [0.1, 0.2] } }]
        seeds = [4, 5]
        [settings]
        epsilon = [1e-2, 1e-3]
        fixed = ["L1", "G"]
        proof = true
        certification = { cells = 7 }
    """)
    assert len(planned) == 2 * 5 * 2 * 2
    last = planned[-1]
    assert last.domain == cabne.get_domain("llg", alpha=2, gamma=0.5)
    assert last.mechanism == cabne.get_mechanism("first-price", reserve={"A": 0.2})
    certification = cabne.CertifySettings(cells=7, proof=True)
    wanted = cabne.Settings(epsilon=1e-3, seed=5, fixed=["L1", "G"], certification=certification)
    assert last.settings == wanted
    assert (last.labels.rule, last.labels.settings) == (
        "first-price:reserve.A=0.2",
        "epsilon=0.001",
    )
    assert last.labels.parameters == {
        "domain_alpha": "2",
        "domain_gamma": "0.5",
        "rule_reserve.A": "0.2",
        "setting_epsilon": "0.001",
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(jobs, encoding):
    assert jobs(HEAD.replace("\n", "\r\n").replace("rules", "Rules"), encoding) == jobs(HEAD)


def test_two_spellings_of_a_job_count_once(jobs):
    text = 'domains = ["llg", "llg:alpha=1"]\nrules = ["quadratic", "vcg-nearest"]\nseeds = [1, 1]'
    assert len(jobs(text)) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('domains = ["llg"]', "'rules' is missing"),
        (HEAD + "seed = [1]", "did you mean 'seeds'"),
        (HEAD + "seeds = 3", "seeds must be a list"),
        (HEAD + "seeds = [-1]", "a seed must be"),
        (HEAD + "epsilon = 1e-3", r"belongs under \[settings\]"),
        (HEAD + "[settings]\nepsilom = 1e-3", "did you mean 'epsilon'"),
        (HEAD + "[settings]\nepsilon = [1e-3, 0]", "epsilon must be greater than 0"),
        (HEAD + "[settings]\nepsilon = []", "'epsilon' is empty"),
        (HEAD + "[settings]\nseeds = [1]", "above the first"),
        ('domains = []\nrules = ["vcg"]', "domains is empty"),
        ('domains = ["llg"]\nrules = [3]', "rules, entry 1: expected a name"),
        ('domains = ["llg"]\nrules = ["proxi"]', "did you mean 'proxy'"),
        ('domains = ["llg"]\n[[rules]]\nreserve = 1', "'name' is missing"),
        ('domains = ["llg"]\n[[rules]]\nname = "vcg"\nseeds = [1]', "above the first"),
        ('domains = [{ name = "llg:alpha=1", alpha = 2 }]\nrules = ["vcg"]', "given twice"),
        ('domains = ["absent.toml"]\nrules = ["vcg"]', "absent.toml: cannot be read"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(cabne.InputError, match=f"study.toml: .*{message}"):
        cabne.sweep(tmp_path / "study.toml", tmp_path / "out")


def test_a_huge_study_is_refused_before_it_is_spelled_out(tmp_path):
    axes = "".join(f"key{k} = {list(range(100))}\n" for k in range(6))
    (tmp_path / "study.toml").write_text(f'domains = ["llg"]\n[[rules]]\nname = "vcg"\n{axes}')
    with pytest.raises(cabne.TooLargeError, match="1,000,000,000,000 jobs; the limit is 50,000"):
        cabne.sweep(tmp_path / "study.toml", tmp_path / "out")
    with pytest.raises(cabne.TooLargeError):
        cabne.Study("llg", "vcg", seeds=range(10**12))


def test_a_domain_file_counts_by_its_meaning(jobs, tmp_path):
    def name(text):
        (tmp_path / "own.toml").write_text(text)
        return jobs('domains = ["own.toml"]\nrules = ["vcg"]')[0].name

    assert name(DOMAIN) == name(f"# a comment\n{DOMAIN}") != name(DOMAIN.replace("1 }", "2 }"))


def test_whatever_decides_a_result_changes_the_name():
    def fee(amount):
        return cabne.Mechanism("own", lambda _, bids: (bids * 0, bids[..., 0] * 0 + amount))

    names = [
        name_of(),
        name_of(seed=1),
        name_of(epsilon=1e-3),
        name_of(certification=cabne.CertifySettings(cells=9)),
        name_of(domain="llg:alpha=1.0000001"),
        name_of(rule="vcg:reserve=0.1"),
        name_of(rule=fee(1)),
        name_of(rule=fee(2)),
        name_of(rule=cabne.Mechanism("own", lambda _, bids: (bids * 0, bids[..., 0] * 0))),
    ]
    assert len(set(names)) == len(names)
    assert name_of(rule=fee(1)) == names[6]
    with pytest.raises(cabne.InputError, match="both called 'own'"):
        cabne.Study("llg", [fee(1), fee(2)])


def test_priors_and_utilities_of_the_user_count_too():
    def name(counts, utility):
        values = cabne.prior(rv_histogram((counts, [0, 0.5, 1])).freeze())
        return name_of(cabne.Domain([cabne.Bidder("X", ["A"], values, utility=utility)]))

    names = [name([1, 2], np.tanh), name([2, 1], np.tanh), name([1, 2], np.arcsinh)]
    assert len(set(names)) == 3
    assert name([1, 2], np.tanh) == names[0]


def test_rules_are_ranked_by_their_mean_over_seeds():
    def row(rule, seed, figure):
        labels = Labels(domain="llg", rule=rule, settings="", seed=seed, parameters={})
        if figure is None:
            return Row(labels=labels, status="failed")
        done = Row(labels=labels, status="converged", epsilon=seed + 1.0)
        return attrs.evolve(
            done, revenue=figure, revenue_error=0.3, incentives=figure, incentives_error=0.0
        )

    figures = {"broken": [None], "a": [1.0, 1.8], "b": [1.5, None], "c": [1.5], "d": [0.1]}
    sweep = cabne.Sweep(
        tuple(row(rule, *each) for rule, own in figures.items() for each in enumerate(own))
    )
    ranking = sweep.ranking("revenue")
    # The revenue of "a" is lower, but not by more than the errors.
    assert [(s.rule, s.rank) for s in ranking] == [
        ("b", 1),
        ("c", 1),
        ("a", 1),
        ("d", 4),
        ("broken", None),
    ]
    assert (ranking[2].revenue, ranking[2].revenue_error) == pytest.approx((1.4, 0.5))
    assert (ranking[0].converged, ranking[0].jobs, ranking[2].epsilon) == (1, 2, 2)
    assert [s.rule for s in sweep.ranking("incentives")[:2]] == ["d", "a"]


def test_only_the_variables_that_a_rule_reads_count():
    notebook = {"TERMS": {"fee": 0}, "bids": 1}
    exec("def price(winners): return winners.bids + TERMS['fee']", notebook)
    rule = cabne.payment_rule("own", notebook["price"])
    first, notebook["bids"] = name_of(rule=rule), 2
    assert name_of(rule=rule) == first
    notebook["TERMS"]["fee"] = 1e-12
    assert name_of(rule=rule) != first
