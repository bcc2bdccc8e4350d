"""Blend the interactions of several proxies, with the weights that minimise the deviance."""

from dataclasses import dataclass

import numpy as np

from arealis.numerics import (
    FloatArray,
    MultinomialDesign,
    MultinomialTerm,
    fit_multinomial,
    interactions,
    multinomial_deviance,
)
from arealis_spree.inputs import Group
from arealis_spree.model import Structure, logs

_STEP = 1e-4


@dataclass(frozen=True)
class Blend:
    """Weights on the proxy and then each further one. They are not negative, and sum to 1."""

    weights: FloatArray
    standard_errors: FloatArray
    """From the curvature of the deviance; NaN where a weight is at a bound."""
    converged: bool


def convex_blend(group: Group, structure: Structure) -> Blend:
    """Return the best blend under fixed effects. `auto` uses one common slope to find it."""
    from scipy.optimize import LinearConstraint, minimize

    alphas = np.stack([interactions(table) for table in (group.proxy, *group.extras.values())])
    intercept, offset = MultinomialTerm(np.ones((len(group.proxy), 1))), logs(group.open_cells)
    form = structure if structure in ("category", "full") else "common"

    def design_of(alpha: FloatArray) -> MultinomialDesign:
        return MultinomialDesign.of([intercept, MultinomialTerm(alpha, form)], offset)

    pure = [design_of(alpha) for alpha in alphas]

    def profile(weights: FloatArray) -> tuple[float, FloatArray]:
        # The coefficients are at their best, so the gradient can treat them as fixed.
        fit = fit_multinomial(group.counts, design_of(np.tensordot(weights, alphas, axes=1)))
        residuals = (group.counts - fit.sample_sizes[:, None] * fit.shares).T
        gradient = np.array([-2 * design.project(residuals) @ fit.coefficients for design in pure])
        return float(multinomial_deviance(group.counts, fit.shares)), gradient

    count = len(alphas)
    even = np.full(count, 1 / count)
    scale = max(profile(even)[0], 1.0)

    def scaled(weights: FloatArray) -> tuple[float, FloatArray]:
        deviance, gradient = profile(weights)
        return deviance / scale, gradient / scale

    found = minimize(
        scaled,
        even,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count,
        constraints=LinearConstraint(np.ones((1, count)), 1, 1),
        options={"ftol": 1e-13},
    )
    weights = np.where(found.x > 1e-9, found.x, 0.0)
    weights /= weights.sum()

    free = np.flatnonzero(weights > 0)
    directions = np.eye(count)[free[1:]] - np.eye(count)[free[0]]
    errors = np.full(count, np.nan)
    if len(directions):
        bends = np.array(
            [profile(weights + _STEP * d)[1] - profile(weights - _STEP * d)[1] for d in directions]
        )
        information = bends @ directions.T / (4 * _STEP)
        if np.linalg.eigvalsh(information).min() > 1e-6:
            errors[free] = np.sqrt(np.diag(directions.T @ np.linalg.solve(information, directions)))[free]
    return Blend(weights, errors, bool(found.success))
