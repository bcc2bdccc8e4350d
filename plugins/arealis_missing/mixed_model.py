"""The linear mixed model behind one M-step, solved area by area.

R is the number of an area's standardised effects z, and P the number of coefficients: the complete-data
model's, then the K response effects ξ. The category totals enter as one more observation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from arealis.numerics import FloatArray
from arealis_missing.expectation import Counts, expect
from arealis_missing.quasi_likelihood import observed_residuals, unseen_counts, unseen_covariance
from arealis_missing.variances import Variances

# Normal priors on ξ. They are far wider than real response patterns (95% of odds ratios to the mean
# category within 1/50 and 50) and only keep ξ finite when a category, or the table, has nothing missing.
RESPONSE_CONTRAST_SD = 2.0
RESPONSE_LEVEL_SD = 10.0
# The same for the complete-data coefficients, as for a category that was never observed.
COEFFICIENT_SD = 30.0
# Cells times coefficients in one block of areas, whose arrays then stay in the processor's cache.
_BLOCK = 2**16


@dataclass(frozen=True)
class PredictorDesign:
    """How coefficients and effects make up the predictors."""

    shares: FloatArray  # (areas, K, complete-data coefficients)
    effect_scale: FloatArray  # (areas, K): multiplies v
    offset: FloatArray  # (areas, K): the larger areas' effects on the log shares

    def blocks(self) -> list[tuple[slice, "PredictorDesign"]]:
        """Cut the areas into blocks, so that time grows in step with their number."""
        span = max(1, _BLOCK // self.shares[0].size)
        cuts = (slice(first, first + span) for first in range(0, len(self.shares), span))
        return [
            (areas, PredictorDesign(self.shares[areas], self.effect_scale[areas], self.offset[areas]))
            for areas in cuts
        ]

    def fixed_part(self, coefficients: FloatArray) -> FloatArray:
        """Return the (areas, 2K) predictors that coefficients give."""
        split = self.shares.shape[2]
        response = np.broadcast_to(coefficients[split:], self.effect_scale.shape)
        return np.concatenate([self.shares @ coefficients[:split], response], axis=1)

    def synthetic(self, coefficients: FloatArray) -> FloatArray:
        """Return the (areas, 2K) predictors without the areas' own effects."""
        predictors = self.fixed_part(coefficients)
        predictors[:, : self.offset.shape[1]] += self.offset
        return predictors

    def random_part(self, effects: FloatArray, variances: Variances) -> FloatArray:
        """Return the (areas, 2K) predictors that (areas, R) standardised effects give."""
        shares = effects[:, :-1] @ variances.root.T * self.effect_scale
        response = np.broadcast_to(effects[:, -1:] * np.sqrt(variances.response), shares.shape)
        return np.concatenate([shares, response], axis=1)

    def by_coefficients(self, slopes: FloatArray) -> FloatArray:
        categories = self.shares.shape[1]
        return np.concatenate([slopes[..., :categories] @ self.shares, slopes[..., categories:]], axis=2)

    def by_effects(self, slopes: FloatArray, variances: Variances) -> FloatArray:
        categories = self.shares.shape[1]
        shares = (slopes[..., :categories] * self.effect_scale[:, None, :]) @ variances.root
        response = slopes[..., categories:].sum(axis=2, keepdims=True) * np.sqrt(variances.response)
        return np.concatenate([shares, response], axis=2)

    def prior_precision(self) -> FloatArray:
        _, categories, size = self.shares.shape
        level = np.full((categories, categories), 1 / categories)
        response = (np.eye(categories) - level) / RESPONSE_CONTRAST_SD**2
        response += level / (categories * RESPONSE_LEVEL_SD**2)
        return scipy.linalg.block_diag(np.eye(size) / COEFFICIENT_SD**2, response)


@dataclass(frozen=True)
class Solution:
    """The posterior of the coefficients and effects under the linearised model."""

    coefficients: FloatArray  # (P,)
    effects: FloatArray  # (areas, R)
    posterior: FloatArray  # (areas, R, R): Cov(z) given an area's own data and the coefficients
    effect_slopes: FloatArray  # (areas, R, 2K): how z, so predicted, moves with the predictors' fixed part
    model_covariance: FloatArray  # (P, P)
    sandwich_covariance: FloatArray  # (P, P)
    with_totals: FloatArray  # (areas, R, K): Cov(z, totals)
    totals_precision: FloatArray  # (K, K); 0 without totals
    totals_slopes: FloatArray  # (K, P)
    totals_score: FloatArray  # (K,): their precision times what the coefficients leave of their gap

    def restricted_posterior(self, design: PredictorDesign) -> FloatArray:
        """Return Cov(z) given all data with the coefficients unknown, which makes the scores REML's."""
        posterior = self.posterior.copy()
        for areas, block in design.blocks():
            gain = self.with_totals[areas] @ self.totals_precision
            slopes = block.by_coefficients(self.effect_slopes[areas]) - gain @ self.totals_slopes
            posterior[areas] += slopes @ self.model_covariance @ slopes.mT - gain @ self.with_totals[areas].mT
        return posterior


