"""A fitted panel: the areas' own model, and any effects that areas share."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtri

from arealis import Context, JointErrors
from arealis.numerics import BlockCovariance, BlockData, BlockFit, FloatArray, covariance_root, fit_blocks
from arealis.stats import NestedEffects, NestedFit, NestedModel
from arealis_temporal.sampling_errors import by_lag, sampling_precision
from arealis_temporal.spatial import SpatialFit
from arealis_temporal.timeline import Timeline

_DOUBT_LEVEL = 0.01


@dataclass(frozen=True)
class PanelFit:
    """`own` is the block model of `data` less the `geographic` effects. Both have the same coefficients."""

    data: BlockData
    own: BlockFit
    geographic: NestedFit | SpatialFit | None = None

    @classmethod
    def flat(cls, fit: BlockFit) -> "PanelFit":
        """Take areas as independent."""
        return cls(fit.data, fit)

    @classmethod
    def linked(cls, data: BlockData, covariance: BlockCovariance, fit: NestedFit | SpatialFit) -> "PanelFit":
        """Take a fit with nested or spatial effects."""
        rest = replace(data, values=data.values - fit.regional)
        return cls(data, BlockFit(rest, covariance, fit.parameters), fit)

    def nested(self, effects: NestedEffects) -> "PanelFit":
        """Return this flat fit with effects of larger areas, whose variances start at 0."""
        data, covariance = self.data, self.own.covariance
        model = NestedModel(data.values, sampling_precision(data), data.design, covariance, effects)
        return self.linked(data, covariance, model.at(self.own.parameters, np.zeros(len(effects.names))))

    def refitted(self, data: BlockData, *, max_iterations: int, tolerance: float) -> "PanelFit":
        """Estimate the variances again, starting from these. The limits are those of a flat fit."""
        own, geographic = self.own, self.geographic
        if geographic is None:
            return self.flat(
                fit_blocks(
                    data,
                    own.covariance,
                    start=own.parameters,
                    max_iterations=max_iterations,
                    tolerance=tolerance,
                )
            )
        if isinstance(geographic, SpatialFit):
            return self.linked(data, own.covariance, geographic.with_data(data).maximised())
        model = replace(geographic.model, values=data.values, weights=sampling_precision(data))
        return self.linked(data, own.covariance, model.fit(geographic.parameters, geographic.variances))

    def shows_geography(self) -> bool:
        """Whether the effects that `nested` has just added would make the data far more likely."""
        start = self.geographic
        assert isinstance(start, NestedFit)
        gain = start.model.fit(start.parameters).log_likelihood - start.log_likelihood
        return bool(2 * gain > chdtri(len(start.variances), _DOUBT_LEVEL))

    def with_data(self, data: BlockData) -> "PanelFit":
        """Predict from other observations of the same cells, keeping the variances."""
        own, geographic = self.own, self.geographic
        if geographic is None:
            fit = BlockFit(data, own.covariance, own.parameters)
            fit.converged = True
            return self.flat(fit)
        if isinstance(geographic, SpatialFit):
            return self.linked(data, own.covariance, geographic.with_data(data))
        return self.linked(data, own.covariance, geographic.with_data(data.values, sampling_precision(data)))

    @property
    def converged(self) -> bool:
        return (self.geographic or self.own).converged

    @property
    def coefficient_covariance(self) -> FloatArray:
        return (self.geographic or self.own).coefficient_covariance

    @property
    def prediction(self) -> FloatArray:
        """The fixed part plus all effects, (areas, periods)."""
        return self.own.prediction + self.geographic.regional if self.geographic else self.own.prediction

    @property
    def synthetic(self) -> FloatArray:
        """The prediction without the area's own effects. A spatial effect is one of its own."""
        nested = isinstance(self.geographic, NestedFit) and self.geographic
        return self.own.synthetic + nested.regional if nested else self.own.synthetic

    @property
    def shrinkage(self) -> FloatArray:
        """The weight that each area puts on the fixed part and the shared effects, (areas, T, T)."""
        covariance = self.own.effect_covariance
        return np.asarray(np.eye(len(covariance)) - covariance @ self.own.precision)

    @property
    def direct_weight(self) -> FloatArray:
        """The weight of each cell's own direct estimate in its area's own effects."""
        weight = 1 - np.einsum("att->at", self.shrinkage)
        if isinstance(self.geographic, SpatialFit):
            weight = weight + self.shrinkage.sum(axis=2) * self.geographic.effect_weights
        return np.asarray(weight.clip(0, 1))

    def draw_effects(self, rng: np.random.Generator) -> FloatArray:
        """Draw new effects of all kinds, (areas, periods)."""
        shape, geographic = self.data.values.shape, self.geographic
        effects = rng.standard_normal(shape) @ covariance_root(self.own.effect_covariance).T
        if isinstance(geographic, SpatialFit):
            innovations = rng.normal(0, np.sqrt(geographic.variance), (shape[0], 1))
            effects += geographic.effects.spread(geographic.rho, innovations)
        elif geographic:
            effects += geographic.model.effects.draw(geographic.variances, rng).reshape(shape)
        return np.asarray(effects)

    def shared_errors(self, weight: FloatArray, context: Context) -> JointErrors:
        """Return the errors of (areas, T, T) weights times the fixed part and the shared effects."""
        if isinstance(self.geographic, SpatialFit):
            return self.geographic.shared_errors(weight, context.rng())
        if self.geographic:
            return self.geographic.shared_errors(weight)
        loadings = weight @ self.data.design @ covariance_root(self.coefficient_covariance)
        return JointErrors.shared(loadings.reshape(self.data.values.size, -1))


def nested_effects(
    areas: pd.Index, data: BlockData, timeline: Timeline, context: Context, rho: float | None = None
) -> NestedEffects | None:
    """Give each larger area a lasting effect and a drift, or return None if the round has no larger areas.

    The drift is a random walk, or with `rho` a stationary autoregression.
    """
    periods = len(timeline.labels)
    patterns = {"lasting": np.ones((periods, 1))}
    if timeline.surveyed.sum() > 1:
        walk = np.tri(periods, periods - 1, -1) * np.sqrt(np.diff(timeline.years))
        patterns["drift"] = (
            walk if rho is None else np.linalg.cholesky(by_lag(rho, timeline)).astype(np.float64)
        )
    return NestedEffects.of(context.memberships(areas), np.any(data.weights > 0, axis=1), patterns)


def geography_warnings(asked: bool | None, effects: NestedEffects | None) -> list[str]:
    """Say so if geographic effects were asked for and cannot be had."""
    if asked and effects is None:
        return [
            "`geographic_effects` does nothing here: the round's [geography] has no kind of larger area "
            "with two or more members that hold sampled areas."
        ]
    return []
