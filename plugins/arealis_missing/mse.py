"""The conditional mean squared error of prediction, in the paper's three parts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from arealis.numerics import FloatArray, IntArray, group_sums
from arealis_missing.empql import EmpqlFit
from arealis_missing.expectation import count_slopes
from arealis_missing.mixed_model import contrast_inverse
from arealis_missing.nested import LargerAreaEffects
from arealis_missing.quasi_likelihood import observed_residuals, unseen_counts, unseen_covariance


@dataclass(frozen=True)
class Cmsep:
    """Each part is (areas, categories), in squared counts."""

    h1: FloatArray  # prediction variance, were the parameters known
    h2: FloatArray  # from the complete-data parameters
    h3: FloatArray  # from the response parameters
    by_interaction: FloatArray  # what unit noise in each cell's logit would add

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

    def sums(self, values: FloatArray) -> FloatArray:
        """Return the sum of `values` over each larger area."""
        return group_sums(self.larger_areas, values, self.larger_areas.max() + 1)

    def total(self, values: FloatArray) -> FloatArray:
        """Return, for each area, the sum of `values` over its larger area."""
        return self.sums(values)[self.larger_areas]

    def passed_on(self, covariance: FloatArray) -> FloatArray:
        """Return each cell's variance from errors in its larger area's totals, (areas, K, K)."""
        return np.asarray(np.vecdot(self.parts @ covariance, self.parts))


@dataclass(frozen=True)
class _AreaErrors:
    """The errors in predicting some counts of each area, before the category totals are allowed for."""

    loadings: FloatArray  # (areas, K, R)
    with_totals: FloatArray  # (areas, K, K): their covariance with the errors in the area's unseen counts
    covariance: FloatArray  # (areas, K, K)
    by_coefficients: FloatArray  # (areas, K, P); this one does allow for the totals
    by_shares: FloatArray  # (areas, K, K): slopes by a shift in the log shares that the fit does not know of
    by_logits: FloatArray  # (areas, K, K): the same for the logits of response


@dataclass(frozen=True)
class LinearErrors:
    """The sources of a table's error, to first order. Each `by_` is (areas, K, sources)."""

    model: EmpqlFit
    own: _AreaErrors  # of the target
    unseen: _AreaErrors
    raking: Raking | None
    by_coefficients: FloatArray
    by_variances: FloatArray
    by_larger_areas: FloatArray  # by independent factors of variance 1
    degrees: float  # of `by_larger_areas`

    @classmethod
    def of(
        cls,
        model: EmpqlFit,
        effects: LargerAreaEffects | None,
        superpopulation: FloatArray | None = None,
        raking: Raking | None = None,
    ) -> Self:
        """Follow the population's counts or, if given, the superpopulation's.

        `raking` is for totals by larger area, which say more than the overall ones that the fit used.
        """
        solution, chance = model.solution, unseen_covariance(model.counts, model.expected)
        own = unseen = _errors(model, unseen_counts(model.expected).slopes, chance)
        if superpopulation is not None:
            slopes = count_slopes(superpopulation)
            nothing = np.zeros_like(slopes)
            own = _errors(model, np.concatenate([slopes, nothing], axis=2), nothing)
        moves = np.tensordot(solution.effects, model.variances.directions(), axes=(1, 1))
        by_coefficients, by_variances = own.by_coefficients, own.loadings @ solution.posterior @ moves.mT
        offsets, degrees = effects.errors() if effects else (np.zeros((*chance.shape[:2], 0)), np.inf)
        by_offsets = _by_offsets(model, own, unseen, offsets) if effects else offsets
        if raking is not None:
            by_coefficients = by_coefficients - raking.parts @ raking.total(unseen.by_coefficients)
            by_variances -= raking.parts @ raking.total(by_variances)
            if effects:
                of_unseen = by_offsets if own is unseen else _by_offsets(model, unseen, unseen, offsets)
                by_offsets = by_offsets - raking.parts @ raking.total(of_unseen)
        return cls(model, own, unseen, raking, by_coefficients, by_variances, by_offsets, degrees)

    def cmsep(self, interaction_variance: float) -> Cmsep:
        """Return each cell's error. Known category totals take away the part that they explain."""
        model, own, raking, solution = self.model, self.own, self.raking, self.model.solution
        gain = own.with_totals @ solution.totals_precision
        h1 = np.diagonal(own.covariance, axis1=1, axis2=2) - np.vecdot(gain, own.with_totals)
        h1 += np.vecdot(self.by_larger_areas, self.by_larger_areas)
        if raking is not None:
            summed = raking.total(self.unseen.with_totals)
            h1 += raking.passed_on(summed - summed @ solution.totals_precision @ summed)
            h1 -= 2 * np.vecdot(raking.parts, own.with_totals - gain @ summed)
        h2, h3 = _split(self.by_coefficients, solution.sandwich_covariance, model.design.shares.shape[2])
        more_h2, more_h3 = _split(
            self.by_variances, model.scoring.covariance(), self.by_variances.shape[2] - 1
        )
        by_interaction = np.vecdot(own.by_logits, own.by_logits)
        h3 += interaction_variance * by_interaction
        return Cmsep(*np.maximum([h1, h2 + more_h2, h3 + more_h3, by_interaction], 0.0))

    def parameter_loadings(self) -> FloatArray:
        """Return the errors behind h2 and h3 by independent factors of variance 1, (areas, K, factors)."""
        coefficients = self.by_coefficients @ root(self.model.solution.sandwich_covariance)
        return np.concatenate(
            [coefficients, self.by_variances @ root(self.model.scoring.covariance())], axis=2
        )


