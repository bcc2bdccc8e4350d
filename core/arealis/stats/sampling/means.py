"""Direct estimates from surveys that a plan draws, for studies of area-level models."""

import numpy as np
from scipy.special import ndtri

from arealis.contracts.labels import Labels
from arealis.numerics import FloatArray, IntArray
from arealis.stats.sampling.plan import SamplingPlan
from arealis.stats.survey import DirectEstimates, SurveyOptions, read_survey
from arealis_schemas.errors import InputError

# So many equally likely values stand in for a normal distribution.
_VALUES = 50


def draw_means(
    plan: SamplingPlan,
    sizes: IntArray,
    rng: np.random.Generator,
    *,
    periods: int = 1,
    proportions: FloatArray | None = None,
) -> DirectEstimates:
    """Draw about `sizes[d]` records in each period from each area d, and return (areas, periods, 1) means.

    The outcome is about normal, with mean 0 and variance 1. With the areas' `proportions`, it is 0 or 1.
    """
    if proportions is None:
        values = ndtri((np.arange(_VALUES) + 0.5) / _VALUES)
        values, chances = values / values.std(), np.ones(_VALUES) / _VALUES
    else:
        values, chances = np.arange(2.0), np.stack([1 - proportions, proportions], axis=1)[:, None]
    shape = {"area": len(sizes), "period": periods, "value": len(values)}
    areas, times, outcomes = (Labels.numbered(name, count) for name, count in shape.items())
    records = plan.from_counts(
        np.broadcast_to(chances, (*shape.values(),)), sizes, rng, areas, times, outcomes
    )
    y = values[outcomes.find(records.pop("value"))]
    direct = read_survey(records, SurveyOptions()).by(areas, times).means(y)
    if not direct.degrees.any():
        raise InputError(
            "No stratum has two sampled clusters, so the survey cannot measure its own variance.",
            "Raise the sample sizes, or lower `cluster_size` or `strata` in `sampling`.",
        )
    return direct
