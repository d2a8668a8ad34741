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


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installation_solves_llg(source, tmp_path):
    pip, target = (sys.executable, "-m", "pip", "--quiet"), tmp_path / "site"
    flags = ("--no-deps", "--no-build-isolation")
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(*pip, "wheel", *flags, "--wheel-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    elif not (ROOT / ".git").exists():
        pytest.skip("this copy of the project is no git checkout")
    run(*pip, "install", *flags, "--target", target, requirement)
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
