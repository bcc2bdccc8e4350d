"""Running sums of the replicates' errors, and the bias, RMSE and interval that follow from them."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from arealis.numerics import BoolArray, FloatArray, critical_value, divide

Measures: TypeAlias = str | NDArray[np.str_]
"""The name of one `Measure` for all figures, or of each figure's."""


@dataclass(frozen=True)
class _Scales:
    """The scale on which each figure's error depends least on its size.

    That is the square root of a count and the arcsine of a proportion's root. Unlike logs, both admit 0.
    """

    counts: BoolArray
    proportions: BoolArray

    @classmethod
    def of(cls, measures: Measures) -> Self:
        names = np.asarray(measures)
        return cls(np.asarray(names == "count"), np.asarray((names == "proportion") | (names == "share")))

    def forward(self, values: FloatArray) -> FloatArray:
        if self.counts.any():
            values = np.where(self.counts, np.sqrt(values.clip(0)), values)
        if self.proportions.any():
            values = np.where(self.proportions, np.arcsin(np.sqrt(values.clip(0, 1))), values)
        return values

    def back(self, values: FloatArray) -> FloatArray:
        values = np.where(self.counts, values.clip(0) ** 2, values)
        return np.where(self.proportions, np.sin(values.clip(0, np.pi / 2)) ** 2, values)


@dataclass
class Moments:
    """Per figure: the number of errors; the sums of their 1st, 2nd and 4th powers; stabilised squares."""

    sums: FloatArray
    scales: _Scales

    @classmethod
    def of(cls, estimates: FloatArray, truths: FloatArray, measures: Measures) -> Self:
        """Sum over (replicates, figures) arrays, passing over NaN."""
        errors, scales = estimates - truths, _Scales.of(measures)
        known = np.isfinite(errors)
        errors = np.where(known, errors, 0.0)
        stable = np.where(known, scales.forward(estimates) - scales.forward(truths), 0.0)
        squares = errors**2
        terms = (known, errors, squares, squares**2, stable**2)
        return cls(np.array([term.sum(axis=0) for term in terms], dtype=np.float64), scales)

    @property
    def count(self) -> FloatArray:
        """The number of replicates behind each figure."""
        return np.asarray(self.sums[0])

    def columns(self, estimate: FloatArray, level: float) -> dict[str, FloatArray]:
        """Return the errors of `estimate`, its interval, and the Monte Carlo standard errors."""
        count = np.where((self.count > 1) & np.isfinite(estimate), self.count, np.nan)
        bias, mse, fourth, stable_mse = self.sums[1:] / count
        rmse = np.sqrt(mse)
        centre, reach = self.scales.forward(estimate), critical_value(level) * np.sqrt(stable_mse)
        lower, upper = (
            np.where(reach == 0, estimate, self.scales.back(bound))
            for bound in (centre - reach, centre + reach)
        )
        return {
            "rmse": rmse,
            "lower": np.minimum(lower, estimate),
            "upper": np.maximum(upper, estimate),
            "bias": bias,
            "bias_mcse": np.sqrt((mse - bias**2).clip(0) / (count - 1)),
            "rmse_mcse": divide(np.sqrt((fourth - mse**2).clip(0) / (count - 1)), 2 * rmse),
        }
