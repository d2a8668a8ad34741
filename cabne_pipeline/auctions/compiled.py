"""How kernels are compiled: cached, free of the GIL, and without allocating."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function`. Callers hand it all the memory that it needs.

    Leaving out Numba's runtime spares the hot loops its reference counting.
    """
    return _compile(function)


def subroutine(function: Function) -> Function:
    """A kernel that only other kernels call, which makes it quicker to compile."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A subroutine so small that passing its arrays would cost more than running it."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def _compile(function: Function, **options: bool) -> Function:
    jit = partial(
        numba.njit, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options
    )
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:  # Neither the installation nor the home directory is writable.
        return cast(Function, jit()(function))


def thread_count() -> int:
    """One for each core, unless NUMBA_NUM_THREADS says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)
