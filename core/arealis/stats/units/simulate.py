"""Populations and samples drawn from a fitted nested-error model, for the bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from arealis.contracts.contribution import Tables
from arealis.contracts.simulation import Simulator
from arealis.numerics import FloatArray, divide, row_sums
from arealis.numerics.mixed.unit_model import UnitModel
from arealis.stats.sampling.redraw import FittedDesign
from arealis.stats.survey.survey import Survey
from arealis.stats.units.result_table import ResultTable

# A model may predict a proportion of 0 or less, from which nothing could be drawn.
_LEAST_PROBABILITY = 1e-4


class Predictor(Protocol):
    """An estimator with all but the targets fixed."""

    def predict(self, y: FloatArray) -> FloatArray:
        """Estimate from many samples: (replicates, columns, units) gives (replicates, columns, areas)."""


@dataclass(frozen=True)
class Population:
    """The areas' true means, and the sums of their units' errors, as (columns, areas)."""

    means: FloatArray
    errors: FloatArray


@dataclass(frozen=True)
class UnitSimulator(Simulator[Population]):
    """Keeps the sampled units' covariates, weights and clusters, and redraws their targets.

    Numbers follow the normal model. Categories and 0/1 targets keep their kind: an area's probabilities come
    from a Dirichlet law with the model's mean and variance between areas. Errors in a cluster are as
    correlated as the sample's residuals.
    """

    tables: Tables
    survey: Survey
    layout: ResultTable
    predictor: Predictor
    model: UnitModel
    beta: FloatArray
    area_variance: FloatArray
    unit_variance: FloatArray

    @cached_property
    def _design(self) -> FittedDesign:
        if self.survey.cluster is None:
            return FittedDesign(None, np.zeros(len(self.beta)))
        domains = self.layout.areas.domains(self.survey)
        residuals = domains.means(self.layout.targets.y.T - self.model.x @ self.beta.T)
        return FittedDesign.of(self.survey, domains.codes, residuals)

    @cached_property
    def _area_fit(self) -> FloatArray:
        return self.model.synthetic(self.beta)

    @cached_property
    def _unit_fit(self) -> FloatArray:
        """How far each unit's xβ lies from its area's."""
        return self.beta @ self.model.x.T - self._area_fit[:, self.model.area]

    @cached_property
    def _discrete(self) -> list[np.ndarray]:
        """The columns of each categorical or 0/1 target."""
        targets = self.layout.targets
        return [np.flatnonzero(targets.target == code) for code in np.unique(targets.target[targets.bounded])]

    def larger_effects(self, rng: np.random.Generator) -> FloatArray | float:
        """Draw the (columns, areas) effects of larger areas, if the model has any."""
        return 0.0

    def population(self, rng: np.random.Generator) -> Population:
        fitted = self._area_fit + self.larger_effects(rng)
        effects, errors = rng.standard_normal((2, *self._area_fit.shape))
        errors *= np.sqrt(self.unit_variance[:, None] * self.model.total_scale)
        means = fitted + np.sqrt(self.area_variance[:, None]) * effects + errors / self.model.population
        size = np.maximum(np.rint(self.model.population), 1).astype(np.int64)
        for columns in self._discrete:
            centre = _probabilities(fitted[columns], _LEAST_PROBABILITY)
            spread = (centre * (1 - centre))[: len(columns)].mean(axis=1).sum()
            concentration = max(spread / max(self.area_variance[columns].sum(), 1e-12) - 1, 0.1)
            chances = _probabilities(rng.gamma(concentration * centre) + 1e-300, 0)
            means[columns] = (rng.multinomial(size, chances.T).T / size)[: len(columns)]
        return Population(means, errors)

    def truth(self, population: Population) -> pd.DataFrame:
        return self.layout.frame(estimate=self.layout.figures(population.means))

    def draw(self, population: Population, rng: np.random.Generator) -> FloatArray:
        """Draw the sample's targets, as (columns, units)."""
        model, area = self.model, self.model.area
        deviation = np.sqrt(self.unit_variance[:, None])
        errors = deviation * np.sqrt(model.scale) * self._design.errors(len(area), rng)
        unseen = deviation * np.sqrt(model.unseen_scale) * rng.standard_normal(self._area_fit.shape)
        # The units' errors must add up to the population's, so each takes its part of what is lacking.
        lacking = (
            population.errors - row_sums(errors, area, len(model.population)) - unseen
        ) / model.total_scale
        centre = population.means - population.errors / model.population
        y: FloatArray = self._unit_fit + centre[:, area] + errors + model.scale * lacking[:, area]
        for columns in self._discrete:
            chances = _probabilities(population.means[columns][:, area] + self._unit_fit[columns], 0)
            design = replace(self._design, correlation=self._design.correlation[columns])
            drawn = design.categories(chances.T, rng)
            y[columns] = drawn == np.arange(len(columns))[:, None]
        return y

    def sample(self, population: Population, rng: np.random.Generator) -> Tables:
        return self.with_targets(self.draw(population, rng))

    def with_targets(self, y: FloatArray) -> dict[str, pd.DataFrame]:
        """Return the inputs with these (columns, units) targets in the sample."""
        sample = self.survey.written_into(self.tables["sample"], **self.layout.targets.as_columns(y))
        return {**self.tables, "sample": sample}

    def refit(
        self, populations: Sequence[Population], rngs: Sequence[np.random.Generator]
    ) -> tuple[FloatArray, FloatArray] | None:
        y = np.stack([self.draw(population, rng) for population, rng in zip(populations, rngs, strict=True)])
        truth = np.stack([population.means for population in populations])
        return self.layout.figures(self.predictor.predict(y)), self.layout.figures(truth)


def _probabilities(values: FloatArray, least: float) -> FloatArray:
    """Make (categories, cells) values positive with a sum of 1. A lone row gains its complement."""
    values = np.maximum(values if len(values) > 1 else np.concatenate([values, 1 - values]), least)
    return divide(values, values.sum(axis=0))
