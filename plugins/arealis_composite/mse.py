"""The microsimulation's MSE under the nested-error model: the paper's bootstrap, and its exact limit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arealis.numerics import FloatArray, group_sums, row_sums
from arealis.numerics.mixed import UnitModel
from arealis.stats.sampling import FittedDesign
from arealis_composite.reweighting import Reweighting


@dataclass(frozen=True)
class Parameters:
    """The model's parameters, a row per target column. `doubt` is the area variance's standard error."""

    beta: FloatArray
    area_variance: FloatArray
    unit_variance: FloatArray
    doubt: FloatArray


@dataclass(frozen=True)
class Clustering:
    """How the design correlates the model's errors."""

    design: FittedDesign
    effects: FloatArray
    """(columns, areas): what it multiplies the variance of an area's mean error by."""


@dataclass(frozen=True)
class SyntheticError:
    """The error Σ_i w_di y_i − Ȳ_d. Where units are not `located`, each is taken to be from elsewhere."""

    weights: Reweighting
    model: UnitModel
    clustering: Clustering
    finite: bool
    located: bool = True

    def _at_home(self, values: FloatArray) -> FloatArray:
        """Return Σ_{i in d} w_di·values_i."""
        if not self.located:
            return np.zeros(self.weights.areas)
        at_home = self.weights.at_home(self.model.area)
        return group_sums(self.model.area, at_home * values, self.weights.areas)

    @cached_property
    def imbalance(self) -> FloatArray:
        """How far the reweighted sample's covariate means are from the area's, (terms, areas)."""
        return self.weights.means(self.model.x.T) - self.model.x_mean.T

    @cached_property
    def area_factor(self) -> FloatArray:
        """Σ_j (Σ_{i in j} w_di − [j = d])², which multiplies the area variance."""
        ones = np.ones(len(self.model.area))
        group = self.model.area if self.located else self.clustering.design.cluster
        borrowed = self.weights.variance(ones) if group is None else self.weights.concentration(group)
        return np.maximum(borrowed - 2 * self._at_home(ones) + 1, 0)

    @cached_property
    def _inflation(self) -> FloatArray:
        """What the design multiplies the variance of each area's Σ_i w_di e_i by, (columns, areas or 1)."""
        design = self.clustering.design
        if design.cluster is None or not design.correlation.any():
            return np.asarray(self.clustering.effects[:, self.model.area].mean(axis=1, keepdims=True))
        mates = self.weights.concentration(design.cluster) / self.weights.variance(
            np.ones(len(design.cluster))
        )
        return 1 + np.outer(design.correlation, mates - 1)

    @cached_property
    def unit_factor(self) -> FloatArray:
        """What multiplies the unit variance: the sample's errors and, in a finite area, the area's own."""
        model = self.model
        factor = self.weights.variance(model.scale) * self._inflation
        if self.finite:
            factor = factor + (model.scale_mean - 2 * self._at_home(model.scale)) / model.population
        return np.maximum(factor, 0)

    def exact(self, parameters: Parameters) -> FloatArray:
        """Return the MSE as (columns, areas). The estimator is linear in y, so no replicates are needed."""
        bias = parameters.beta @ self.imbalance
        between = np.outer(parameters.area_variance, self.area_factor)
        within = parameters.unit_variance.reshape(-1, len(self.unit_factor), 1) * self.unit_factor
        return np.asarray(bias**2 + between + within.reshape(bias.shape))

    def bootstrap(self, parameters: Parameters, replicates: int, rng: np.random.Generator) -> FloatArray:
        """Return the MSE by redrawing area effects and errors, as in the paper's appendix."""
        model, areas = self.model, self.weights.areas
        area_deviation, deviation = np.sqrt([parameters.area_variance, parameters.unit_variance])[:, :, None]
        of_units, of_areas = parameters.beta @ model.x.T, parameters.beta @ model.x_mean.T
        squares, design = np.zeros_like(of_areas), self.clustering.design
        samples = len(of_areas) // len(design.correlation)
        design = replace(design, correlation=np.tile(design.correlation, samples))
        # Without clusters to draw, a given design effect widens the errors.
        widening = 1 if design.correlation.any() else np.tile(np.sqrt(self._inflation), (samples, 1))
        for _ in range(replicates):
            effects = area_deviation * rng.standard_normal(of_areas.shape)
            errors = deviation * np.sqrt(model.scale) * widening * design.errors(len(model.area), rng)
            truth = of_areas + effects
            if self.finite:
                unseen = deviation * np.sqrt(model.unseen_scale) * rng.standard_normal(of_areas.shape)
                truth += (row_sums(errors, model.area, areas) + unseen) / model.population
            squares += (self.weights.means(of_units + effects[:, model.area] + errors) - truth) ** 2
        return squares / replicates
