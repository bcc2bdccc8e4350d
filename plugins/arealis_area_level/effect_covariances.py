"""The covariance G of one area's effects on several indicators, as a function of its parameters."""

from dataclasses import dataclass

import numpy as np

from arealis.numerics import FloatArray
from arealis_area_level.options import Structure

_MOST_CORRELATION = 0.99
# A complex step gives a derivative that is exact to rounding.
_STEP = 1e-30


@dataclass(frozen=True)
class EffectCovariance:
    """G = L·diag(d)·Lᵀ, with L lower triangular and ones on its diagonal. The parameters are d, then L's.

    L is free if `unstructured`, and the identity if `diagonal`. For the autoregressions of Benavent and
    Morales (2016), L holds powers of ρ: `ar1` is stationary with one innovation variance, and
    `heteroskedastic-ar1` has one for each indicator.
    """

    structure: Structure
    size: int

    @property
    def _counts(self) -> tuple[int, int]:
        links = {"unstructured": self.size * (self.size - 1) // 2, "diagonal": 0}.get(self.structure, 1)
        return 1 if self.structure == "ar1" else self.size, links

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            f"{kind}{n}" for kind, count in zip("dl", self._counts, strict=True) for n in range(count)
        )

    @property
    def bounds(self) -> tuple[FloatArray, FloatArray]:
        most = _MOST_CORRELATION if self.structure == "ar1" else np.inf
        return np.repeat([0, -most], self._counts), np.repeat([np.inf, most], self._counts)

    def start(self, variance: float) -> FloatArray:
        return np.repeat([variance, 0.0], self._counts)

    def from_variances(self, variances: FloatArray) -> FloatArray:
        """Return the parameters of independent effects with about these variances."""
        own = variances.mean(keepdims=True) if self.structure == "ar1" else variances
        return np.append(own, np.zeros(self._counts[1]))

    def _matrix(self, parameters: np.ndarray) -> np.ndarray:
        variances, links = np.split(parameters, self._counts[:1])
        lower, (rows, columns) = np.eye(self.size, dtype=parameters.dtype), np.tril_indices(self.size, -1)
        if self.structure == "unstructured":
            lower[rows, columns] = links
        elif self.structure != "diagonal":
            lower[rows, columns] = links[0] ** (rows - columns)
        if self.structure == "ar1":
            variances = np.append(variances / (1 - links**2), np.repeat(variances, self.size - 1))
        return np.asarray(lower * variances @ lower.T)

    def matrices(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        steps = 1j * _STEP * np.eye(len(parameters))
        return self._matrix(parameters), np.array(
            [self._matrix(parameters + step).imag / _STEP for step in steps]
        )
