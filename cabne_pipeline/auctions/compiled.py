"""How kernels are compiled: cached, free of the GIL, and without allocating."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


# Leaving out Numba's runtime spares the hot loops its reference counting.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile `function` for calls from Python, which hands it all the memory that it needs."""
    jit = partial(numba.njit, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:  # Neither the installation nor the home directory is writable.
        return cast(Function, jit()(function))


def subroutine(function: Function) -> Function:
    """For calls from kernels. Unlike a kernel, it is not compiled anew for constant arguments."""
    return cast(Function, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A subroutine so small that passing its arrays would cost more than running it."""
    options = {"no_cfunc_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Function, register_jitable(**options)(function))


def thread_count() -> int:
    """One for each core, unless NUMBA_NUM_THREADS says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)
