"""The design effect that a table of bare counts shows."""

import numpy as np
import scipy
from scipy.special import chdtri

from arealis.numerics import BlockData, VarianceComponents, fit_blocks
from arealis_temporal.timeline import Timeline

# Below this a design effect hardly changes an estimate, and few household surveys are above the greatest.
_LEAST, _GREATEST = 1.25, 30.0
_LEVEL = 0.01


def design_effect(data: BlockData, timeline: Timeline) -> float | None:
    """Return the factor on all sampling variances that REML finds, or None if it is not clearly above 1.

    Areas may have a lasting effect, a random walk and a passing effect in each period. Clustering differs
    from all three, because its noise is greater where the sample is smaller.
    """
    years = timeline.years
    patterns = {"lasting": np.ones((len(years),) * 2)}
    if timeline.surveyed.sum() > 1:
        patterns |= {"walk": np.minimum.outer(years, years), "passing": np.eye(len(years))}
    covariance, cells, start = VarianceComponents(patterns), np.count_nonzero(data.weights), None

    def deviance(log_effect: float) -> float:
        nonlocal start
        scaled = BlockData(data.values, data.weights * np.exp(-log_effect), data.design, data.correlation)
        fit = fit_blocks(scaled, covariance, start=start, tolerance=0.1)
        start = fit.parameters
        return cells * log_effect - 2 * fit.log_likelihood

    simple = deviance(0)
    if deviance(2 * np.log(_LEAST)) > simple:
        return None
    best = scipy.optimize.minimize_scalar(deviance, bounds=(0, np.log(_GREATEST)), options={"xatol": 0.01})
    clear = best.x > np.log(_LEAST) and simple - best.fun > chdtri(1, _LEVEL)
    return float(np.exp(best.x)) if clear else None
