"""How kernels are compiled: cached, free of the GIL, and without allocating."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from cabne_pipeline.kernels.cache import KernelCache, drop_stale, source_key

Function = TypeVar("Function", bound=Callable[..., Any])


# Leaving out Numba's runtime spares the hot loops its reference counting.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` for calls from Python, which hands it all the memory that it needs."""
    module = Path(function.__code__.co_filename)
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError, OSError):  # There may be no source, or no folder to write to.
            function.__qualname__ += f"_{source_key(module)}"  # Numba names its files by this.
            compiled._cache = KernelCache(function)
            drop_stale(Path(compiled.stats.cache_path), module)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Compile a helper of kernels. Unlike a kernel, it is not recompiled for constant arguments."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a helper inline, for when passing its arrays would cost more than running it."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def thread_count() -> int:
    """The number of threads: one for each core, unless NUMBA_NUM_THREADS says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)
