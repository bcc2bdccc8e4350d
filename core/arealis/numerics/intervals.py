"""Intervals from an estimate and its root mean squared error."""

from statistics import NormalDist

import numpy as np
from scipy.special import expit, logit

from arealis.numerics.arrays import FloatArray, divide

# Cells worked on at once, so that a large table's intermediate arrays stay small.
_BLOCK = 2**15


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


def share_interval(
    shares: FloatArray, model_variance: FloatArray, count_variance: FloatArray, level: float
) -> tuple[FloatArray, FloatArray]:
    """Return an interval for the true share in a finite population, whose estimate is its mean.

    The model's error is normal on the logit scale. The chance variation of a count, θ(1 - θ)/N, is normal
    on the arcsine scale, where the two are combined. The lower bound is 0 if a count of 0 is plausible.
    """
    given = np.broadcast_arrays(shares, model_variance, count_variance)
    if given[0].size <= _BLOCK:
        return _share_interval(shares, model_variance, count_variance, level)
    lower, upper = np.empty(given[0].shape), np.empty(given[0].shape)
    span = max(_BLOCK // given[0][0].size, 1)
    for rows in (slice(first, first + span) for first in range(0, len(lower), span)):
        lower[rows], upper[rows] = _share_interval(given[0][rows], given[1][rows], given[2][rows], level)
    return lower, upper


def _share_interval(
    shares: FloatArray, model_variance: FloatArray, count_variance: FloatArray, level: float
) -> tuple[FloatArray, FloatArray]:
    inside = (shares > 0) & (shares < 1)
    share = np.where(inside, shares, 0.5)
    unit, z = share * (1 - share), critical_value(level)
    spread = model_variance / unit**2
    # A skewed distribution's mean lies above its middle.
    centre = logit(share) - (1 - 2 * share) * np.minimum(spread, z**2) / 2
    angle, chance = np.arcsin(np.sqrt(share)), z**2 * count_variance / unit / 4
    bounds = []
    for side, rest in ((-1, share), (1, 1 - share)):
        reach = np.arcsin(np.sqrt(expit(centre + side * z * np.sqrt(spread)))) - angle
        bound = np.sin((angle + side * np.sqrt(reach**2 + chance)).clip(0, np.pi / 2)) ** 2
        # A count with this mean and a gamma-distributed rate is 0 with this probability.
        expected, relative = (
            divide(rest * unit, count_variance, 1e300),
            (model_variance / rest**2).clip(1e-12, 1e6),
        )
        empty = (count_variance > 0) & (np.exp(-np.log1p(expected * relative) / relative) > (1 - level) / 2)
        bounds.append(np.where(inside, np.where(empty, (side + 1) / 2, bound), shares))
    return np.minimum(bounds[0], shares), np.maximum(bounds[1], shares)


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
