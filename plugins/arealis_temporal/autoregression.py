"""The covariance of an area effect plus a first-order autoregression."""

import numpy as np

from arealis.numerics import FloatArray, IntArray

# Nearer to 1 the series cannot be told from the area effect (if stationary) or from a random walk.
LARGEST_RHO = 0.98


class Autoregression:
    """Cov(u + w_s, u + w_t), where w_t = rho w_(t-1) + an innovation.

    A stationary series has run for ever and may alternate in sign. Otherwise it starts from 0 in the
    first period, as an area's drift from its census figure does, and rho is at least 0. The area effect u is
    left out if it is not `lasting`, for a model that has a spatial one.
    """

    def __init__(
        self, steps: IntArray, *, stationary: bool, first_rho: float = 0.5, lasting: bool = True
    ) -> None:
        self._kept: slice = slice(0 if lasting else 1, None)
        self.names: tuple[str, ...] = ("area_variance",) * lasting + ("innovation_variance", "rho")
        self.bounds = (
            np.array([0, 0, -LARGEST_RHO if stationary else 0])[self._kept],
            np.array([np.inf, np.inf, LARGEST_RHO])[self._kept],
        )
        self._lags = np.abs(np.subtract.outer(steps, steps))
        self._sums = None if stationary else np.add.outer(steps, steps)
        self._first_rho = first_rho

    def start(self, variance: float) -> FloatArray:
        """Share the variance equally between the area effect and the series."""
        rho = self._first_rho
        return np.array([variance / 2, variance / 2 * (1 - rho**2), rho])[self._kept]

    def matrices(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the (periods, periods) covariance and its derivatives."""
        area, innovation, rho = np.append(0, parameters)[-3:]
        powers, slopes = _powers(rho, self._lags)
        if self._sums is not None:
            unborn, unborn_slopes = _powers(rho, self._sums)
            powers, slopes = powers - unborn, slopes - unborn_slopes
        pattern = powers / (1 - rho**2)
        pattern_slopes = (slopes + 2 * rho * pattern) / (1 - rho**2)
        derivatives = np.array([np.ones_like(pattern), pattern, innovation * pattern_slopes])
        return area + innovation * pattern, derivatives[self._kept]


def _powers(rho: float, exponents: IntArray) -> tuple[FloatArray, FloatArray]:
    powers = exponents.astype(float)
    return rho**powers, powers * rho ** np.maximum(powers - 1, 0)
