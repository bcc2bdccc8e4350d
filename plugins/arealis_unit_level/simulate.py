"""Populations and samples drawn from a fitted `ebp` or `unit-logistic`, for the bootstrap."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from arealis import Fit, Simulator, Tables
from arealis.numerics import FloatArray
from arealis.stats.sampling import FittedDesign
from arealis_unit_level.predictor import Predictor
from arealis_unit_level.result_table import cell_table

Population = tuple[FloatArray, FloatArray]
"""The (indicators, areas) true figures, and the sampled units' targets."""


@dataclass(frozen=True)
class CensusSimulator(Simulator[Population]):
    """Keeps the census, and the sampled units with their design, and draws new effects and errors.

    `words` stand for the answers 0 and 1, if the target holds text.
    """

    tables: Tables
    target: str
    predictor: Predictor
    design: FittedDesign
    words: tuple[str, str] | None

    @classmethod
    def of(cls, fit: Fit[Any], words: tuple[str, str] | None = None) -> Self:
        predictor: Predictor = fit.result.state
        domains = predictor.inputs.by_zone
        residuals = domains.means(predictor.sample_residuals(0 * predictor.effects.mean))
        design = FittedDesign.of(predictor.inputs.survey, domains.codes, residuals)
        return cls(fit.tables, fit.options.target, predictor, design, words)

    def population(self, rng: np.random.Generator) -> Population:
        predictor, model = self.predictor, self.predictor.model
        effects = predictor.effects.new(rng)
        y = predictor.redrawn(model.x @ predictor.beta + effects[model.area], self.design, rng)
        units = predictor.population(predictor.effects.beta, effects, y, rng, plausible=False)
        share = predictor.share_of_median
        return predictor.figures(units, share * predictor.median(units) if share else predictor.line)[0], y

    def truth(self, population: Population) -> pd.DataFrame:
        inputs, names = self.predictor.inputs, [each.name for each in self.predictor.indicators]
        return cell_table(self.predictor, inputs.labels[: inputs.areas], names, estimate=population[0])

    def sample(self, population: Population, rng: np.random.Generator) -> Tables:
        sample, y = self.tables["sample"], population[1]
        drawn = y if self.words is None else pd.Index(self.words, dtype="str").take(y.astype(int))
        values = pd.Series(drawn).set_axis(self.predictor.inputs.used)
        return {
            **self.tables,
            "sample": sample.assign(**{self.target: values.reindex(range(len(sample))).array}),
        }
