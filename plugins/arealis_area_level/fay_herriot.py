"""The `fay-herriot` estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from arealis import (
    Context,
    Estimator,
    Fit,
    InputError,
    Result,
    Simulator,
    Tables,
    TableSchema,
    parameter_name,
    parameter_table,
)
from arealis.numerics import FloatArray, divide, logit_interval, normal_interval
from arealis.stats import BENCHMARK, SCALES, Arcsine, Benchmark, Scale, read_benchmark
from arealis_area_level.generators import AreaMeans, AreaMeansOptions
from arealis_area_level.inputs import COVARIATES, DIRECT, AreaInputs, FayHerriotOptions, read_areas
from arealis_area_level.model import AreaFit


@dataclass(frozen=True)
class _Problem:
    inputs: AreaInputs
    scale: Scale
    benchmark: Benchmark | None

    def predict(self, direct: FloatArray) -> tuple[AreaFit, FloatArray, FloatArray]:
        """Fit (responses, sampled areas) estimates; return the fit, and means and MSE on their scale."""
        fit = self.inputs.model.fit(self.scale.forward(direct))
        estimate = self.scale.mean(fit.prediction, fit.posterior_variance)
        return fit, estimate, self.scale.variance(fit.prediction, fit.mse)


@dataclass(frozen=True)
class _AreaSimulator(Simulator[FloatArray]):
    """A population is the areas' true values on the model's scale. `gap` is the benchmark's."""

    tables: Tables
    problem: _Problem
    synthetic: FloatArray
    area_variance: float
    gap: FloatArray

    def population(self, rng: np.random.Generator) -> FloatArray:
        return rng.normal(self.synthetic, np.sqrt(self.area_variance))

    def truth(self, population: FloatArray) -> pd.DataFrame:
        return pd.DataFrame(
            {"area": self.problem.inputs.areas.index, "estimate": self.problem.scale.back(population)}
        )

    def _draw(self, population: FloatArray, rng: np.random.Generator) -> FloatArray:
        model = self.problem.inputs.model
        return rng.normal(population[model.sampled], np.sqrt(model.variance))

    def sample(self, population: FloatArray, rng: np.random.Generator) -> Tables:
        inputs, scale = self.problem.inputs, self.problem.scale
        theta, variance = np.full((2, len(population)), np.nan)
        theta[inputs.model.sampled], variance[inputs.model.sampled] = (
            self._draw(population, rng),
            inputs.model.variance,
        )
        drawn = {"estimate": scale.back(theta), "variance": variance * scale.slope(theta) ** 2}
        if isinstance(scale, Arcsine):
            drawn["sample_size"] = divide(0.25, variance)
        rows = inputs.areas.find(self.tables["direct"]["area"])
        tables = {
            **self.tables,
            "direct": self.tables["direct"].assign(**{k: v[rows] for k, v in drawn.items()}),
        }
        if benchmark := self.problem.benchmark:
            estimate = self.problem.predict(drawn["estimate"][None, inputs.model.sampled])[1]
            figures = benchmark.redraw(scale.back(population)[None], estimate, self.gap, rng)
            tables["benchmark"] = tables["benchmark"].assign(estimate=figures)
        return tables

    def refit(
        self, populations: Sequence[FloatArray], rngs: Sequence[np.random.Generator]
    ) -> tuple[FloatArray, FloatArray]:
        scale = self.problem.scale
        direct = np.stack(
            [self._draw(population, rng) for population, rng in zip(populations, rngs, strict=True)]
        )
        _, estimates, mse = self.problem.predict(scale.back(direct))
        truth = scale.back(np.stack(populations))
        if benchmark := self.problem.benchmark:
            for r, rng in enumerate(rngs):
                figures = benchmark.redraw(truth[[r]], estimates[[r]], self.gap, rng)
                estimates[r] = benchmark.move(estimates[[r]], mse[[r]], [scale.rule], figures)[0]
        return estimates, truth


