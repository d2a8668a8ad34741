"""Calls to cvxpy. Importing this module imports cvxpy, which is slow: do it lazily."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np

from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats

MAX_SECONDS = 60
# cvxpy keeps global state while it builds and compiles a problem.
CVXPY_LOCK = threading.RLock()
_HIGHS = {
    "solver": "HIGHS",
    "time_limit": float(MAX_SECONDS),
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-10,
}


@contextmanager
def _solving() -> Iterator[None]:
    """Locks cvxpy and silences only the solvers' warnings, since filters affect all threads."""
    with CVXPY_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=f"cvxpy|scipy|numpy|{__name__}")
        yield


def solve_linear(problem: Any) -> bool:
    """Solves a linear or integer program to optimality; returns whether it is feasible."""
    with _solving():
        problem.solve(warm_start=False, **_HIGHS)
    if problem.status == cp.USER_LIMIT:
        raise TooLargeError(f"one program of this auction ran past the limit of {MAX_SECONDS} s")
    return bool(problem.status == cp.OPTIMAL)


def solve_convex(problem: Any) -> None:
    """Solves as exactly as Clarabel can, or raises cvxpy's SolverError."""
    for tolerance in (1e-13, 1e-10, 1e-8):
        wanted = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        # A run that stalls short of its target still counts if it came this close.
        enough = {f"reduced_{key}": 100 * tolerance for key in wanted}
        try:
            with _solving():
                problem.solve(solver="CLARABEL", warm_start=False, **wanted, **enough)
        except cp.SolverError:
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return
    raise cp.SolverError(f"Clarabel found no optimum (status {problem.status})")


def least_surcharges(sets: Floats, excess: Floats, room: Floats) -> Floats:
    """The (n, k) surcharges of least revenue, at most `room`, that cover each set's excess."""
    unit = np.maximum(excess.max(axis=1, keepdims=True), np.finfo(float).tiny)
    with CVXPY_LOCK:
        extra = cp.Variable(room.shape, nonneg=True)
        rules = [extra @ sets.T >= excess / unit, extra <= np.minimum(room, unit) / unit]
        if not solve_linear(cp.Problem(cp.Minimize(cp.sum(extra)), rules)):
            raise cp.SolverError("HiGHS found no payment in the core")
    return np.asarray(np.clip(extra.value * unit, 0, room))
