"""Move estimates so that their weighted means agree with published figures."""

import numpy as np
from scipy.special import expit, logit

from arealis.numerics.arrays import FloatArray, IntArray, divide, group_sums

_BISECTIONS = 64  # narrows the widest shift on the logit scale to the last digit of a float
_WIDEST_SHIFT = 40.0


def _group_means(groups: IntArray, values: FloatArray, weights: FloatArray, size: int) -> FloatArray:
    """Return the weighted mean of (cells,) values in each of (size,) groups."""
    return divide(group_sums(groups, weights * values, size), group_sums(groups, weights, size), np.nan)


def benchmark_means(
    estimate: FloatArray, mse: FloatArray, weights: FloatArray, groups: IntArray, targets: FloatArray
) -> FloatArray:
    """Shift (cells,) means to meet (groups,) targets, each in proportion to its weight times its MSE.

    That is the least change in units of standard errors: uncertain estimates give way first.
    """
    size = len(targets)
    give = weights * mse
    give = np.where(group_sums(groups, give, size)[groups] > 0, give, 1.0)
    gaps = targets - _group_means(groups, estimate, weights, size)
    shifted: FloatArray = (
        estimate + give * np.nan_to_num(gaps / _group_means(groups, give, weights, size))[groups]
    )
    return shifted


def benchmark_proportions(
    estimate: FloatArray, weights: FloatArray, groups: IntArray, targets: FloatArray
) -> FloatArray:
    """Shift (cells,) proportions by one amount per group on the logit scale, which keeps them in [0, 1]."""
    logits = logit(estimate)
    low, high = np.full(len(targets), -_WIDEST_SHIFT), np.full(len(targets), _WIDEST_SHIFT)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        over = _group_means(groups, expit(logits + middle[groups]), weights, len(targets)) > targets
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    shifted: FloatArray = expit(logits + np.where(np.isnan(targets), 0, (low + high) / 2)[groups])
    return shifted
