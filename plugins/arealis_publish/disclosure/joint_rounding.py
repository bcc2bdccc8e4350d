"""Make rounded figures meet sums that no single network holds, by integer programming."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, eye_array, hstack

from arealis.numerics import BoolArray, FloatArray, IntArray

_MISS_COST = 1000.0  # of a sum that is out by one base; moving a figure costs a few units at most
# Limits on work, not on time, so that the same figures always give the same release.
_SEARCH = {"node_limit": 50, "mip_rel_gap": 0.3}


def misses_of(sums: "csr_array[np.float64]", figures: FloatArray) -> FloatArray:
    """Return by how much the figures miss each sum."""
    return np.asarray(sums @ figures, dtype=np.float64)


def settled(
    rounded: FloatArray,
    exact: FloatArray,
    preference: tuple[FloatArray, FloatArray],
    free: IntArray,
    sums: "csr_array[np.float64]",
    binding: BoolArray,
) -> FloatArray:
    """Move `free` figures to their other neighbouring multiple, so that as many `sums` as possible are 0.

    Figures are in bases. `preference` is each figure's best multiple and the cost of the other. The
    `binding` sums hold already, and still do afterwards.
    """
    home, costs = (values[free] for values in preference)
    start, moves = rounded.copy(), np.sign(exact[free] - home)
    start[free] = home
    part = sums[:, free]
    rows = np.flatnonzero(np.diff(part.indptr))
    slack = eye_array(len(rows), format="csc")[:, np.flatnonzero(~binding[rows])]
    misses, extra = -misses_of(sums, start)[rows], 2 * slack.shape[1]
    found = milp(
        np.concatenate([costs, np.full(extra, _MISS_COST)]),
        constraints=LinearConstraint(hstack([part[rows].multiply(moves), slack, -slack]), misses, misses),
        integrality=np.concatenate([np.ones(len(free)), np.zeros(extra)]),
        bounds=Bounds(0, np.concatenate([np.ones(len(free)), np.full(extra, np.inf)])),
        options=_SEARCH,  # type: ignore[arg-type]
    )
    if found.x is None:
        return rounded
    start[free] += moves * np.rint(found.x[: len(free)])
    return start if np.abs(misses_of(sums, start)).sum() < np.abs(misses_of(sums, rounded)).sum() else rounded
