"""Area effects that follow a simultaneous autoregression (SAR) on the areas' neighbours.

    v = ρWv + u,    Cov v = G = σ²(AᵀA)⁻¹,    A = I − ρW

W is the adjacency with rows that sum to 1, and u is independent with variance σ² (Pratesi and Salvati 2008).
An island has an empty row, so its effect is its own u. Only sparse factors are formed.
"""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from arealis.numerics import FloatArray, divide
from arealis_schemas.joint_errors import JointErrors

# Up to this many areas the joint errors are exact. Beyond, they are simulated, to stay narrow.
_EXACT_AREAS = 300
_DRAWS = 80
_LEAST_BLOCK = 64


class SarEffects:
    """The neighbours' structure, from the sparse (areas, areas) matrix of `Context.adjacency`."""

    LIMIT = 0.99
    """The greatest size of ρ that is fitted. At 1 the effects' variance is infinite."""

    def __init__(self, adjacency: sparse.csr_array) -> None:
        self.weights = sparse.csr_array(sparse.diags_array(divide(1, adjacency.sum(axis=1))) @ adjacency)

    def at(self, rho: float, variance: float, precision: FloatArray) -> "SarPosterior":
        """Return the effects given data that tell each area's with this `precision`, which may be 0."""
        return SarPosterior(self, rho, variance, precision)

    def filter(self, rho: float) -> sparse.csc_array:
        """Return A."""
        return sparse.csc_array(sparse.eye_array(self.weights.shape[0]) - rho * self.weights)

    def spread(self, rho: float, innovations: FloatArray) -> FloatArray:
        """Return the effects v that (areas, ...) innovations u lead to."""
        return np.asarray(_factor(self.filter(rho)).solve(innovations))


class SarPosterior:
    """The effects' covariance given the data, Σ = (G⁻¹ + D)⁻¹, where D is the diagonal `precision`.

    `log_determinant` is log |I + GD|.
    """

    def __init__(self, effects: SarEffects, rho: float, variance: float, precision: FloatArray) -> None:
        self.variance, self.precision, self._filter = variance, precision, effects.filter(rho)
        self._matrix = sparse.csc_array(
            self._filter.T @ self._filter + sparse.diags_array(variance * precision)
        )
        self._whole, self._of_filter = _factor(self._matrix), _factor(self._filter)
        whole, of_filter = (np.log(np.abs(f.U.diagonal())).sum() for f in (self._whole, self._of_filter))
        self.log_determinant = float(whole - 2 * of_filter)

    def solve(self, columns: FloatArray) -> FloatArray:
        """Return Σ·columns. With D times the residuals, that is the predicted effects."""
        return np.asarray(self.variance * self._whole.solve(columns))

    def spread(self, columns: FloatArray, *, transposed: bool = False) -> FloatArray:
        """Return A⁻¹·columns, or A⁻ᵀ·columns."""
        return np.asarray(self._of_filter.solve(columns, "T" if transposed else "N"))

    @cached_property
    def variances(self) -> FloatArray:
        """The diagonal of Σ, exactly."""
        return self.variance * _inverse_diagonal(sparse.csr_array(self._matrix))

    def errors(self, rng: np.random.Generator) -> JointErrors:
        """Return Σ as joint errors. With many areas the correlations are simulated, but not the variances."""
        areas = len(self.precision)
        if areas <= _EXACT_AREAS:
            root = np.linalg.cholesky(self._whole.solve(np.eye(areas)))
            return JointErrors.shared(np.sqrt(self.variance) * root)
        prior, data = rng.standard_normal((2, areas, _DRAWS))
        noise = self._filter.T @ prior + np.sqrt(self.variance * self.precision)[:, None] * data
        return JointErrors.draws(self._whole.solve(noise).T).with_rmse(np.sqrt(self.variances))


def _factor(matrix: sparse.csc_array) -> Any:
    """These matrices are positive definite or diagonally dominant, so they need no pivoting."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _inverse_diagonal(matrix: sparse.csr_array) -> FloatArray:
    """Order the areas in strips that touch only the next, then eliminate forward and substitute back."""
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    matrix, size = matrix[order][:, order], len(order)
    reach = np.maximum.accumulate(np.maximum.reduceat(matrix.indices, matrix.indptr[:-1])) + 1
    cuts = [0, min(_LEAST_BLOCK, size)]
    while cuts[-1] < size:
        cuts.append(min(max(int(reach[cuts[-1] - 1]), cuts[-1] + _LEAST_BLOCK), size))
    strips = [slice(*ends) for ends in pairwise(cuts)]
    links = [matrix[one, other] for one, other in pairwise(strips)]
    inverses: list[FloatArray] = []
    for at, strip in enumerate(strips):
        block = matrix[strip, strip].toarray()
        if at:
            block -= links[at - 1].T @ (inverses[-1] @ links[at - 1])
        inverses.append(linalg.inv(block, overwrite_a=True, check_finite=False))
    diagonal, covariance = np.empty(size), inverses.pop()
    diagonal[order[strips.pop()]] = covariance.diagonal()
    while strips:
        inverse = inverses.pop()
        carried = inverse @ links.pop()
        covariance = inverse + carried @ covariance @ carried.T
        diagonal[order[strips.pop()]] = covariance.diagonal()
    return diagonal