def root(covariance: FloatArray) -> FloatArray:
    """Return R with RRᵀ the covariance, which may be singular or one of a stack."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(values.clip(0))[..., None, :])


def _by_offsets(model: EmpqlFit, own: _AreaErrors, unseen: _AreaErrors, offsets: FloatArray) -> FloatArray:
    """Return how the table moves if the fit is repeated with each of (areas, K, n) changes to its offset."""
    solution, design, categories = model.solution, model.design, offsets.shape[1]
    slopes = observed_residuals(model.counts, model.expected).slopes
    left = slopes + design.by_effects(slopes, model.variances) @ solution.effect_slopes
    information = design.by_coefficients(left[..., :categories].mT @ slopes)
    pull = solution.totals_precision @ np.tensordot(unseen.by_shares, offsets, axes=([0, 2], [0, 1]))
    score = np.tensordot(information, offsets, axes=([0, 1], [0, 1])) + solution.totals_slopes.T @ pull
    step = -solution.model_covariance @ score
    return np.asarray(own.by_shares @ offsets - own.with_totals @ pull + own.by_coefficients @ step)


def _errors(model: EmpqlFit, slopes: FloatArray, by_chance: FloatArray) -> _AreaErrors:
    """Follow counts with these (areas, K, 2K) slopes, and this covariance given the predictors."""
    solution, design = model.solution, model.design
    loadings = design.by_effects(slopes, model.variances)
    covariance = loadings @ solution.posterior @ loadings.mT + by_chance
    with_totals = loadings @ solution.with_totals + by_chance
    by_predictors = slopes + loadings @ solution.effect_slopes
    by_coefficients = design.by_coefficients(by_predictors)
    by_coefficients -= with_totals @ (solution.totals_precision @ solution.totals_slopes)
    return _AreaErrors(
        loadings, with_totals, covariance, by_coefficients, *np.split(by_predictors, 2, axis=2)
    )


def _split(slopes: FloatArray, covariance: FloatArray, first: int) -> tuple[FloatArray, FloatArray]:
    """Split a variance into that of the `first` parameters given the others, and the rest.

    What the response parameters' error passes on to the complete-data parameters thus counts toward h3.
    """
    across = covariance[:first, first:]
    given = covariance[:first, :first] - across @ np.linalg.solve(covariance[first:, first:], across.T)
    own = np.vecdot(slopes[..., :first] @ given, slopes[..., :first])
    return own, np.vecdot(slopes @ covariance, slopes) - own
