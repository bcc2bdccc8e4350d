"""The spatio-temporal model of Marhuenda, Molina and Morales (2013).

    y_at = x_at β + v_a + w_at + e_at,    v = ρ₁Wv + u,    Var u = σ²I

The lasting effects v (`regional`) follow a simultaneous autoregression on the neighbours W. The area's own
series w has the covariance `covariance`, and the sampling errors e are those of `data`. All parameters are
fitted by REML. The paper has only a bootstrap; here the errors are analytic.

Given v, areas are independent blocks with precision P. An area's periods therefore tell its v with the one
precision 1ᵀP1, and the rest is the sparse algebra of a single period.
"""

from functools import cached_property

import numpy as np

from arealis import JointErrors
from arealis.numerics import BlockCovariance, BlockData, BlockFit, FloatArray, covariance_root, divide
from arealis.numerics.mixed import maximise_by_scoring, pseudo_inverse
from arealis.stats import SarEffects
from arealis_temporal.truncation import truncation_shift

# The score is a difference quotient over this many standard errors: far above rounding, and still linear.
_STEP = 1e-4


class SpatialFit:
    """The model at one `point`: the parameters of `covariance`, then σ² and ρ₁."""

    def __init__(
        self, data: BlockData, covariance: BlockCovariance, effects: SarEffects, point: FloatArray
    ) -> None:
        self.data, self.covariance, self.effects, self.point = data, covariance, effects, point
        self.parameters, (self.variance, self.rho), self.converged = point[:-2], point[-2:], True
        self._blocks = blocks = BlockFit(data, covariance, self.parameters)
        self._sums = blocks.precision.sum(axis=2)
        self._posterior = effects.at(self.rho, self.variance, self._sums.sum(axis=1))
        self._weighted_design = _rows(blocks.precision @ self._less_effects(data.design))
        information = _rows(data.design).T @ self._weighted_design
        self.coefficient_covariance = pseudo_inverse(information)
        coefficients = np.linalg.solve(information, data.values.ravel() @ self._weighted_design)
        residuals = (data.values - data.design @ coefficients)[..., None]
        within = self._less_effects(residuals)
        self.regional: FloatArray = (residuals - within)[..., 0]
        self._weighted_residuals = (blocks.precision @ within)[..., 0]
        self.log_likelihood = -0.5 * float(
            blocks.log_determinant
            + self._posterior.log_determinant
            + np.linalg.slogdet(information)[1]
            + np.vdot(residuals, self._weighted_residuals)
        )

    def _at(self, point: FloatArray) -> "SpatialFit":
        return SpatialFit(self.data, self.covariance, self.effects, point)

    def with_data(self, data: BlockData) -> "SpatialFit":
        """Predict from other data with the same parameters."""
        return SpatialFit(data, self.covariance, self.effects, self.point)

    def maximised(self) -> "SpatialFit":
        """Climb from this point to a maximum of the restricted likelihood."""
        fit, converged = maximise_by_scoring(self._at, self.point, *self._bounds)
        fit.converged = converged
        return fit

    @property
    def _bounds(self) -> tuple[FloatArray, FloatArray]:
        lower, upper = self.covariance.bounds
        return np.append(lower, [0, -SarEffects.LIMIT]), np.append(upper, [np.inf, SarEffects.LIMIT])

    def _less_effects(self, columns: FloatArray) -> FloatArray:
        """Return (areas, T, columns) less the effects v that would be predicted from each column."""
        return columns - self._posterior.solve(np.einsum("at,atk->ak", self._sums, columns))[:, None]

    @cached_property
    def _variates(self) -> FloatArray:
        """The derivative of Var y in each parameter, times the weighted residuals: (areas, T, parameters)."""
        spread, neighbours = self._posterior.spread, self.effects.weights
        half = spread(self._weighted_residuals.sum(axis=1), transposed=True)
        of_variance = spread(half)
        of_rho = self.variance * spread(
            neighbours @ of_variance + spread(neighbours.T @ half, transposed=True)
        )
        own = np.tensordot(self._weighted_residuals, self._blocks.derivatives.T, 1)
        lasting = np.broadcast_to(np.column_stack([of_variance, of_rho])[:, None], (*own.shape[:2], 2))
        return np.concatenate([own, lasting], axis=2)

    @cached_property
    def _information(self) -> FloatArray:
        variates = _rows(self._variates)
        crossed = self._weighted_design.T @ variates
        own = variates.T @ _rows(self._blocks.precision @ self._less_effects(self._variates))
        return np.asarray(0.5 * (own - crossed.T @ self.coefficient_covariance @ crossed))

    @cached_property
    def slopes(self) -> tuple[FloatArray, FloatArray]:
        """The score and the average information. Exact traces would need the inverse of a sparse matrix."""
        score = np.zeros(len(self.point))
        for at, step in enumerate(np.diag(divide(_STEP, np.sqrt(np.diag(self._information).clip(0))))):
            low, high = (np.clip(self.point + side * step, *self._bounds) for side in (-1, 1))
            if high[at] > low[at]:
                score[at] = (self._at(high).log_likelihood - self._at(low).log_likelihood) / (high - low)[at]
        return score, self._information

    @property
    def variance_estimates(self) -> dict[str, tuple[float, float]]:
        """σ² and ρ₁ with their standard errors. Without a variance there is no ρ₁."""
        errors = np.sqrt(np.diag(pseudo_inverse(self._information)))[-2:]
        if self.variance == 0:
            return {"area_variance": (0.0, np.nan), "spatial_rho": (np.nan, np.nan)}
        of_rho = errors[1] if abs(self.rho) < SarEffects.LIMIT else np.nan
        return {"area_variance": (self.variance, errors[0]), "spatial_rho": (self.rho, of_rho)}

    @property
    def effect_weights(self) -> FloatArray:
        """The weight of each cell's direct estimate in its own area's v, (areas, T)."""
        return np.asarray(self._posterior.variances[:, None] * self._sums)

    def shared_errors(self, weight: FloatArray, rng: np.random.Generator) -> JointErrors:
        """Return the errors of (areas, T, T) weights times Xβ + v, with those from estimating σ² and ρ₁.

        A σ² near 0 is raised as any variance is, so that it does not make the effects look known.
        """
        areas, periods = self.data.values.shape
        se = divide(1, np.sqrt(self._information[-2, -2].clip(0)))
        point = self.point.copy()
        point[-2] += se * truncation_shift(divide(self.variance, se))
        wide = self._at(point)
        of_coefficients = wide._less_effects(self.data.design) @ covariance_root(wide.coefficient_covariance)
        of_parameters = self._less_effects(self._variates[..., -2:]) @ covariance_root(
            2 * pseudo_inverse(self._information[-2:, -2:])
        )
        of_effects = wide._posterior.errors(rng).take(np.repeat(np.arange(areas), periods))
        common = weight @ np.concatenate([of_coefficients, of_parameters], axis=2)
        return of_effects.scaled(weight.sum(axis=2)) + JointErrors.shared(_rows(common))


def _rows(blocks: FloatArray) -> FloatArray:
    return blocks.reshape(-1, blocks.shape[-1])
