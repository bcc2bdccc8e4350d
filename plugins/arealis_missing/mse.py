"""The conditional mean squared error of prediction, in the paper's three parts."""

from dataclasses import dataclass

import numpy as np

from arealis.numerics import FloatArray, IntArray, group_sums
from arealis_missing.empql import EmpqlFit
from arealis_missing.expectation import count_slopes
from arealis_missing.mixed_model import contrast_inverse
from arealis_missing.quasi_likelihood import unseen_counts, unseen_covariance


@dataclass(frozen=True)
class Cmsep:
    """Each part is (areas, categories), in squared counts."""

    h1: FloatArray  # prediction variance, were the parameters known
    h2: FloatArray  # from the complete-data parameters
    h3: FloatArray  # from the response parameters

    @property
    def total(self) -> FloatArray:
        return self.h1 + self.h2 + self.h3


@dataclass(frozen=True)
class Raking:
    """The last step to the category totals, to first order: each area takes its part of what is left over."""

    parts: FloatArray  # (areas, K, K)
    larger_areas: IntArray  # (areas,)

    @classmethod
    def of(cls, raked: FloatArray, larger_areas: IntArray) -> "Raking":
        moves = count_slopes(raked)
        summed = group_sums(larger_areas, moves, larger_areas.max() + 1)
        return cls(moves @ contrast_inverse(summed)[larger_areas], larger_areas)

    def total(self, values: FloatArray) -> FloatArray:
        """Return, for each area, the sum of `values` over its larger area."""
        return group_sums(self.larger_areas, values, self.larger_areas.max() + 1)[self.larger_areas]

    def passed_on(self, covariance: FloatArray) -> FloatArray:
        """Return each cell's variance from errors in its larger area's totals, (areas, K, K)."""
        return np.asarray(np.vecdot(self.parts @ covariance, self.parts))


@dataclass(frozen=True)
class _AreaErrors:
    """The errors in predicting some counts of each area, before the category totals are allowed for."""

    loadings: FloatArray  # (areas, K, R)
    with_totals: FloatArray  # (areas, K, K): their covariance with the errors in the area's unseen counts
    variance: FloatArray  # (areas, K)
    by_coefficients: FloatArray  # (areas, K, P); this one does allow for the totals
    by_interaction: FloatArray  # (areas, K): the variance that unit noise in each cell's logit would add


def cmsep(
    model: EmpqlFit,
    interaction_variance: float,
    *,
    superpopulation: FloatArray | None = None,
    raking: Raking | None = None,
) -> Cmsep:
    """Return the error of predicting the population's counts or, if given, the superpopulation's.

    Known category totals take away the part of each area's error that they explain. `raking` is for totals
    by larger area, which say more than the overall ones that the fit used.
    """
    solution = model.solution
    unseen = _errors(
        model, unseen_counts(model.expected).slopes, unseen_covariance(model.counts, model.expected)
    )
    errors = unseen
    if superpopulation is not None:
        slopes = count_slopes(superpopulation)
        errors = _errors(
            model, np.concatenate([slopes, np.zeros_like(slopes)], axis=2), np.zeros_like(slopes)
        )
    gain = errors.with_totals @ solution.totals_precision
    h1, by_coefficients = errors.variance - np.vecdot(gain, errors.with_totals), errors.by_coefficients
    if raking is not None:
        summed = raking.total(unseen.with_totals)
        h1 += raking.passed_on(summed - summed @ solution.totals_precision @ summed)
        h1 -= 2 * np.vecdot(raking.parts, errors.with_totals - gain @ summed)
        by_coefficients = by_coefficients - raking.parts @ raking.total(unseen.by_coefficients)

    moves = np.tensordot(solution.effects, model.variances.directions(), axes=(1, 1))
    by_variances = errors.loadings @ solution.posterior @ moves.mT
    if raking is not None:
        by_variances -= raking.parts @ raking.total(by_variances)
    h2, h3 = _split(by_coefficients, solution.sandwich_covariance, model.design.shares.shape[2])
    more_h2, more_h3 = _split(by_variances, model.scoring.covariance(), moves.shape[1] - 1)
    h3 += interaction_variance * errors.by_interaction
    return Cmsep(*np.maximum([h1, h2 + more_h2, h3 + more_h3], 0.0))


def _errors(model: EmpqlFit, slopes: FloatArray, by_chance: FloatArray) -> _AreaErrors:
    """Follow counts with these (areas, K, 2K) slopes, and this covariance given the predictors."""
    solution, design = model.solution, model.design
    loadings = design.by_effects(slopes, model.variances)
    variance = np.vecdot(loadings @ solution.posterior, loadings) + np.diagonal(by_chance, axis1=1, axis2=2)
    with_totals = loadings @ solution.with_totals + by_chance
    by_predictors = slopes + loadings @ solution.effect_slopes
    by_logits = by_predictors[..., slopes.shape[1] :]
    by_coefficients = design.by_coefficients(by_predictors)
    by_coefficients -= with_totals @ (solution.totals_precision @ solution.totals_slopes)
    return _AreaErrors(loadings, with_totals, variance, by_coefficients, np.vecdot(by_logits, by_logits))


def _split(slopes: FloatArray, covariance: FloatArray, first: int) -> tuple[FloatArray, FloatArray]:
    """Split a variance into that of the `first` parameters given the others, and the rest.

    What the response parameters' error passes on to the complete-data parameters thus counts toward h3.
    """
    across = covariance[:first, first:]
    given = covariance[:first, :first] - across @ np.linalg.solve(covariance[first:, first:], across.T)
    own = np.vecdot(slopes[..., :first] @ given, slopes[..., :first])
    return own, np.vecdot(slopes @ covariance, slopes) - own
