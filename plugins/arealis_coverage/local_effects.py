"""The local fixed effects model: Y = (R_c + γ_area)·X, with variance proportional to X."""

import numpy as np

from arealis.numerics import FloatArray, divide
from arealis_coverage.nesting import LEAST_SAMPLE, Hierarchy, SampleSums

# Far above rounding error, and far below the weight of one person in any real sample.
_RIDGE = 1e-13
_UNIDENTIFIED = 1e9


def additive_fit(x: FloatArray, y: FloatArray) -> FloatArray:
    """Fit y = (row effect + column effect)·x in each of (tables, rows, columns), and return those sums.

    This solves Dᵀdiag(x)D·b = Dᵀy, so a y whose x is 0 still counts. The longer side is eliminated,
    which leaves a small system per table. The result is NaN in a row or column with no sample, and
    throughout a table that falls into parts with no row or column in common.
    """
    if x.shape[1] > x.shape[2]:
        return additive_fit(x.swapaxes(1, 2), y.swapaxes(1, 2)).swapaxes(1, 2)
    rows, columns = np.einsum("trc->tr", x) >= LEAST_SAMPLE, np.einsum("trc->tc", x) >= LEAST_SAMPLE
    used = rows[:, :, None] & columns[:, None, :]
    x, y = x * used, y * used
    row_x, column_x = np.einsum("trc->tr", x), np.einsum("trc->tc", x)
    inverse = divide(1.0, column_x)
    column_ratio = np.einsum("trc->tc", y) * inverse
    shares = x * inverse[:, None, :]
    score = np.einsum("trc->tr", y) - np.einsum("trc,tc->tr", x, column_ratio)
    effects = _centred_solution(row_x, shares @ x.swapaxes(1, 2), score)
    column_effects = column_ratio - np.einsum("trc,tr->tc", shares, effects)
    return np.where(used, effects[:, :, None] + column_effects[:, None, :], np.nan)


def _centred_solution(sizes: FloatArray, overlap: FloatArray, score: FloatArray) -> FloatArray:
    """Solve (diag(sizes) − overlap)·γ = score with Σγ = 0 in each table; NaN where γ is not unique."""
    present = (sizes > 0).astype(float)
    scale = np.maximum(sizes.max(axis=1, keepdims=True), 1.0)
    matrix = present[:, :, None] * present[:, None, :] - overlap / scale[:, :, None]
    diagonal = np.arange(sizes.shape[1])
    matrix[:, diagonal, diagonal] += sizes / scale + (1 - present) + _RIDGE
    inverse = np.linalg.inv(matrix)
    effects = np.einsum("trs,ts->tr", inverse, score / scale)
    return np.where(np.einsum("trr->t", inverse)[:, None] < _UNIDENTIFIED, effects, np.nan)


def local_ratios(hierarchy: Hierarchy, collapsed: SampleSums) -> FloatArray:
    """Return R_c + γ_area, (domains, collapsed groups); NaN where the sample does not determine it."""
    blocks = hierarchy.blocks
    tables = np.zeros((2, blocks.parents, blocks.sizes.max(), hierarchy.collapsed.parents))
    tables[0, blocks.parent, blocks.position] = collapsed.x
    tables[1, blocks.parent, blocks.position] = collapsed.y
    return additive_fit(tables[0], tables[1])[blocks.parent, blocks.position]
