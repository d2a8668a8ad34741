"""Levenberg–Marquardt steps among strategies whose bids never fall."""

from collections.abc import Callable

import numpy as np

from cabne_pipeline.records.fields import Floats

Residuals = Callable[[Floats], Floats]

_NUDGE = 1e-7
# A trial step costs far less than the Jacobian, so each iteration tries all these multiples of the
# last damping.
_DAMPINGS, _LEAST_DAMPING, _MOST_DAMPING = 4.0 ** np.arange(-3, 3), 1e-6, 1e3


def rising_fit(around: Callable[[Floats], Residuals], bids: Floats, steps: int) -> Floats:
    """Rising (strategies, knots) bids that reduce the squared residuals, starting from `bids` of
    about unit size. `around(x)` gives a residual function whose value and slopes are right at x."""
    # Each column raises one strategy from one knot on.
    rises = np.kron(np.eye(len(bids)), np.tri(bids.shape[1]))
    metric, damping = rises.T @ rises + np.eye(len(rises)), 1.0
    for _ in range(steps):
        residuals = around(bids)
        now = residuals(bids)
        nudged = [residuals(bids + _NUDGE * rise.reshape(bids.shape)) for rise in rises.T]
        slopes = (np.array(nudged) - now) / _NUDGE
        normal, gradient, start = slopes @ slopes.T, slopes @ now, np.diff(bids, prepend=0).ravel()
        dampings = damping * _DAMPINGS
        moved = (_least(normal + each * metric, gradient, start) for each in dampings)
        tried = [(rises @ each).reshape(bids.shape) for each in moved]
        costs = [np.square(around(each)(each)).sum() for each in tried]
        if min(costs) < now @ now:
            bids, damping = tried[np.argmin(costs)], max(dampings[np.argmin(costs)], _LEAST_DAMPING)
        elif (damping := dampings[-1] * _DAMPINGS[-1]) > _MOST_DAMPING:
            break
    return bids


def _least(normal: Floats, gradient: Floats, start: Floats) -> Floats:
    """The point without negative entries at which a quadratic around `start` is least."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls

    # Slopes can be huge beside an atom, and rounding must not make the quadratic flat.
    root = cholesky(normal + np.diag(1e-12 * np.diag(normal)))
    wanted = root @ start - solve_triangular(root, gradient, trans="T")
    return np.asarray(nnls(root, wanted, maxiter=100 * len(start))[0])
