"""The sampling variances that the model is fitted with, for one indicator. Arrays cover the sampled areas."""

import numpy as np
import pandas as pd

from arealis import InputError, counted, listing
from arealis.numerics import BoolArray, FloatArray, divide

# A fully enumerated area keeps this part of a typical variance: as good as none, and safe to divide by.
_EXACT = 1e-8
# A standard error below this part of the estimate, or of the other areas' errors, is what rounding left of 0.
_ROUNDING = 1e-9
# An area's own design effect counts for half once it expects this many cases, the usual rule of thumb.
_ENOUGH_CASES = 5


def without_rounding(estimate: FloatArray, variance: FloatArray) -> FloatArray:
    """Set variances to 0 that differ from it only by rounding."""
    typical = np.maximum(estimate**2, np.quantile(variance, 0.9))
    return np.where(variance < _ROUNDING**2 * typical, 0.0, variance)


def steadied(
    variance: FloatArray,
    size: FloatArray | None,
    enumerated: BoolArray,
    smooth: bool,
    areas: pd.Index,
    warnings: list[str],
) -> FloatArray:
    """Replace variances of 0, and if `smooth`, take each halfway to the pooled one on the log scale."""
    known, zero = variance > 0, (variance == 0) & ~enumerated
    _require_some(known)
    borrowed, rule = (
        np.full(len(variance), variance[known].max()),
        "the largest of the other areas' variances",
    )
    if size is not None and (size[known | zero] > 0).all():
        units = (variance * size)[known]
        borrowed, rule = divide(units.mean(), size), "the other areas' mean, at its own sample size"
        if smooth:
            degrees = np.maximum(size[known] - 1, 1e-6)
            variance = np.sqrt(variance * divide(np.exp(np.average(np.log(units), weights=degrees)), size))
    _warn_of_zeros(areas[zero], rule, warnings)
    return np.where(enumerated, _EXACT * np.median(variance[known]), np.where(zero, borrowed, variance))


def effective_sizes(
    share: FloatArray,
    variance: FloatArray,
    size: FloatArray | None,
    smooth: bool,
    areas: pd.Index,
    warnings: list[str],
) -> FloatArray:
    """Return the size of the binomial sample that would be as precise as each direct proportion."""
    unit = share * (1 - share)
    known = (variance > 0) & (unit > 0)
    if size is None or not (size > 0).all():
        _require_some(known)
        own = divide(unit, variance)
        # A share of 0 or 1 shows nothing of its sample's size, even beside a published margin.
        _warn_of_zeros(areas[~known], "the smallest of the other areas' effective sample sizes", warnings)
        return np.where(known, own, own[known].min())
    # A simple random sample of n has the estimated variance p(1 − p)/(n − 1).
    known &= size > 1
    effect, cases = divide(variance * (size - 1), unit), size * unit * known
    pooled = np.average(effect, weights=cases) if known.any() else 1.0
    if not smooth:
        return np.where(known, divide(unit, variance), size / pooled)
    trust = cases / (cases + _ENOUGH_CASES)
    return np.asarray(size / (trust * effect + (1 - trust) * pooled))


def _require_some(known: BoolArray) -> None:
    if not known.any():
        raise InputError("Every sampling variance is 0.", "Check the column that holds them.", input="direct")


def _warn_of_zeros(areas: pd.Index, rule: str, warnings: list[str]) -> None:
    if len(areas):
        warnings.append(
            f"The direct variance is 0 in {counted(len(areas), 'area')} ({listing(areas)}), "
            f"which would claim certainty. Each was given {rule}."
        )
