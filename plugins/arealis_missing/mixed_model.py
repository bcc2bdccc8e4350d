"""The linear mixed model behind one M-step, solved area by area.

R is the number of an area's standardised effects z, and P the number of coefficients: the complete-data
model's, then the K response effects ξ. The category totals enter as one more observation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from arealis.numerics import FloatArray

from .quasi_likelihood import Linearised
from .variances import Variances

# Normal priors on ξ. They are far wider than real response patterns (95% of odds ratios to the mean
# category within 1/50 and 50) and only keep ξ finite when a category, or the table, has nothing missing.
RESPONSE_CONTRAST_SD = 2.0
RESPONSE_LEVEL_SD = 10.0
# The same for the complete-data coefficients, as for a category that was never observed.
COEFFICIENT_SD = 30.0


@dataclass(frozen=True)
class Design:
    """How coefficients and effects make up the predictors."""

    shares: FloatArray  # (areas, K, complete-data coefficients)
    effect_scale: FloatArray  # (areas, K): multiplies v

    def fixed_part(self, coefficients: FloatArray) -> FloatArray:
        """Return the (areas, 2K) predictors that coefficients give."""
        split = self.shares.shape[2]
        response = np.broadcast_to(coefficients[split:], self.effect_scale.shape)
        return np.concatenate([self.shares @ coefficients[:split], response], axis=1)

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
        return block_diag(np.eye(size) / COEFFICIENT_SD**2, response)


@dataclass(frozen=True)
class Totals:
    """The category totals as an observation of the unseen counts."""

    gap: FloatArray  # (K,): the totals less the observed and the expected unseen counts
    unseen: Linearised
    covariance: FloatArray  # (K, K): of the gap, given the effects


@dataclass(frozen=True)
class Solution:
    """The posterior of the coefficients and effects under the linearised model."""

    coefficients: FloatArray  # (P,)
    effects: FloatArray  # (areas, R)
    posterior: FloatArray  # (areas, R, R): Cov(z) given an area's own data and the coefficients
    effect_slopes: FloatArray  # (areas, R, P): how z, so predicted, moves with the coefficients
    model_covariance: FloatArray  # (P, P)
    sandwich_covariance: FloatArray  # (P, P)
    with_totals: FloatArray  # (areas, R, K): Cov(z, totals)
    totals_precision: FloatArray  # (K, K); 0 without totals
    totals_slopes: FloatArray  # (K, P)

    def restricted_posterior(self) -> FloatArray:
        """Return Cov(z) given all data with the coefficients unknown, which makes the scores REML's."""
        gain = self.with_totals @ self.totals_precision
        slopes = self.effect_slopes - gain @ self.totals_slopes
        return self.posterior - gain @ self.with_totals.mT + slopes @ self.model_covariance @ slopes.mT


def solve(
    residuals: Linearised,
    totals: Totals | None,
    design: Design,
    variances: Variances,
    coefficients: FloatArray,
    predictors: FloatArray,
) -> Solution:
    """Solve the model linearised at these (areas, 2K) predictors, as a step from these coefficients."""
    categories = design.shares.shape[1]
    current = predictors - design.fixed_part(coefficients)
    working = residuals.value + np.matvec(residuals.slopes, current)
    fixed = design.by_coefficients(residuals.slopes)
    random = design.by_effects(residuals.slopes, variances)
    posterior = np.linalg.inv(random.mT @ random + np.eye(random.shape[2]))
    blup = posterior @ random.mT
    own, effect_slopes = np.matvec(blup, working), -blup @ fixed
    # Squaring what is left of the residuals and effects avoids a difference of large, nearly equal terms.
    left = np.concatenate([fixed + random @ effect_slopes, effect_slopes], axis=1)
    errors = np.concatenate([working - np.matvec(random, own), -own], axis=1)
    stacked = left.reshape(-1, len(coefficients))

    with_totals = np.zeros((*own.shape, categories))
    precision, gap = np.zeros((categories, categories)), np.zeros(categories)
    totals_slopes = np.zeros((categories, len(coefficients)))
    if totals is not None:
        loadings = design.by_effects(totals.unseen.slopes, variances)
        with_totals = posterior @ loadings.mT
        precision = contrast_inverse(totals.covariance + _summed(loadings, with_totals))
        gap = totals.gap + (np.matvec(totals.unseen.slopes, current) - np.matvec(loadings, own)).sum(axis=0)
        totals_slopes = design.by_coefficients(totals.unseen.slopes).sum(axis=0)
        totals_slopes += _summed(loadings, effect_slopes)

    prior = design.prior_precision()
    shared = prior + totals_slopes.T @ precision @ totals_slopes
    covariance = np.linalg.inv(stacked.T @ stacked + shared)
    step = covariance @ (errors.ravel() @ stacked + totals_slopes.T @ precision @ gap - prior @ coefficients)
    area_scores = np.vecmat(errors - left @ step, left)
    return Solution(
        coefficients=coefficients + step,
        effects=own + effect_slopes @ step + with_totals @ (precision @ (gap - totals_slopes @ step)),
        posterior=posterior,
        effect_slopes=effect_slopes,
        model_covariance=covariance,
        sandwich_covariance=covariance @ (area_scores.T @ area_scores + shared) @ covariance,
        with_totals=with_totals,
        totals_precision=precision,
        totals_slopes=totals_slopes,
    )


def _summed(left: FloatArray, right: FloatArray) -> FloatArray:
    """Return the sum over areas of left @ right."""
    return np.tensordot(left, right, axes=([0, 2], [0, 1]))


def contrast_inverse(covariance: FloatArray) -> FloatArray:
    """Invert the covariance of totals whose sum is known, and which are all known if nothing is unseen."""
    return np.linalg.pinv(covariance, rtol=1e-11, hermitian=True)
