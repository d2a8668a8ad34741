"""The examples and the manual's code run, and the manual's links and names exist."""

import doctest
import json
import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

import cabne_pipeline as cabne

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example_runs(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize(
    "page", [p for p in PAGES if CODE.search(text_of(p))], ids=lambda p: p.name
)
@pytest.mark.usefixtures("jobs_run_here")
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in CODE.findall(text_of(page)):
        exec(compile(block, page.name, "exec"), namespace)
    assert namespace["cabne"] is cabne


def test_the_tutorial_runs_and_what_it_says_holds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples/observed-values.xlsx", tmp_path)
    made = {"__name__": "__main__"}
    for cell in json.loads(text_of(ROOT / "examples/tutorial.ipynb"))["cells"]:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), cell["id"], "exec"), made)
    assert made["certificate"].kind == "bound"
    assert made["truthful"].supplied_loss > 10 * made["certificate"].epsilon
    assert made["testing"].check(made["mine"], made["domain"]).passed
    assert list(made["jobs"].status) == ["converged"] * 5
    assert (made["out"] / "rules.pdf").read_bytes().startswith(b"%PDF")


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", CODE.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https:)([^)#]*)#?([^)]*)\)", CODE.sub("", text_of(page))
    ):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


@pytest.mark.parametrize(
    "name", [name for name in cabne.__all__ if ">>>" in (getattr(cabne, name).__doc__ or "")]
)
def test_the_example_in_a_docstring_holds(name):
    (example,) = doctest.DocTestFinder().find(getattr(cabne, name), globs={})
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried
    assert not failed


def test_the_reference_names_the_whole_public_surface():
    reference = text_of(ROOT / "docs/api.md")
    assert [name for name in cabne.__all__ if not re.search(rf"`{name}\b", reference)] == []
    assert all(getattr(cabne, name) is not None for name in cabne.__all__)
