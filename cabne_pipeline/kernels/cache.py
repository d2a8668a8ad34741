"""The cache of compiled kernels.

Numba watches only a kernel's own file, yet it compiles in subroutines and constants from others.
So our key covers every module of this package that the kernel's module imports, even indirectly.
"""

import hashlib
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

_PACKAGE = Path(__file__).parents[1]
# Imports are found by a pattern, since parsing the sources would slow the command's start-up.
_IMPORT = re.compile(rf"^from {_PACKAGE.name}([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(module: Path) -> str:
    return module.read_text(encoding="utf-8")


@cache
def _imports(module: Path) -> list[Path]:
    found = []
    for dotted, names in _IMPORT.findall(_source(module)):
        home = _PACKAGE.joinpath(*dotted.split("."))
        if home.is_dir():
            found += [home / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        else:
            found.append(home.with_suffix(".py"))
    return [each for each in found if each.is_file()]


def sources_of(module: Path) -> set[Path]:
    """This module and all modules of the package that it imports, directly or not."""
    found, pending = {module}, [module]
    while pending:
        new = set(_imports(pending.pop())) - found
        found |= new
        pending += new
    return found


@cache
def source_key(module: Path) -> str:
    """A hash of the source of this module and of the package's modules that it imports."""
    sources = "\0".join(map(_source, sorted(sources_of(module))))
    return hashlib.sha256(sources.encode()).hexdigest()[:16]


@cache
def drop_stale(folder: Path, module: Path) -> None:
    """Deletes the cache files that were compiled from other versions of this module."""
    for file in folder.glob(f"{module.stem}.*.nb[ic]"):
        if source_key(module) not in file.name:
            with suppress(OSError):
                file.unlink()


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, except that a damaged file or a full disk only costs a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            self._discard()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._discard()

    def _discard(self) -> None:
        """Deletes this kernel's files, so that its index never points at other code."""
        with suppress(OSError):
            for file in Path(self.cache_path).glob(f"{self._impl.filename_base}*.nb[ic]"):
                file.unlink(missing_ok=True)
