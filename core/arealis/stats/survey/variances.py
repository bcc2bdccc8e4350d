"""Sampling variances as they are published, and the one smoother of variances that are noisy or 0."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import digamma, ndtri, polygamma

from arealis.numerics import BoolArray, FloatArray, divide
from arealis_schemas.errors import InputError

VariancePolicy: TypeAlias = Literal["own", "shrunk", "geometric", "pooled"]

ERROR_NAMES = ("variance", "se", "margin")
# Real areas never share one variance exactly, so an area with more degrees of freedom keeps the larger say.
_MOST_PRIOR_DEGREES = 20.0


def given_variance(frame: pd.DataFrame, figure: str = "estimate", *, input: str) -> FloatArray:
    """Return the variances of the column `figure` from `variance`, `se` or `margin`; NaN where blank.

    A variance that is 0 but for rounding becomes 0.
    """
    given = {name: frame[name].to_numpy(dtype=float) for name in ERROR_NAMES if name in frame}
    if not given:
        raise InputError(
            f'Column "{figure}" has no sampling error: there is no column "variance", "se" or "margin".',
            'Add one, or name the column that holds it, as in columns = { se = "std_error" }.',
            input=input,
        )
    if "margin" in given and "confidence" not in frame:
        if len(given) == 1:
            raise InputError(
                'Column "margin" needs its confidence level.',
                'Give it with the file, as in { path = "survey.csv", confidence = 0.9 }, or as a column. '
                "The American Community Survey uses 0.9, and most others 0.95.",
                input=input,
            )
        del given["margin"]
    if "margin" in given:
        given["margin"] = given["margin"] / ndtri(0.5 + frame["confidence"].to_numpy(dtype=float) / 2)
    variance, *others = (values if name == "variance" else values**2 for name, values in given.items())
    # Columns that were rounded separately differ a little. A factor of 2 overall is a different quantity.
    if any(not np.nansum(variance) / 2 <= np.nansum(other) <= np.nansum(variance) * 2 for other in others):
        raise InputError(
            f"Columns {' and '.join(given)} state different errors.", "Keep only one.", input=input
        )
    positive = variance[variance > 0]
    # Double precision keeps 16 digits, so errors 11 digits below the figure are what a subtraction left.
    noise = np.fmax(
        (1e-11 * frame[figure].to_numpy(dtype=float)) ** 2,
        1e-16 * np.median(positive) if len(positive) else 0,
    )
    return np.where(variance <= noise, 0.0, variance)


@dataclass(frozen=True)
class Smoothed:
    """The outcome of `smooth_variances`."""

    variance: FloatArray
    replaced: BoolArray
    """Where the area's own variance said nothing."""
    prior_degrees: FloatArray
    """(columns,), or one number: what the pooled variance counted for."""


def smooth_variances(
    variance: FloatArray,
    sample_size: FloatArray | None = None,
    *,
    policy: VariancePolicy = "own",
    spread: ArrayLike = 1.0,
    degrees: FloatArray | None = None,
    prior_degrees: float | None = None,
) -> Smoothed:
    """Steady the variances of sampled areas, which are (areas,) or (areas, columns). The rest broadcasts.

    The pooled variance is a constant for each column, times `spread` over `sample_size`. `spread` is the
    variance between units up to a constant, such as p(1 − p) at a smooth p. An infinite size is a full count.

    - `own` keeps each variance, and replaces only one that is 0 or blank, which never means certainty.
    - `shrunk` averages it with the pooled one, by its `degrees` of freedom (default: size − 1) and by
      `prior_degrees` (default: estimated).
    - `geometric` takes the geometric mean of the two, and pools on the log scale. It suits skewed values.
    - `pooled` replaces all.

    Where the size is unknown, the largest other variance stands in for an empty one, or else NaN.
    """
    own = np.nan_to_num(variance)
    size = np.broadcast_to(np.nan if sample_size is None else sample_size, own.shape)
    sized = size > 0
    expected = np.where(sized, divide(spread, size), 0.0)
    if degrees is None:
        degrees = np.where(own > 0, np.maximum(np.nan_to_num(size, posinf=0) - 1, 1), 0)
    degrees = np.broadcast_to(degrees, own.shape)
    say = degrees * (expected > 0)
    constant = divide((say * divide(own, expected)).sum(axis=0), say.sum(axis=0))
    if policy == "geometric":
        say = say * (own > 0)
        logs = np.log(np.where(say > 0, divide(own, expected), 1))
        constant = np.exp(divide((say * logs).sum(axis=0), say.sum(axis=0), -np.inf))
    largest = own.max(axis=0)
    known = sized & (constant > 0)
    pooled = np.where(known, constant * expected, np.where(largest > 0, largest, np.nan))
    pooled[np.isinf(size)] = 0
    replaced = ((own == 0) | (degrees == 0)) & (pooled != 0)
    filled = np.where(replaced, pooled, own)
    if policy == "pooled":
        return Smoothed(np.where(known, pooled, filled), replaced, np.full(constant.shape, np.inf))
    if policy == "geometric":
        return Smoothed(
            np.where(known, np.sqrt(filled * pooled), filled), replaced, np.full(constant.shape, np.nan)
        )
    if policy == "own" or prior_degrees == 0:
        return Smoothed(filled, replaced, np.zeros(constant.shape))
    prior = (
        _prior_degrees(divide(own, np.where(known, pooled, 0)), say)
        if prior_degrees is None
        else np.full(constant.shape, prior_degrees)
    )
    shrunk = (degrees * own + prior * pooled) / (degrees + prior)
    return Smoothed(np.where(known, shrunk, filled), replaced, prior)


def _prior_degrees(ratio: FloatArray, degrees: FloatArray) -> FloatArray:
    """Estimate how many degrees of freedom the pooled variance is worth, from the areas' ratios to it.

    Sampling alone gives log ratios a known variance. If the true variances follow a scaled inverse chi-square
    law with k degrees of freedom, they add about 2/(k − 1) to it.
    """
    half = np.maximum(degrees, 1) / 2
    usable = (degrees > 0) & (ratio > 0)
    noise = polygamma(1, half)
    logs = np.log(np.where(usable, ratio, 1)) - digamma(half) + np.log(half)
    least = 2 / (_MOST_PRIOR_DEGREES - 1)
    weight = usable / (noise + least)
    centre = divide((weight * logs).sum(axis=0), weight.sum(axis=0))
    excess = divide((weight**2 * ((logs - centre) ** 2 - noise)).sum(axis=0), (weight**2).sum(axis=0))
    return np.asarray(1 + 2 / np.maximum(excess, least))


def padded_spread(p: FloatArray, size: FloatArray, where: BoolArray) -> FloatArray:
    """Return p(1 − p), after adding one success and one failure `where` p alone would claim certainty."""
    p = np.where(where, (p * size + 1) / (size + 2), p)
    return p * (1 - p)