class _ByArea(NamedTuple):
    """What each area's own data say, at the current coefficients; named as in `Solution`."""

    effects: FloatArray
    posterior: FloatArray
    effect_slopes: FloatArray
    with_totals: FloatArray
    scores: FloatArray  # (areas, P)


class _Sums(NamedTuple):
    """Sums over areas: the coefficients' information, and the predicted category totals."""

    information: FloatArray
    totals: FloatArray
    totals_covariance: FloatArray
    totals_slopes: FloatArray


def solve(
    counts: Counts,
    design: PredictorDesign,
    variances: Variances,
    coefficients: FloatArray,
    predictors: FloatArray,
) -> Solution:
    """Solve the model linearised at these (areas, 2K) predictors, as a step from these coefficients."""
    blocks = [
        _absorb_effects(counts.subset(areas), block, variances, coefficients, predictors[areas])
        for areas, block in design.blocks()
    ]
    own = _ByArea(*map(np.concatenate, zip(*(block[0] for block in blocks), strict=True)))
    sums = _Sums(*(np.sum(parts, axis=0) for parts in zip(*(block[1] for block in blocks), strict=True)))
    noise = 0.0 if counts.totals_covariance is None else counts.totals_covariance
    precision, slopes = contrast_inverse(sums.totals_covariance + noise), sums.totals_slopes
    gap = sums.totals if counts.category_totals is None else counts.category_totals - sums.totals

    prior = design.prior_precision()
    shared = prior + slopes.T @ precision @ slopes
    covariance = np.asarray(np.linalg.inv(sums.information + shared), dtype=float)
    step = covariance @ (own.scores.sum(axis=0) + slopes.T @ precision @ gap - prior @ coefficients)
    from_step = np.matvec(own.effect_slopes, design.fixed_part(step))
    totals_score = precision @ (gap - slopes @ step)
    return Solution(
        coefficients=coefficients + step,
        effects=own.effects + from_step + own.with_totals @ totals_score,
        posterior=own.posterior,
        effect_slopes=own.effect_slopes,
        model_covariance=covariance,
        sandwich_covariance=covariance @ (own.scores.T @ own.scores + shared) @ covariance,
        with_totals=own.with_totals,
        totals_precision=precision,
        totals_slopes=slopes,
        totals_score=totals_score,
    )


def _absorb_effects(
    counts: Counts,
    design: PredictorDesign,
    variances: Variances,
    coefficients: FloatArray,
    predictors: FloatArray,
) -> tuple[_ByArea, _Sums]:
    """Take the E-step for a block of areas, and integrate their effects out of the linearised model."""
    expected, current = expect(counts, predictors), predictors - design.synthetic(coefficients)
    residuals = observed_residuals(counts, expected)
    working = residuals.value + np.matvec(residuals.slopes, current)
    random = design.by_effects(residuals.slopes, variances)
    posterior = np.asarray(np.linalg.inv(random.mT @ random + np.eye(random.shape[2])), dtype=float)
    blup = posterior @ random.mT
    effects, effect_slopes = np.matvec(blup, working), -blup @ residuals.slopes
    # Squaring what is left of the residuals and effects avoids a difference of large, nearly equal terms.
    errors = np.concatenate([working - np.matvec(random, effects), -effects], axis=1)
    left = np.concatenate([residuals.slopes + random @ effect_slopes, effect_slopes], axis=1)
    left = design.by_coefficients(left)

    categories = counts.observed.shape[1]
    with_totals, totals = np.zeros((*effects.shape, categories)), np.zeros(categories)
    covariance, slopes = np.zeros((categories, categories)), np.zeros((categories, len(coefficients)))
    if counts.category_totals is not None:
        unseen = unseen_counts(expected)
        loadings = design.by_effects(unseen.slopes, variances)
        with_totals = posterior @ loadings.mT
        moved = np.matvec(loadings, effects) - np.matvec(unseen.slopes, current)
        totals = (counts.observed + unseen.value + moved).sum(axis=0)
        covariance = (unseen_covariance(counts, expected) + loadings @ with_totals).sum(axis=0)
        slopes = design.by_coefficients(unseen.slopes + loadings @ effect_slopes).sum(axis=0)
    stacked = left.reshape(-1, len(coefficients))
    by_area = _ByArea(effects, posterior, effect_slopes, with_totals, np.vecmat(errors, left))
    return by_area, _Sums(stacked.T @ stacked, totals, covariance, slopes)


def contrast_inverse(covariance: FloatArray) -> FloatArray:
    """Invert the covariance of totals whose sum is known, and which are all known if nothing is unseen."""
    return np.asarray(np.linalg.pinv(covariance, rtol=1e-11, hermitian=True), dtype=float)
