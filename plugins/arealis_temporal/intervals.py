"""Intervals for the proportion that would be counted among a finite number of persons."""

import numpy as np

from arealis.numerics import FloatArray, critical_value, divide, logit_interval


def count_interval(
    estimates: FloatArray, rmse: FloatArray, rate_rmse: FloatArray, sizes: FloatArray, level: float
) -> tuple[FloatArray, FloatArray]:
    """Return the logit interval, mended where an area expects only a few cases or non-cases.

    `rate_rmse` leaves out binomial chance among the `sizes` persons, and `rmse` includes it. With few
    cases that chance is vast on the logit scale, so no bound goes further than chance could carry the
    rate's own bound. A bound reaches 0 or 1 where such a count is plausible.
    """
    lower, upper = logit_interval(estimates, rmse, level)
    least_rate, greatest_rate = logit_interval(estimates, rate_rmse, level)

    def chance(rate: FloatArray) -> FloatArray:
        # One person more covers the skew of a small count and its rounding to a whole number.
        return divide(critical_value(level) * np.sqrt(sizes * rate * (1 - rate)) + 1, sizes, np.inf)

    lower = np.maximum(lower, least_rate - chance(least_rate))
    upper = np.minimum(upper, greatest_rate + chance(greatest_rate))
    tail, inhabited = (1 - level) / 2, sizes > 0
    return (
        np.where(inhabited & ((1 - estimates) ** sizes > tail), 0.0, lower),
        np.where(inhabited & (estimates**sizes > tail), 1.0, upper),
    )
