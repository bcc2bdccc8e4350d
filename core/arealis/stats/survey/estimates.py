"""What the survey says of each area by itself: the figures of `direct`, which the others show too."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from arealis.numerics import BoolArray, FloatArray, critical_value, divide, effective_sizes
from arealis.stats.survey.design import Design
from arealis.stats.survey.smoothing import design_effect


@dataclass(frozen=True)
class SurveyEstimates:
    """Means, variances and effective sample sizes, as (columns, areas), with zeros in unsampled areas.

    `pooled` marks the variances that the area's own sample could not give.
    """

    design: Design
    means: FloatArray
    variance: FloatArray
    pooled: BoolArray
    effective_size: FloatArray

    @property
    def sampled(self) -> BoolArray:
        return self.design.sample_size > 0

    def seen(self, values: FloatArray) -> FloatArray:
        """Blank the unsampled areas."""
        return np.where(self.sampled, values, np.nan)

    @property
    def columns(self) -> dict[str, FloatArray]:
        """The columns by which checks compare another estimator with the survey."""
        rmse = np.sqrt(self.variance) * (np.nan if self.design.why_no_variance() else 1)
        return {"direct": self.seen(self.means), "direct_rmse": self.seen(rmse)}

    def critical_values(self, level: float) -> FloatArray:
        """Return Student's quantile where the variance is the area's own, and else the normal one."""
        student = stdtrit(np.maximum(self.design.degrees, 1), 0.5 + level / 2)
        return np.where(self.pooled, critical_value(level), student)

    def wilson_interval(self, level: float) -> FloatArray:
        """Return (2, columns, areas) bounds for proportions, at the sample size that the variance implies."""
        p = np.clip(self.means, 0, 1)
        inverse_size = divide(self.variance, _padded_spread(p, self.effective_size, self.pooled))
        # Among independent units the variance follows from p alone, so it is not a second thing estimated.
        critical = critical_value(level) if self.design.cluster is None else self.critical_values(level)
        pull = critical**2 * inverse_size
        reach = np.sqrt(pull * p * (1 - p) + pull**2 / 4)
        lower, upper = ((p + pull / 2 + sign * reach) / (1 + pull) for sign in (-1, 1))
        return np.stack([np.clip(lower, 0, p), np.clip(upper, p, 1)])


def survey_estimates(design: Design, y: FloatArray, bounded: BoolArray) -> SurveyEstimates:
    """Estimate each column of y (columns, units); `bounded` marks those that hold only 0 and 1.

    An area with one draw, or whose units all agree, has a linearised variance of 0. Unless it was fully
    enumerated, it gets the variance of the other areas' units at its own sample size.
    """
    means = design.means(y)
    means[bounded] = np.clip(means[bounded], 0, 1)
    variance = design.mean_variance(y, means)
    # Rounded, so that 18 units of equal weight count as 18 and not 17.999999999999986.
    kish = effective_sizes(design.area, design.weight, design.areas).round(9)
    size = kish * np.ones_like(means)
    if design.cluster is not None:
        size = size / _clustering(design, y, means, variance)
    pooled = ((variance == 0) | (design.degrees == 0)) & (design.simple_variance > 0)
    overall = y.var(axis=1, keepdims=True) * np.ones_like(means)
    borrowed = design_effect(design, variance, overall * ~pooled) * overall * design.simple_variance
    correction = design.simple_variance * kish
    binomial = divide(_padded_spread(means, size, pooled) * correction, size)
    variance = np.where(pooled, np.where(bounded[:, None], binomial, borrowed), variance)
    return SurveyEstimates(design, means, variance, pooled, size)


def _padded_spread(p: FloatArray, size: FloatArray, pooled: BoolArray) -> FloatArray:
    """Return p(1 − p), after adding one success and one failure where p alone would claim certainty."""
    p = np.where(pooled, (p * size + 1) / (size + 2), p)
    return p * (1 - p)


def _clustering(design: Design, y: FloatArray, means: FloatArray, variance: FloatArray) -> FloatArray:
    """Return how many times clustering multiplies the variance, over all areas, as (columns, 1)."""
    within = design.means((y - means[:, design.area]) ** 2)
    return np.maximum(design_effect(design, variance, within), 1)
