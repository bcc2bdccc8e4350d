"""Predictions on a model's linear scale, with errors that carry over to changes and benchmarks."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.special import ndtr

from arealis.numerics import BlockErrors, BlockFit, FloatArray, IntArray, covariance_root, divide, group_sums
from arealis_temporal.model import FixedPart
from arealis_temporal.timeline import Timeline


@dataclass(frozen=True)
class Prediction:
    """`values` (areas, periods) and their errors.

    `own` (areas, periods, periods) is the covariance of the part that is independent between areas.
    `shared` (areas, periods, factors) loads on standard normal factors that all areas have in common.
    Benchmarking takes from each error its period's mean error, weighted by `shares` (areas, periods;
    0 if not benchmarked), and adds the benchmark's, of `benchmark_variance` (periods).
    """

    values: FloatArray
    own: FloatArray
    shared: FloatArray
    shares: FloatArray
    benchmark_variance: FloatArray

    @classmethod
    def of(cls, values: FloatArray, own: FloatArray, shared: FloatArray) -> Self:
        """Make a prediction that is not benchmarked."""
        return cls(values, own, shared, np.zeros_like(values), np.zeros(values.shape[1]))

    def variance(self) -> FloatArray:
        """Return each cell's mean squared error."""
        periods = np.arange(self.values.shape[1])
        return np.maximum(self.covariance(periods, periods), 0)

    def covariance(self, first: IntArray, second: IntArray) -> FloatArray:
        """Return the covariance of each area's errors in pairs of periods, (areas, pairs)."""
        own, left, right = self.own[:, first, second], self.shares[:, first], self.shares[:, second]
        mean_error = (left * own * right).sum(axis=0) + self.benchmark_variance[first] * (first == second)
        shared = self._centred_factors()
        common = np.einsum("atf,atf->at", shared[:, first], shared[:, second])
        return np.asarray(own * (1 - left - right) + mean_error + common)

    def variance_of_sums(self, groups: IntArray, weights: FloatArray) -> FloatArray:
        """Return the mean squared error of each group's weighted sum of values, (groups, periods)."""
        summed = partial(group_sums, groups, size=groups.max() + 1)
        own, total = np.einsum("att->at", self.own), summed(weights)
        mean_error = (self.shares**2 * own).sum(axis=0) + self.benchmark_variance
        common = summed(weights[:, :, None] * self._centred_factors())
        variance = (
            summed(weights**2 * own)
            - 2 * total * summed(weights * self.shares * own)
            + total**2 * mean_error
            + (common**2).sum(axis=2)
        )
        return np.asarray(np.maximum(variance, 0))

    def with_noise(self, variance: FloatArray) -> Self:
        """Add an error that is independent from cell to cell."""
        own = self.own.copy()
        np.einsum("att->at", own)[...] += variance
        return replace(self, own=own)

    def with_factors(self, loadings: FloatArray) -> Self:
        """Add errors that are common to all areas."""
        return replace(self, shared=np.concatenate([self.shared, loadings], axis=2))

    def _centred_factors(self) -> FloatArray:
        return np.asarray(self.shared - np.einsum("at,atf->tf", self.shares, self.shared))


def best_prediction(fit: BlockFit, errors: BlockErrors) -> Prediction:
    """Return the fixed part plus the predicted effects, with Prasad and Rao's error."""
    shrinkage = np.eye(len(fit.effect_covariance)) - fit.effect_covariance @ fit.precision
    unseen = shrinkage @ _unseen_covariance(fit, errors) @ shrinkage.mT
    # Both terms allow for uncertain variances, so each area takes the larger. With no sample g3 is 0.
    surveyed = fit.data.weights.any(axis=0)
    covered = divide(
        2 * np.einsum("att->at", errors.g3) @ surveyed, np.einsum("att->at", unseen) @ surveyed, 1
    )
    unseen *= np.maximum(1 - covered, 0)[:, None, None]
    return Prediction.of(fit.prediction, errors.g1 + 2 * errors.g3 + unseen, errors.loadings)


def synthetic_prediction(fit: BlockFit, errors: BlockErrors) -> Prediction:
    """Return the fixed part alone, whose error holds the whole of the effects that it ignores."""
    own = np.broadcast_to(fit.effect_covariance + _unseen_covariance(fit, errors), fit.precision.shape)
    return Prediction.of(fit.synthetic, own, fit.data.design @ covariance_root(fit.coefficient_covariance))


def _unseen_covariance(fit: BlockFit, errors: BlockErrors) -> FloatArray:
    """Return the (periods, periods) covariance that a variance estimated at or near 0 may hide.

    A thin survey often gives 0, which never means that areas are known exactly. Each variance's normal
    sampling distribution is cut off at 0, and its mean then lies above the estimate: by 0.8 standard
    errors at 0, and by next to nothing from three standard errors on.
    """
    information = np.diag(errors.parameter_information)
    is_variance = np.isinf(fit.covariance.bounds[1])
    distance = np.where(is_variance, fit.parameters * np.sqrt(information), np.inf)
    return np.tensordot(divide(truncation_shift(distance), np.sqrt(information)), fit.derivatives, 1)


def truncation_shift(distance: FloatArray) -> FloatArray:
    """Return the mean of a standard normal variable that cannot fall below minus `distance`."""
    return np.asarray(np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi) / ndtr(distance))


def unsurveyed_loadings(fit: BlockFit, fixed: FixedPart, timeline: Timeline) -> FloatArray:
    """Return the error of carrying per-period coefficients to periods without a survey.

    The coefficients are taken to wander as a random walk. Its yearly variance is the mean square of
    the changes seen, and at least their sampling variance: a few small changes may be luck.
    """
    areas, periods, terms = fixed.by_period.shape
    if timeline.surveyed.all() or not terms:
        return np.empty((areas, periods, 0))
    known = timeline.years[timeline.surveyed]
    positions = fixed.period_positions(len(known))
    differences = np.diff(np.eye(len(known)), axis=0) / np.sqrt(np.diff(known) * (len(known) - 1))[:, None]
    changes = fit.coefficients[positions] @ differences.T
    covariance = fit.coefficient_covariance[positions[:, :, None, None], positions]
    sampling = np.einsum("ik,mknl,il->mn", differences, covariance, differences, optimize=True)
    # The larger of two covariances, direction by direction, in the metric of the second.
    root = covariance_root(sampling)
    whitened = np.linalg.solve(root, changes)
    ratios, directions = np.linalg.eigh(whitened @ whitened.T)
    yearly = fixed.by_period @ root @ (directions * np.sqrt(np.maximum(ratios, 1)))
    loadings = yearly[:, :, :, None] * timeline.extrapolation_error()[:, None, :]
    return np.asarray(loadings.reshape(areas, periods, -1))
