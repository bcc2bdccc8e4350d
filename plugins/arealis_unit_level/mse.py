"""Errors and intervals, from populations that the sample allows.

Each draw takes the variances, the coefficients, the effects and the distribution of the units' errors from
what the sample leaves uncertain, and then a population. An indicator's spread over the draws is its error,
so no bootstrap is needed. One population is held at a time.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from arealis.numerics import FloatArray
from arealis_unit_level.predictor import Grouping, Predictor

# Enough to find the middle of the populations' medians to a seventh of their spread.
_PILOT_DRAWS = 50


@dataclass(frozen=True)
class Summary:
    """Estimates and their errors, in the shape of one draw."""

    estimate: FloatArray
    rmse: FloatArray
    lower: FloatArray
    upper: FloatArray

    @classmethod
    def of(cls, draws: FloatArray, known: FloatArray | None, level: float) -> Self:
        """Summarise draws, in which NaN is a figure that does not exist. `known` is NaN or the estimate."""
        tails, whole = [(1 - level) / 2, (1 + level) / 2], not np.isnan(draws).any()
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            estimate = np.nanmean(draws, axis=0)
            estimate = estimate if known is None else np.where(np.isnan(known), estimate, known)
            # A further draw falls between Weibull's quantiles with exactly the stated probability.
            lower, upper = (np.quantile if whole else np.nanquantile)(draws, tails, axis=0, method="weibull")
            rmse = np.sqrt(np.nanmean((draws - estimate) ** 2, axis=0))
        return cls(estimate, rmse, np.minimum(lower, estimate), np.maximum(upper, estimate))


def draw_figures(
    predictor: Predictor, number: int, larger: Sequence[Grouping], rng: np.random.Generator
) -> list[FloatArray]:
    """Return what `Predictor.figures` gives, each with a first axis of draws."""
    for_variances, for_units, for_line = rng.spawn(3)
    drawn, middle = [], _middle_median(predictor, for_line) if predictor.share_of_median else np.nan
    for beta, effects in predictor.effects.draws(number, for_variances):
        population = predictor.population(beta, effects, predictor.y, for_units, plausible=True)
        line = predictor.line
        if predictor.share_of_median is not None:
            # The true line moves with the population's median, and the survey's line is its middle.
            line += predictor.share_of_median * (predictor.median(population) - middle)
        drawn.append(predictor.figures(population, line, larger, for_units.standard_normal()))
    return [np.stack(level) for level in zip(*drawn, strict=True)]


def _middle_median(predictor: Predictor, rng: np.random.Generator) -> float:
    effects = predictor.effects
    medians = [
        predictor.median(predictor.population(beta, drawn, predictor.y, rng, plausible=False))
        for beta, drawn in effects.draws(_PILOT_DRAWS, rng)
    ]
    return float(np.mean(medians))
