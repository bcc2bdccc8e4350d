"""Intervals for direct estimates. Figures are (areas, columns), and bounds (2, areas, columns)."""

import numpy as np
from scipy.special import stdtrit

from arealis.numerics import FloatArray, critical_value, divide
from arealis.stats.survey import DirectEstimates

# Cochran (1977, section 2.15): a mean is near enough to normal with this many units per squared skewness.
_UNITS_PER_SKEWNESS = 25


def _critical_values(direct: DirectEstimates, level: float) -> FloatArray:
    """Return Student's quantile where the variance is the area's own, and else the normal one."""
    student = stdtrit(np.maximum(direct.degrees, 1), 0.5 + level / 2)[:, None]
    return np.where(
        direct.pooled & ((direct.design_variance == 0) | (direct.degrees == 0)[:, None]),
        critical_value(level),
        student,
    )


def student_interval(direct: DirectEstimates, level: float) -> FloatArray:
    """Return the symmetric interval."""
    reach = _critical_values(direct, level) * np.sqrt(direct.variance)
    return np.stack([direct.estimate - reach, direct.estimate + reach])


def skewed_interval(direct: DirectEstimates, level: float, skewness: FloatArray) -> FloatArray:
    """Return Student's interval, lengthened toward the long tail where a sample is small for its skewness.

    A sample that misses the tail has both too low a mean and too low a variance. So that side takes the
    geometric mean of the area's own variance and the smoothed one, if it is the larger.
    """
    steadied = np.fmax(direct.variance, np.sqrt(direct.variance * direct.smoothed_variance))
    small = direct.effective_size < _UNITS_PER_SKEWNESS * skewness**2
    below, above = (
        _critical_values(direct, level) * np.sqrt(np.where(small & tail, steadied, direct.variance))
        for tail in (skewness < 0, skewness > 0)
    )
    return np.stack([direct.estimate - below, direct.estimate + above])


def wilson_interval(direct: DirectEstimates, level: float, *, clustered: bool) -> FloatArray:
    """Return Wilson's (1927) interval for proportions, at the sample size that the variance implies."""
    p = direct.estimate
    inverse_size = np.where(
        direct.pooled,
        divide(direct.correction[:, None], direct.effective_size),
        divide(direct.variance, p * (1 - p)),
    )
    if np.isinf(direct.degrees).all():
        # A table may give an error to a share of 0.
        inverse_size = np.where(p * (1 - p) > 0, inverse_size, divide(1, direct.effective_size))
    # Among independent units the variance follows from p alone, so it is not a second thing estimated.
    pull = (_critical_values(direct, level) if clustered else critical_value(level)) ** 2 * inverse_size
    reach = np.sqrt(pull * p * (1 - p) + pull**2 / 4)
    lower, upper = ((p + pull / 2 + sign * reach) / (1 + pull) for sign in (-1, 1))
    return np.stack([np.clip(lower, 0, p), np.clip(upper, p, 1)])