class FayHerriot(Estimator[FayHerriotOptions]):
    """Fay and Herriot's area-level EBLUP: direct estimates pulled toward a regression on area covariates.

    The noisier a direct estimate, the further it is pulled, and an unsampled area gets the regression's
    value. It assumes that the sampling variances are known, and that areas scatter normally about the
    regression.
    """

    name = "fay-herriot"
    options = FayHerriotOptions
    inputs: ClassVar[Mapping[str, TableSchema]] = {
        "direct": DIRECT,
        "covariates": COVARIATES,
        "benchmark": BENCHMARK,
    }

    def validate(self, tables: Tables, options: FayHerriotOptions, context: Context) -> None:
        _read(tables, options, context, [])

    def estimate(self, tables: Tables, options: FayHerriotOptions, context: Context) -> Result:
        warnings: list[str] = []
        problem = _read(tables, options, context, warnings)
        inputs, scale = problem.inputs, problem.scale
        fit, estimate, mse = problem.predict(inputs.estimate[None, inputs.model.sampled])
        warnings += _variance_warnings(fit, options)
        lower, upper = scale.back(np.array(normal_interval(fit.prediction, np.sqrt(fit.mse), context.level)))
        if benchmark := problem.benchmark:
            loadings = fit.loadings * scale.slope(fit.prediction)[:, :, None]
            estimate, mse = benchmark.apply(estimate, mse, loadings, [scale.rule], warnings)
            lower, upper = _benchmarked_interval(estimate, mse, scale, context.level)
        columns = {
            "estimate": estimate[0],
            "rmse": np.sqrt(mse[0]),
            "lower": np.minimum(lower, estimate)[0],
            "upper": np.maximum(upper, estimate)[0],
            "sampled": inputs.model.sampled,
            "direct": inputs.estimate,
            "direct_rmse": _direct_rmse(problem),
            "synthetic": scale.mean(fit.synthetic[0], fit.area_variance),
            "sample_size": None if inputs.sample_size is None else np.nan_to_num(inputs.sample_size),
            "population": inputs.population,
            "direct_weight": fit.shrinkage[0],
        }
        parameters = {
            parameter_name("beta", term): (fit.beta[0, at], fit.beta_error[0, at])
            for at, term in enumerate(inputs.terms)
        }
        return Result(
            pd.DataFrame({"area": inputs.areas.index} | {k: v for k, v in columns.items() if v is not None}),
            ("area",),
            _measure(options),
            parameter_table(
                parameters | {"area_variance": (fit.area_variance[0], fit.area_variance_error[0])}
            ),
            margins=(benchmark.margin(totals=options.statistic == "total"),) if benchmark else (),
            warnings=tuple(warnings),
            state=problem,
        )

    def simulator(self, fit: Fit[FayHerriotOptions], options: Any) -> Simulator[Any]:
        problem: _Problem = fit.result.state
        found, estimate, _ = problem.predict(problem.inputs.estimate[None, problem.inputs.model.sampled])
        gap = (
            problem.benchmark.given - problem.benchmark.figures(estimate)
            if problem.benchmark
            else np.zeros(0)
        )
        return _AreaSimulator(fit.tables, problem, found.synthetic[0], float(found.area_variance[0]), gap)

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        simulator = AreaMeans().simulator({}, AreaMeansOptions(areas=40, unsampled_areas=2), rng)
        return simulator.sample(simulator.population(rng), rng), {"covariates": ["x"]}


def _read(tables: Tables, options: FayHerriotOptions, context: Context, warnings: list[str]) -> _Problem:
    inputs, benchmark = read_areas(tables, options, warnings), None
    if "benchmark" in tables:
        totals = options.statistic == "total"
        weights = np.ones(len(inputs.areas)) if totals else inputs.population
        if weights is None:
            raise InputError(
                "Benchmarking means needs the size of every area.",
                'Give `direct` or `covariates` a column "population". For totals, set statistic = "total".',
            )
        benchmark = read_benchmark(
            tables["benchmark"], inputs.areas.index, weights, [""], context, totals=totals
        )
    return _Problem(inputs, SCALES[options.transformation], benchmark)


def _direct_rmse(problem: _Problem) -> FloatArray:
    """Return the direct errors as given, or where that was 0, as the model took them."""
    inputs, scale = problem.inputs, problem.scale
    used = np.full(len(inputs.estimate), np.nan)
    used[inputs.model.sampled] = inputs.model.variance
    return np.sqrt(
        np.where(inputs.variance == 0, scale.variance(scale.forward(inputs.estimate), used), inputs.variance)
    )


def _benchmarked_interval(
    estimate: FloatArray, mse: FloatArray, scale: Scale, level: float
) -> tuple[FloatArray, FloatArray]:
    if scale.rule == "logit":
        return logit_interval(estimate, np.sqrt(mse), level)
    if scale.rule == "linear":
        return normal_interval(estimate, np.sqrt(mse), level)
    spread = np.log1p(mse / estimate**2)
    lower, upper = normal_interval(np.log(estimate) - spread / 2, np.sqrt(spread), level)
    return np.exp(lower), np.exp(upper)


def _measure(options: FayHerriotOptions) -> Literal["total", "proportion", "mean"]:
    return "proportion" if options.transformation == "arcsine" else options.statistic


def _variance_warnings(fit: AreaFit, options: FayHerriotOptions) -> list[str]:
    if fit.area_variance[0] == 0:
        return [
            "The variance between areas is estimated as 0, so no direct estimate counts beyond the "
            'regression. Intervals may be too narrow; likelihood = "auto" avoids this.'
        ]
    if fit.adjusted[0] and options.likelihood == "auto":
        return [
            "REML put the variance between areas at 0, which would ignore every area's own sample. "
            f"The adjusted likelihood's estimate, {fit.area_variance[0]:.4g}, is used instead."
        ]
    return []
