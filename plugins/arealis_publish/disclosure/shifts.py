"""Complementary suppression for any sums, by linear programming.

A hidden figure is safe if some shift of hidden figures keeps every sum and moves it by one unit. In one table
with nested areas such a shift is a cycle, which `suppression` finds much sooner. Linked tables and groupings
that cut across each other need this search.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array, hstack

from arealis.numerics import FloatArray, IntArray
from arealis_publish.disclosure.suppression import Leeway


def cheapest_shift(
    figure: int, near: IntArray, sums: "csc_array[np.float64]", costs: FloatArray, leeway: Leeway
) -> FloatArray | None:
    """Return how far each figure of `near` moves in the cheapest shift of `figure`, if there is a shift.

    `sums` is (relations, figures), and `costs` belongs to `near`. No figure moves by more than the one unit
    that `leeway` vouches for, and all others stay where they are.
    """
    part = sums[:, near]
    rows, inverse = np.unique(part.indices, return_inverse=True)
    part = csc_array((part.data, inverse, part.indptr), shape=(len(rows), len(near)))
    equations = LinearConstraint(hstack([part, -part]), 0, 0)
    own = int(np.flatnonzero(near == figure)[0])
    least, shift = np.inf, None
    for moved, opposite in ((own, own + len(near)), (own + len(near), own)):
        bounds = np.zeros((2 * len(near), 2))
        bounds[:, 1] = np.concatenate([leeway.up[near], leeway.down[near]])
        if bounds[moved, 1] and least > 1:  # below 1, nothing more is hidden
            bounds[moved, 0], bounds[opposite, 1] = 1, 0
            found = milp(np.tile(costs, 2), constraints=equations, bounds=Bounds(bounds[:, 0], bounds[:, 1]))
            if found.x is not None and found.fun is not None and found.fun < least:
                least, shift = found.fun, np.abs(found.x[: len(near)] - found.x[len(near) :]).round(6)
    return shift
