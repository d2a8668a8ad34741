"""The built package does the main job outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from contextlib import suppress
from importlib.metadata import requires
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def files_in(target):
    return {path.relative_to(target) for path in target.glob("cabne_pipeline/**/*")}


def lend_kernels(target):
    """Spares the installation the kernels that the checkout has compiled from the same sources."""
    for file in ROOT.glob("cabne_pipeline/**/*"):
        copy = target / file.relative_to(ROOT)
        with suppress(FileNotFoundError):
            if file.suffix in (".nbi", ".nbc"):
                copy.parent.mkdir(exist_ok=True)
                shutil.copy(file, copy)
            elif file.suffix == ".py":  # Numba may go by a file's date.
                shutil.copystat(file, copy)


def test_a_sweeps_workers_can_be_ended_without_pgrep():
    assert any(
        each.startswith("psutil") and "extra" not in each for each in requires("cabne-pipeline")
    )


def test_an_installation_solves_llg(tmp_path):
    pip, target = (sys.executable, "-m", "pip", "--quiet"), tmp_path / "site"
    flags = ("--no-deps", "--no-build-isolation")
    run(*pip, "wheel", *flags, "--wheel-dir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    run(*pip, "install", *flags, "--no-compile", "--target", target, wheel)
    if (ROOT / ".git").exists():  # The same files, so that one need not compile its kernels too.
        run(
            *pip,
            "install",
            *flags,
            "--no-compile",
            "--target",
            tmp_path / "git",
            f"git+{ROOT.as_uri()}",
        )
        assert files_in(tmp_path / "git") == files_in(target)
    lend_kernels(target)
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
