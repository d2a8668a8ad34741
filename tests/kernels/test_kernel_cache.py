"""A kernel is compiled again when any of its sources changes."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path
from types import FunctionType

import numba
import pytest

import cabne_pipeline
from cabne_pipeline.kernels.cache import sources_of
from cabne_pipeline.kernels.compiled import kernel

PACKAGE = Path(cabne_pipeline.__file__).parent
FILES = {
    "constant.py": "FACTOR = {}\n",
    "middle.py": """
from cabne_pipeline.kernels.compiled import subroutine
from cabne_pipeline.constant import FACTOR

@subroutine
def scaled(x):
    return FACTOR * x
""",
    "outer.py": """
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.middle import scaled

@kernel
def run(x):
    return scaled(x)
""",
}


def test_a_change_two_imports_away_is_noticed(tmp_path):
    copy = tmp_path / PACKAGE.name
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    script = "from cabne_pipeline.outer import run; print(run(1), len(run.stats.cache_hits))"

    def answer(factor):
        for name, text in FILES.items():
            file, text = copy / name, text.format(factor)
            if not file.exists() or file.read_text() != text:  # Numba may go by a file's date.
                file.write_text(text)
        command = [sys.executable, "-B", "-c", script]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout.split()

    assert [answer(2), answer(2), answer(3)] == [["2", "0"], ["2", "1"], ["3", "0"]]
    assert len(list(copy.glob("__pycache__/outer.*.nbi"))) <= 1


def test_the_key_follows_every_import_that_a_parser_finds():
    for module in PACKAGE.rglob("*.py"):
        source = module.read_text(encoding="utf-8")
        if module.parent.name == "cli":  # No layer imports the commands, so no key covers them.
            assert "kernels.compiled" not in source
            continue
        for line in ast.parse(source).body:
            if isinstance(line, ast.Import):
                assert not any(alias.name.startswith(PACKAGE.name) for alias in line.names)
            elif isinstance(line, ast.ImportFrom):
                assert not line.level
                home = PACKAGE.parent.joinpath(*line.module.split("."))
                wanted = [home.with_suffix(".py"), *(home / f"{a.name}.py" for a in line.names)]
                assert {each for each in wanted if each.is_file()} <= sources_of(module)


def doubled(x):
    return 2 * x


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """A kernel as a new process would have it, with its cache in a folder of its own."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return lambda: kernel(FunctionType(doubled.__code__, {"__name__": __name__}))


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_an_empty_file_in_the_cache_is_replaced(fresh, tmp_path, pattern):
    assert fresh()(1) == 2
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(b"")
    second, third = fresh(), fresh()
    assert (second(1), third(1), len(third.stats.cache_hits)) == (2, 2, 1)


def test_a_full_disk_only_costs_the_cache(fresh, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert fresh()(1) == 2
    assert not list(tmp_path.rglob("*.nb?"))
