"""How far the shares of one fitted multinomial model may lie from the true ones, before any raking."""

import numpy as np

from arealis.numerics.arrays import FloatArray
from arealis.numerics.logratios import to_shares
from arealis.numerics.multinomial import MultinomialFit
from arealis.numerics.multinomial_design import MultinomialDesign


def synthetic_weights(fit: MultinomialFit) -> FloatArray:
    """Return the weight, (areas, categories), that each cell gives to the model rather than its sample."""
    return 1 / (1 + fit.sample_sizes[..., None] * fit.shares * fit.effect_variances)


def effect_posterior(fit: MultinomialFit) -> tuple[FloatArray, FloatArray]:
    """Return h and u, each (areas, categories): given the parameters, Cov v_a = diag(h_a) + u_a u_a'."""
    kept = synthetic_weights(fit)
    total = fit.sample_sizes[..., None] * (fit.shares * kept).sum(axis=-1, keepdims=True)
    return fit.effect_variances * kept, (1 - kept) / np.sqrt(np.where(total > 0, total, 1.0))


def share_posterior_variance(fit: MultinomialFit) -> FloatArray:
    """Return the variance of each share, (areas, categories), that comes from not knowing the effects."""
    diagonal, shared = effect_posterior(fit)
    shares = fit.shares
    others = (shares**2 * diagonal).sum(axis=-1, keepdims=True)
    centred = shared - (shares * shared).sum(axis=-1, keepdims=True)
    return np.asarray(shares**2 * (diagonal * (1 - 2 * shares) + others + centred**2))


def share_parameter_variance(
    fit: MultinomialFit, design: MultinomialDesign, covariance: FloatArray | None = None
) -> FloatArray:
    """Return the variance of each share, (areas, categories), that comes from estimating the coefficients.

    The effects make up for part of any error in the coefficients, which this allows for. `covariance`
    stands in for the fit's own, where the caller has a better one.
    """
    moved = fit.shares * synthetic_weights(fit)
    covariance = fit.covariance if covariance is None else covariance
    return moved**2 * design.contrast_variance(covariance[None], to_shares(moved).T[None])[0].T
