"""Running sums of the replicates' errors, and the bias, RMSE and interval that follow from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from arealis.numerics import FloatArray, critical_value, divide

_BOUNDS = {"count": (0.0, np.inf), "proportion": (0.0, 1.0)}


def stabilised(values: FloatArray, measure: str) -> FloatArray:
    """Return values on the scale where an error's spread depends least on their size.

    That is the square root of a count and the arcsine of a proportion's root. Unlike logs, both admit 0.
    """
    if measure not in _BOUNDS:
        return values
    roots = np.sqrt(values.clip(*_BOUNDS[measure]))
    return np.asarray(roots if measure == "count" else np.arcsin(roots))


def _restored(values: FloatArray, measure: str) -> FloatArray:
    if measure == "proportion":
        return np.asarray(np.sin(values.clip(0, np.pi / 2)) ** 2)
    return values.clip(0) ** 2 if measure == "count" else values


@dataclass
class Moments:
    """Per figure: the number of errors; the sums of their 1st, 2nd and 4th powers; stabilised squares."""

    sums: FloatArray
    measure: str

    @classmethod
    def of(cls, estimates: FloatArray, truths: FloatArray, measure: str) -> Self:
        """Sum over (replicates, figures) arrays, passing over NaN."""
        errors = estimates - truths
        known = np.isfinite(errors)
        errors = np.where(known, errors, 0.0)
        stable = np.where(known, stabilised(estimates, measure) - stabilised(truths, measure), 0.0)
        squares = errors**2
        terms = (known, errors, squares, squares**2, stable**2)
        return cls(np.array([term.sum(axis=0) for term in terms], dtype=np.float64), measure)

    @property
    def count(self) -> FloatArray:
        """The number of replicates behind each figure."""
        return np.asarray(self.sums[0])

    def columns(self, estimate: FloatArray, level: float) -> dict[str, FloatArray]:
        """Return the errors of `estimate`, its interval, and the Monte Carlo standard errors."""
        count = np.where((self.count > 1) & np.isfinite(estimate), self.count, np.nan)
        bias, mse, fourth, stable_mse = self.sums[1:] / count
        rmse = np.sqrt(mse)
        centre, reach = stabilised(estimate, self.measure), critical_value(level) * np.sqrt(stable_mse)
        lower, upper = (
            np.where(reach == 0, estimate, _restored(bound, self.measure))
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


def count_interval(
    estimate: FloatArray, rmse: FloatArray, totals: FloatArray, share: dict[str, FloatArray], level: float
) -> tuple[FloatArray, FloatArray]:
    """Return the interval of a composition's cell: its share's, widened by what its total's error adds.

    Where the totals are known, a count's bounds are thus its share's bounds times the total.
    """
    from_share = share["rmse"] * totals
    added = critical_value(level) * np.sqrt((rmse**2 - from_share**2 * (1 + 1e-9)).clip(0))
    kept = np.minimum(divide(rmse, from_share), 1.0)
    below, above = (np.hypot(kept * (share[side] * totals - estimate), added) for side in ("lower", "upper"))
    return (estimate - below).clip(0), estimate + above
