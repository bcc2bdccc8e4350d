"""The design effect of a survey that comes as bare counts: given, estimated, or assumed to be 1."""

from dataclasses import replace

import numpy as np

from arealis.numerics import FloatArray, IntArray, to_shares
from arealis.stats.compositions import SurveyResiduals
from arealis_missing.expectation import Counts

# Between censuses, a share typically moves by about a seventh of itself. To expect too little would take real
# change for noise, and narrow the intervals.
_TYPICAL_CHANGE = 0.02


def estimate_design_effect(counts: Counts, proxy: FloatArray, variance_power: float) -> float:
    """Return how much more the respondents vary than their units' sizes explain, or 1 if that is unclear.

    Response needs no term. Its mean by category goes into the main effects, and what is left of it grows
    with the sample as real change does.
    """

    def prior(rows: IntArray) -> FloatArray:
        return _TYPICAL_CHANGE * to_shares(proxy[rows]) ** -variance_power

    offset = np.log(counts.selection / counts.size_factor)
    residuals = SurveyResiduals.of(counts.observed / counts.size_factor, proxy, offset, prior)
    return 1.0 if residuals is None else residuals.design_effect()


def with_design_effect(counts: Counts, effect: float) -> Counts:
    """Apply an estimated design effect as a given one is applied."""
    return replace(counts, size_factor=counts.size_factor * effect, estimated_effect=effect)
