"""Intervals from an estimate and its root mean squared error."""

from statistics import NormalDist

import numpy as np
from scipy.special import expit, logit

from arealis.numerics.arrays import FloatArray, divide


def critical_value(level: float) -> float:
    """Return the normal quantile that leaves (1 − level) / 2 in each tail."""
    return NormalDist().inv_cdf(0.5 + level / 2)


def normal_interval(estimate: FloatArray, rmse: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
    """Return the symmetric interval."""
    reach = critical_value(level) * rmse
    return estimate - reach, estimate + reach


def logit_interval(share: FloatArray, rmse: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
    """Return an interval for a proportion that is symmetric on the logit scale, so stays within [0, 1].

    A proportion of exactly 0 or 1 has no logit, and takes the symmetric interval, cut at the bounds.
    """
    inside = (share > 0) & (share < 1)
    centre = logit(np.where(inside, share, 0.5))
    lower, upper = normal_interval(centre, divide(rmse, share * (1 - share)), level)
    plain_lower, plain_upper = np.clip(normal_interval(share, rmse, level), 0, 1)
    lower, upper = np.where(inside, expit(lower), plain_lower), np.where(inside, expit(upper), plain_upper)
    # The round trip through the logit can move a bound past its estimate by one digit.
    return np.minimum(lower, share), np.maximum(upper, share)
