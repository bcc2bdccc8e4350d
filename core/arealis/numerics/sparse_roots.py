"""Square roots of the inverses of sparse symmetric matrices that fall apart into small blocks."""

from itertools import pairwise

import numpy as np
import scipy
from scipy import sparse

from arealis.numerics.arrays import FloatArray, IntArray, divide

# An eigenvalue below this part of its block's largest is rounding.
_SINGULAR = 1e-11


def inverse_root(matrix: FloatArray) -> tuple[FloatArray, float]:
    """Return R with RRᵀ the inverse of each positive definite (..., n, n) matrix, and the log determinant."""
    lower = np.linalg.cholesky(matrix)
    return np.linalg.inv(lower).mT.astype(float), 2 * float(np.log(np.einsum("...ii->...i", lower)).sum())


def _pseudo_inverse_root(matrix: FloatArray) -> tuple[FloatArray, float]:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _SINGULAR * values[..., -1:]
    return vectors * divide(kept, np.sqrt(np.abs(values)))[..., None, :], float(np.log(values[kept]).sum())


def block_inverse_root(matrix: sparse.csr_array, *, singular: bool = False) -> tuple[sparse.csr_array, float]:
    """Do what `inverse_root` does for each connected block, all blocks of one size at once."""
    entries = sparse.coo_array(matrix)
    entries.sum_duplicates()
    block = scipy.sparse.csgraph.connected_components(matrix, directed=False)[1]
    size, place = np.bincount(block)[block], np.empty(len(block), dtype=np.int64)
    parts, log_determinant = [], 0.0
    for width in np.unique(size):
        members = np.flatnonzero(size == width)
        members = members[np.argsort(block[members], kind="stable")]
        place[members] = np.arange(len(members))
        own, dense = size[entries.row] == width, np.zeros((len(members), width))
        dense[place[entries.row[own]], place[entries.col[own]] % width] = entries.data[own]
        root, part = (_pseudo_inverse_root if singular else inverse_root)(dense.reshape(-1, width, width))
        columns = np.repeat(members.reshape(-1, width), width, axis=0)
        parts.append((root.ravel(), np.repeat(members, width), columns.ravel()))
        log_determinant += part
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), matrix.shape), log_determinant


def staged_inverse_root(matrix: sparse.csr_array, starts: IntArray) -> tuple[sparse.csr_array, float]:
    """Do what `inverse_root` does, eliminating the columns in the runs that `starts` bounds.

    With the smallest areas first, a hierarchy's root has only a column for each area above.
    """
    size, log_determinant = matrix.shape[0], 0.0
    root = sparse.csr_array((size, 0))
    for start, end in pairwise(starts):
        columns = matrix[:, start:end]
        overlap = sparse.csr_array(root.T @ columns)
        own, part = block_inverse_root(sparse.csr_array(columns[start:end] - overlap.T @ overlap))
        new = (sparse.eye_array(size, end - start, k=-start, format="csr") - root @ overlap) @ own
        root, log_determinant = sparse.hstack([root, new], format="csr"), log_determinant + part
    return root, log_determinant
