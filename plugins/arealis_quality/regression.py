"""Weighted straight lines, with errors that hold when the variances are unequal."""

from dataclasses import dataclass

import numpy as np

from arealis.numerics import FloatArray

# No single point may carry the whole line: its residual would be 0/0.
_MOST_LEVERAGE = 0.99


@dataclass(frozen=True)
class Line:
    """y = height + slope · (x − centre). The slope is NaN if x does not vary."""

    centre: float
    spread: float
    """The weighted standard deviation of x."""
    height: float
    slope: float
    influence: FloatArray
    """(points, 2): how far height and slope move when each point is left out."""

    @property
    def covariance(self) -> FloatArray:
        """(2, 2), of height and slope: the HC3 sandwich."""
        return self.influence.T @ self.influence


def fit_line(x: FloatArray, y: FloatArray, weights: FloatArray) -> Line:
    """Fit (points,) y on x by weighted least squares."""
    weights = weights / weights.sum()
    centre, height = float(weights @ x), float(weights @ y)
    x, y = x - centre, y - height
    spread = float(np.sqrt(weights @ x**2))
    varies = spread > 1e-9 * abs(centre)
    pull = weights * x / spread**2 if varies else np.zeros(len(x))
    slope = float(pull @ y)
    left_out = (y - slope * x) / (1 - np.minimum(weights + pull * x, _MOST_LEVERAGE))
    influence = np.column_stack([weights * left_out, pull * left_out])
    return Line(centre, spread, height, slope if varies else np.nan, influence)
