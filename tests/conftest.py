"""Fixtures that several folders of tests share."""

import sys
from concurrent.futures import Future

import pytest


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a package on the path, with its metadata as an installer would leave it."""
    modules = []

    def install(package, source, entries, group="mechanisms"):
        module, folder = package.replace("-", "_"), tmp_path / package
        info = folder / f"{module}-1.0.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[cabne_pipeline.{group}]\n{entries}\n")
        if source is not None:
            (folder / f"{module}.py").write_text(source)
        monkeypatch.syspath_prepend(folder)
        modules.append(module)

    yield install
    for module in modules:
        sys.modules.pop(module, None)


@pytest.fixture
def jobs_run_here(monkeypatch):
    """A sweep's jobs are pickled as ever, but run in this process. A new one takes seconds to load
    the library, which is worth it only in tests about those processes."""

    def submit(_, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future

    monkeypatch.setattr("loky.process_executor.ProcessPoolExecutor.submit", submit)
