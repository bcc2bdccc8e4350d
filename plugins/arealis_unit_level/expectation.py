"""The best predictor of an indicator that is a mean over units, with no simulation.

A unit with predicted value m on the model's scale adds E g(T⁻¹(m + v + e)) to the mean: g is the indicator's
contribution, v the normal error of the predicted effect, and e the unit's own error. With normal e this gives
the closed forms of Molina and Rao (2010), such as Φ((T(line) − m)/s) for the head count. We tabulate the
integral over m instead, so that it serves any g, T and e, and costs a unit no more than one look-up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from arealis import Indicator
from arealis.numerics import FloatArray, IntArray
from arealis_unit_level.residuals import Normal, Residuals
from arealis_unit_level.transformations import Transformation

# The error falls with the square of the step. At this one a head count is within 1e-5 of its closed form.
_STEPS_PER_DEVIATION = 100
_MOST_POINTS = 30_000
_VARIANCES = 9
_ROWS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Expectations:
    """Expected contributions, as (points, indicators, variances), at values of m from `start` by `step`.

    `blend` (zones, variances) interpolates between the tabulated variances of v, for each zone's own.
    """

    table: FloatArray
    start: float
    step: float
    blend: FloatArray

    @classmethod
    def tabulate(
        cls,
        indicators: Sequence[Indicator],
        line: float,
        scale: Transformation,
        residuals: Residuals,
        span: tuple[float, float],
        effect_variance: FloatArray,
    ) -> Self:
        """Tabulate for predicted values within `span`, and for zones with these variances of v."""
        deviations, blend = _interpolation(effect_variance, residuals.deviation)
        reaches = np.array([residuals.reach, Normal(deviations.max()).reach])
        step = max(
            residuals.deviation / _STEPS_PER_DEVIATION,
            (span[1] - span[0] + 2 * reaches.sum()) / _MOST_POINTS,
            1e-12 * np.abs(span).max(),
        )
        own, shared = np.ceil(reaches / step).astype(int) + 2
        # With the line halfway between two points, the jump of the head count is integrated exactly.
        jump = float(np.clip(scale.forward(np.array([line]))[0], *(span + reaches.sum() * np.array([-1, 1]))))
        first, last = np.floor((np.array(span) - jump) / step).astype(int) + np.array([-1, 2])
        points = jump + step * (np.arange(first - own - shared, last + own + shared + 1) + 0.5)
        income, masses = scale.back(points), residuals.masses(step * np.arange(-own, own + 1))
        distances = np.arange(-shared, shared + 1) * step
        bells = np.exp(-((distances / np.maximum(deviations, step / 100)[:, None]) ** 2) / 2)
        table = np.empty((last - first + 1, len(indicators), len(deviations)))
        for k, indicator in enumerate(indicators):
            given_effect = np.correlate(np.asarray(indicator.contribution(income, line), float), masses)
            for j, bell in enumerate(bells):
                table[:, k, j] = np.correlate(given_effect, bell / bell.sum())
        return cls(table, jump + step * (first + 0.5), step, blend)

    def of_units(self, predicted: FloatArray, zone: IntArray) -> FloatArray:
        """Return each unit's expected contributions, (indicators, units), for no more than a sample."""
        below, part = np.divmod((predicted - self.start) / self.step, 1)
        low, high = (
            np.einsum("ukj,uj->ku", self.table[below.astype(int) + up], self.blend[zone]) for up in (0, 1)
        )
        return np.asarray(low + part * (high - low))

    def sums(self, predicted: FloatArray, weight: FloatArray, zone: IntArray) -> FloatArray:
        """Return each zone's weighted sum of its units' expected contributions, (indicators, zones)."""
        zones, points = len(self.blend), len(self.table)
        total = np.zeros((zones, self.table[0].size))
        for start in range(0, len(zone), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            below, part = np.divmod((predicted[rows] - self.start) / self.step, 1)
            places = np.tile(zone[rows], 2), np.concatenate([below, below + 1]).astype(np.int64)
            shares = np.concatenate([weight[rows] * (1 - part), weight[rows] * part])
            total += sparse.csr_array((shares, places), (zones, points)) @ self.table.reshape(points, -1)
        return np.asarray(np.einsum("zkj,zj->kz", total.reshape(zones, *self.table.shape[1:]), self.blend))


def _interpolation(variance: FloatArray, unit_deviation: float) -> tuple[FloatArray, FloatArray]:
    """Return a few deviations of v, and the weights that give each variance's integral from theirs.

    The integral is smooth in the logarithm of the whole variance of v + e, so Chebyshev's nodes lie there.
    """
    logs = np.log1p(variance / unit_deviation**2)
    middle, half = (logs.max() + logs.min()) / 2, max(np.ptp(logs) / 2, 1e-12)
    nodes = chebyshev.chebpts1(_VARIANCES)
    at_zones, at_nodes = (chebyshev.chebvander(at, _VARIANCES - 1) for at in ((logs - middle) / half, nodes))
    deviations = unit_deviation * np.sqrt(np.expm1(middle + half * nodes).clip(0))
    return deviations, at_zones @ np.linalg.inv(at_nodes)
