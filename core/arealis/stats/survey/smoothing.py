"""Direct variances steadied by pooling: from a few units they are too noisy to weight by, and may be 0."""

import numpy as np
from scipy.special import digamma, polygamma

from arealis.numerics import FloatArray, IntArray, divide
from arealis.stats.survey.design import Design

# Real areas never share one variance exactly, so an area with more degrees of freedom than this keeps the
# larger say.
MOST_PRIOR_DEGREES = 20.0


def design_effect(design: Design, variance: FloatArray, spread: FloatArray) -> FloatArray:
    """Return the factor, common to all areas, from the variance of independent units' mean to the design's.

    `spread` (columns, areas) is the variance expected between units, up to a constant; the factor is
    (columns, 1).
    """
    expected = design.simple_variance * spread * design.shortfall
    degrees = design.degrees * (expected > 0)
    effect = divide((degrees * divide(variance, expected)).sum(axis=1), degrees.sum(axis=1))
    return np.where(effect > 0, effect, 1.0)[:, None]


def prior_degrees(ratio: FloatArray, degrees: IntArray) -> FloatArray:
    """Estimate how many degrees of freedom the pooled variance is worth, from (columns, areas) ratios to it.

    Sampling alone gives log ratios a known variance. If the true variances follow a scaled inverse chi-square
    law with k degrees of freedom, they add about 2/(k − 1) to it.
    """
    half = np.maximum(degrees, 1) / 2
    usable = (degrees > 0) & (ratio > 0)
    noise = polygamma(1, half)
    logs = np.log(np.where(usable, ratio, 1)) - digamma(half) + np.log(half)
    least = 2 / (MOST_PRIOR_DEGREES - 1)
    weight = usable / (noise + least)
    centre = divide((weight * logs).sum(axis=1), weight.sum(axis=1))
    excess = divide(
        (weight**2 * ((logs - centre[:, None]) ** 2 - noise)).sum(axis=1), (weight**2).sum(axis=1)
    )
    return 1 + 2 / np.maximum(excess, least)


def smoothed_variance(
    design: Design, variance: FloatArray, spread: FloatArray, prior: float | None
) -> tuple[FloatArray, FloatArray]:
    """Shrink direct variances toward pooled ones by degrees of freedom; return them and the prior's.

    With a prior of 0 they stay as they are, except that one of 0 is replaced: it never means certainty.
    """
    pooled = design_effect(design, variance, spread) * design.simple_variance * spread
    if prior == 0:
        return np.where((variance > 0) & (design.degrees > 0), variance, pooled), np.zeros(len(variance))
    own = divide(variance, design.shortfall)
    weight = prior_degrees(divide(own, pooled), design.degrees) if prior is None else np.full(len(own), prior)
    return (design.degrees * own + weight[:, None] * pooled) / (design.degrees + weight[:, None]), weight
