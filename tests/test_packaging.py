"""The built package does the main job outside the checkout."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


PIP, FLAGS = (sys.executable, "-m", "pip", "--quiet"), ("--no-deps", "--no-build-isolation")


def files_in(target):
    return {
        each.relative_to(target)
        for each in target.glob("cabne_pipeline/**/*.py*")
        if each.suffix != ".pyc"
    }


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """From the wheel."""
    folder = tmp_path_factory.mktemp("wheel")
    run(*PIP, "wheel", *FLAGS, "--wheel-dir", folder, ROOT)
    run(*PIP, "install", *FLAGS, "--no-compile", "--target", folder / "site", *folder.glob("*.whl"))
    return folder / "site"


def test_an_installation_from_git_has_the_files_of_the_wheel(installed, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this copy of the project is no git checkout")
    run(*PIP, "install", *FLAGS, "--no-compile", "--target", tmp_path, f"git+{ROOT.as_uri()}")
    assert files_in(tmp_path) == files_in(installed)
    assert (tmp_path / "bin/cabne").read_text() == (installed / "bin/cabne").read_text()


def test_an_installation_solves_llg(installed, tmp_path):
    target = installed
    # -S leaves out the editable installation's path, so only the dependencies come from here.
    paths = os.pathsep.join([str(target), sysconfig.get_path("purelib")])
    command = (
        sys.executable,
        "-S",
        target / "bin/cabne",
        "solve",
        "llg",
        "--epsilon=1e-5",
        "--json",
    )
    printed = json.loads(run(*command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths}))
    assert (printed["status"], printed["certificate"]["kind"]) == ("converged", "bound")
    assert (target / "cabne_pipeline/py.typed").exists()
