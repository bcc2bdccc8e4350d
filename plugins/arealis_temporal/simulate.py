"""Populations and surveys drawn from a fitted model, for the bootstrap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from arealis import Simulator, Tables
from arealis.numerics import FloatArray, IntArray, covariance_root, divide
from arealis_temporal.benchmarking import NationalFigures
from arealis_temporal.census_inputs import CensusPanel
from arealis_temporal.indicators import labelled
from arealis_temporal.result_table import cells


def draw_values(
    synthetic: FloatArray, covariance: FloatArray, unsurveyed: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Add to (areas, periods) fixed parts each area's effects, and the national moves that no survey saw."""
    effects = rng.standard_normal(synthetic.shape) @ covariance_root(covariance).T
    return np.asarray(synthetic + effects + unsurveyed @ rng.standard_normal(unsurveyed.shape[2]))


def _benchmark_table(
    labels: tuple[str, ...], benchmark: NationalFigures, figures: FloatArray
) -> pd.DataFrame:
    table = pd.DataFrame({"period": labels, "estimate": figures, "variance": benchmark.variances})
    return table[~np.isnan(benchmark.figures)].reset_index(drop=True)


@dataclass(frozen=True)
class FittedIndicator:
    """One indicator's fitted model, on the logit scale."""

    panel: CensusPanel
    synthetic: FloatArray
    effect_covariance: FloatArray
    unsurveyed: FloatArray
    missing_census_variance: FloatArray

    def proportions(self, rng: np.random.Generator) -> FloatArray:
        """Draw the rates and, with a population, the proportions among its persons."""
        logits = draw_values(self.synthetic, self.effect_covariance, self.unsurveyed, rng)
        rates = expit(rng.normal(logits, np.sqrt(self.missing_census_variance)))
        if not self.panel.has_population:
            return rates
        persons = np.ceil(self.panel.sizes).astype(np.int64)
        return np.where(persons > 0, divide(rng.binomial(persons, rates), persons), rates)

    def survey(self, proportions: FloatArray, rng: np.random.Generator) -> pd.DataFrame:
        """Draw whole counts, with the design effect that gives each cell its effective size again."""
        effective = self.panel.sample.totals
        totals = np.where(effective > 0, np.maximum(effective.round(), 1), 0)
        return cells(
            self.panel.areas.index,
            self.panel.timeline.labels,
            count=rng.binomial(totals.astype(np.int64), proportions).astype(float),
            total=totals,
            design_effect=divide(totals, effective, 1.0),
        )

    def national_figures(self, proportions: FloatArray, rng: np.random.Generator) -> pd.DataFrame:
        """Draw the benchmark: the population's own proportion, with the error that was declared for it."""
        benchmark, sizes = self.panel.benchmark, self.panel.sizes
        if benchmark is None:
            return pd.DataFrame({"period": pd.array([], dtype="str"), "estimate": [], "variance": []})
        # Half a person keeps a population without cases from giving a figure that could not be met.
        least = 0.5 / (sizes.sum(axis=0) + 1)
        true = np.clip((benchmark.weights * proportions).sum(axis=0), least, 1 - least)
        drawn = expit(rng.normal(logit(true), np.sqrt(benchmark.variances) / (true * (1 - true))))
        return _benchmark_table(self.panel.timeline.labels, benchmark, np.clip(drawn, least, 1 - least))


@dataclass(frozen=True)
class FittedCensusUpdate(Simulator[dict[str, FloatArray]]):
    """Draws each indicator's proportions, and surveys of the same effective sizes as the real one."""

    tables: Tables
    indicators: dict[str, FittedIndicator]

    def population(self, rng: np.random.Generator) -> dict[str, FloatArray]:
        return {name: fitted.proportions(rng) for name, fitted in self.indicators.items()}

    def truth(self, population: dict[str, FloatArray]) -> pd.DataFrame:
        return labelled(
            {
                name: cells(fitted.panel.areas.index, fitted.panel.timeline.labels, estimate=population[name])
                for name, fitted in self.indicators.items()
            }
        )

    def sample(self, population: dict[str, FloatArray], rng: np.random.Generator) -> Tables:
        fits = self.indicators.items()
        drawn = {"survey": labelled({name: fitted.survey(population[name], rng) for name, fitted in fits})}
        if "benchmark" in self.tables:
            drawn["benchmark"] = labelled(
                {name: fitted.national_figures(population[name], rng) for name, fitted in fits}
            )
        return {**self.tables, **drawn}


@dataclass(frozen=True)
class LinearPanel(Simulator[FloatArray]):
    """Draws true values under the Rao-Yu model, and direct estimates with the variances of `direct`.

    `cells` is the place of each row of `direct` in a flattened (areas, periods) array.
    """

    direct: pd.DataFrame
    cells: IntArray
    synthetic: FloatArray
    effect_covariance: FloatArray
    unsurveyed: FloatArray
    periods: tuple[str, ...]
    benchmark: NationalFigures | None = None

    def population(self, rng: np.random.Generator) -> FloatArray:
        return draw_values(self.synthetic, self.effect_covariance, self.unsurveyed, rng)

    def truth(self, population: FloatArray) -> pd.DataFrame:
        return self.direct[["area", "period"]].assign(estimate=population.ravel()[self.cells])

    def sample(self, population: FloatArray, rng: np.random.Generator) -> Tables:
        errors = rng.standard_normal(len(self.cells)) * np.sqrt(self.direct["variance"].to_numpy())
        estimates = np.where(self.direct["estimate"].isna(), np.nan, population.ravel()[self.cells] + errors)
        tables = {"direct": self.direct.assign(estimate=estimates)}
        if self.benchmark:
            true = (self.benchmark.weights * population).sum(axis=0)
            figures = rng.normal(true, np.sqrt(self.benchmark.variances))
            tables["benchmark"] = _benchmark_table(self.periods, self.benchmark, figures)
        return tables
