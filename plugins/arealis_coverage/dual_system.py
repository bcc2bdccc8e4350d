"""Matched counts to dual-system estimates of each cluster's population."""

from typing import Literal

import numpy as np

from arealis.numerics import BoolArray, FloatArray

DualSystem = Literal["chapman", "petersen"]


def dual_system_estimates(
    both: FloatArray, census_only: FloatArray, survey_only: FloatArray, method: DualSystem, odds_ratio: float
) -> FloatArray:
    """Return the persons seen plus an estimate of those whom census and survey both missed.

    With an odds ratio of 1 this is (X+1)(S+1)/(both+1) − 1 or X·S/both. Petersen's form is undefined
    without a match, and takes Chapman's there.
    """
    matches = both + 1 if method == "chapman" else np.where(both > 0, both, 1.0)
    return both + census_only + survey_only + odds_ratio * census_only * survey_only / matches


def without_match(both: FloatArray, census_only: FloatArray, survey_only: FloatArray) -> BoolArray:
    """Mark where somebody was seen, but nobody by both sources."""
    return np.asarray((both == 0) & (census_only + survey_only > 0))
