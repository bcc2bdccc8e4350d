"""The variances of a multinomial model's cell effects and learned terms, and the steps that estimate them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from arealis.numerics.arrays import FloatArray
from arealis.numerics.multinomial.design import MultinomialDesign

Pooling = Literal["pooled", "category", "common"]

# A prior this wide on a log variance leaves REML alone, but stops short of a variance of exactly 0.
_VAGUE = 100.0
# A variance estimated on ν degrees of freedom has a log with variance 2/ν: `pooled` gives ν = 4.
_SPREAD = {"pooled": 2 / 4, "category": _VAGUE, "common": 0.0}


@dataclass(frozen=True)
class EffectVariances:
    """Var v_ak = exp(level + deviation_k + Σ_j power_j · covariates[j, k, a]) + exp(φ) · noise[k, a].

    The parameters are (level, deviations, powers, φ) in that order. Each has a prior that is normal near
    its centre, with exponential tails so that data can overrule it. A prior variance of 0 fixes it.
    """

    covariates: FloatArray
    """(powers, categories, areas)."""
    noise: FloatArray
    """(categories, areas)."""
    centres: FloatArray
    """(parameters,)."""
    prior_variances: FloatArray
    """(parameters,)."""
    mean_scale: bool = False
    """Fit mean shares rather than modes. Plain PQL overstates the variances when most cells hold 0 or 1."""

    def subset(self, areas: slice) -> "EffectVariances":
        """Return the variance function of some of the areas."""
        return replace(self, covariates=self.covariates[..., areas], noise=self.noise[:, areas])

    def by_category(self, parameters: FloatArray) -> FloatArray:
        """Return σ²_k, (..., categories): the drift's variance where the covariates are 0."""
        return np.exp(parameters[..., :1] + parameters[..., 1 : 1 + len(self.noise)])

    def parts(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the two terms of the variance, each (replicates, categories, areas)."""
        powers = parameters[:, 1 + len(self.noise) : -1]
        drift = np.exp(np.einsum("rj,jka->rka", powers, self.covariates))
        drift *= self.by_category(parameters)[..., None]
        return drift, np.exp(parameters[:, -1, None, None]) * self.noise

    def uncertainty(self, parameters: FloatArray, covariance: FloatArray) -> FloatArray:
        """Return the posterior variance of each cell's log variance, (areas, categories), for one fit."""
        drift, noise = (part[0] for part in self.parts(parameters[None]))
        categories, spread = len(drift), np.empty(drift.shape)
        for k, part in enumerate(drift / np.maximum(drift + noise, 1e-300)):
            slopes = np.vstack([part, part, part * self.covariates[:, k], 1 - part])
            used = [0, 1 + k, *range(1 + categories, len(parameters))]
            spread[k] = ((covariance[np.ix_(used, used)] @ slopes) * slopes).sum(axis=0)
        return spread.T

    def step(
        self,
        parameters: FloatArray,
        parts: tuple[FloatArray, FloatArray],
        surprise: FloatArray,
        weights: FloatArray,
        mix: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """Return one Fisher scoring step for the parameters, and their posterior covariance.

        `surprise` is each cell's squared weighted residual less its expectation. An area's precision
        is P = diag(weights) - weights · mix', so the information ½ tr(P G_i P G_j) needs no matrix.
        """
        return self.step_from(parameters, *self.scores(parts, surprise, weights, mix))

    def scores(
        self, parts: tuple[FloatArray, FloatArray], surprise: FloatArray, weights: FloatArray, mix: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the sums over areas that `step_from` needs. Those of sets of areas add up."""
        drift, noise = parts
        categories = len(self.noise)
        own, shared = weights**2 * (1 - 2 * mix), weights * mix
        slopes = np.concatenate([drift[:, None] * self.covariates, noise[:, None]], axis=1)
        flat = slopes.reshape(*slopes.shape[:2], -1)
        sums = np.concatenate([drift * shared, np.einsum("rjka,rka->rja", slopes, shared)], axis=1)
        information = sums @ sums.mT
        np.einsum("rkk->rk", information[:, :categories, :categories])[...] += np.vecdot(drift * own, drift)
        across = np.vecdot(slopes, (drift * own)[:, None])
        information[:, categories:, :categories] += across
        information[:, :categories, categories:] += across.mT
        information[:, categories:, categories:] += (flat * own.reshape(len(own), 1, -1)) @ flat.mT
        score = np.concatenate(
            [np.vecdot(drift, surprise), np.matvec(flat, surprise.reshape(len(own), -1))], 1
        )
        return score, information

    def step_from(
        self, parameters: FloatArray, score: FloatArray, information: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return what `step` does, from the `scores` of all areas."""
        categories = len(self.noise)
        # The level moves every category's log variance at once.
        count = score.shape[1]
        chain = np.vstack([np.arange(count) < categories, np.eye(count)])
        information, score = chain @ information @ chain.T / 2, np.matvec(chain, score) / 2
        distance = parameters - self.centres
        half = np.maximum(np.abs(distance) / 2, 1e-8)
        prior = self.prior_variances * half / np.tanh(half)
        inverse = np.linalg.inv(prior[..., None] * information + np.eye(count + 1))
        return np.matvec(inverse, prior * score - distance), inverse * prior[:, None, :]


def effect_variances(
    shape: tuple[int, int],
    variances: Pooling | FloatArray = "pooled",
    *,
    typical: float | None = None,
    shares: FloatArray | None = None,
    power: tuple[float, float] = (0.25, 0.0),
    noise: FloatArray | None = None,
    noise_prior_variance: float = 0.0,
    mean_scale: bool = False,
) -> EffectVariances:
    """Describe Var v_ak = σ²_k · shares_ak^(-power) + φ · noise_ak for an (areas, categories) table.

    `variances` gives the σ²_k, or says how to estimate them: one for all (`common`), one each
    (`category`), or one each shrunk toward their pooled value (`pooled`). The pooled value is plain
    REML unless `typical` gives its prior centre, which then has four degrees of freedom of weight.
    `power` is a centre and a prior variance; φ is 1 unless its log has a prior variance.
    """
    areas, categories = shape
    if isinstance(variances, str):
        centres = [np.log(typical or 0.05), *np.zeros(categories)]
        spreads = [_VAGUE if typical is None else _SPREAD["pooled"], *np.full(categories, _SPREAD[variances])]
    else:
        centres = [0.0, *np.log(np.maximum(np.broadcast_to(variances, categories), 1e-300))]
        spreads = [0.0] * (1 + categories)
    covariates = np.empty((0, categories, areas))
    if shares is not None:
        covariates = np.ascontiguousarray(-np.log(np.where(shares > 0, shares, 1.0)).T[None])
        centres, spreads = [*centres, power[0]], [*spreads, power[1]]
    return EffectVariances(
        covariates,
        np.zeros((categories, areas)) if noise is None else np.ascontiguousarray(noise.T),
        np.array([*centres, 0.0]),
        np.array([*spreads, noise_prior_variance]),
        mean_scale,
    )


def learned_priors(
    design: MultinomialDesign, priors: FloatArray, coefficients: FloatArray, covariance: FloatArray
) -> FloatArray:
    """Move learned terms' prior variances, (replicates, coefficients), toward their empirical Bayes value.

    The standard deviation has a half-Cauchy prior whose scale is the declared one. The step is MacKay's
    (the sum of squares over the degrees of freedom used), which crawls where a term is nearly absent, so
    it is stretched toward Newton's.
    """
    same = 1.0 * ((design.families[:, None] == design.families) & (design.families > 0))
    roots = np.sqrt(priors)
    standard, left = coefficients / roots, same * covariance / (roots[:, :, None] * roots[:, None, :])
    unlearned = np.einsum("rpp->rp", left)
    squares, freedom = np.matvec(same, standard**2), np.matvec(same, 1 - unlearned).clip(0)
    weight = priors / (priors + design.prior_variances)
    bend = np.matvec(same, unlearned - 2 * standard * np.matvec(left, standard) - (left**2).sum(axis=2))
    curvature = squares + bend + 2 * weight * (1 - weight)
    stretch = (freedom + weight) / curvature.clip((freedom + weight) / 4, freedom + weight)
    step = np.log((squares + 1 - weight) / (freedom + weight))
    return np.asarray(priors * np.exp(step + ((stretch - 1) * step).clip(-0.5, 0.5)))
