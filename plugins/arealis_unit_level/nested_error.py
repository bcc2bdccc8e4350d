"""The `nested-error` estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from arealis import (
    Context,
    Estimator,
    Fit,
    InputError,
    Problems,
    Result,
    Simulator,
    Tables,
    TableSchema,
    parameter_table,
)
from arealis.numerics import FloatArray
from arealis.numerics.mixed import UnitFit, UnitModel
from arealis.stats import BENCHMARK, Benchmark, Rule, read_benchmark
from arealis.stats.survey import Survey
from arealis.stats.units import (
    CONSTRAINTS,
    Areas,
    Auxiliary,
    Layout,
    ModelOptions,
    Population,
    UnitSimulator,
    example_tables,
    means_schema,
    read_constraints,
    read_sample,
    sample_schema,
    why_unfittable,
)


@dataclass(frozen=True)
class _Problem:
    survey: Survey
    layout: Layout
    model: UnitModel
    terms: list[str]
    benchmark: Benchmark | None

    @property
    def rules(self) -> list[Rule]:
        return ["logit" if bounded else "linear" for bounded in self.layout.targets.bounded]

    def in_range(self, means: FloatArray) -> FloatArray:
        """Cut proportions at 0 and 1, and make the shares of each target sum to 1."""
        targets = self.layout.targets
        means = np.where(targets.bounded[:, None], np.clip(means, 0, 1), means)
        return means / np.where(targets.categorical[:, None], targets.within_target(means), 1)

    def predict(self, y: FloatArray) -> FloatArray:
        rows = y.reshape(-1, y.shape[-1])
        return self.in_range(self.model.predict(rows, self.model.fit(rows)).reshape(*y.shape[:-1], -1))


@dataclass(frozen=True)
class _BenchmarkedSimulator(UnitSimulator):
    problem: _Problem
    benchmark: Benchmark
    gap: FloatArray

    def sample(self, population: Population, rng: np.random.Generator) -> Tables:
        y = self.draw(population, rng)
        figures = self.benchmark.redraw(population.means, self.problem.predict(y), self.gap, rng)
        return self.with_targets(y) | {"benchmark": self.tables["benchmark"].assign(estimate=figures)}

    def refit(
        self, populations: Sequence[Population], rngs: Sequence[np.random.Generator]
    ) -> tuple[FloatArray, FloatArray]:
        y = np.concatenate(
            [self.draw(population, rng) for population, rng in zip(populations, rngs, strict=True)]
        )
        truth, fit = np.stack([population.means for population in populations]), self.model.fit(y)
        estimates = self.problem.in_range(self.model.predict(y, fit).reshape(truth.shape))
        moved = [
            self.benchmark.move(
                estimate, mse, self.problem.rules, self.benchmark.redraw(true, estimate, self.gap, rng)
            )
            for estimate, mse, true, rng in zip(
                estimates, self.model.mse(fit).reshape(truth.shape), truth, rngs, strict=True
            )
        ]
        return self.layout.figures(np.stack(moved)), self.layout.figures(truth)


class NestedError(Estimator[ModelOptions]):
    """The EBLUP of Battese, Harter and Fuller: a regression on unit records, plus an effect for each area.

    It assumes that the target is linear in the covariates, with normal area effects and errors, and that
    the sample was drawn without regard to the target once the covariates are known. Design weights are not
    used.
    """

    name = "nested-error"
    options = ModelOptions
    inputs: ClassVar[Mapping[str, TableSchema]] = {
        "sample": sample_schema(needs=("area",)),
        "means": means_schema(needs_total=True),
        "constraints": CONSTRAINTS.optional(),
        "benchmark": BENCHMARK,
    }
    corrections: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "0.2.0": (
            "Effective sizes of cluster samples now allow for few clusters, and for their size in each area.",
        )
    }

    def validate(self, tables: Tables, options: ModelOptions, context: Context) -> None:
        _read(tables, options, context, [])

    def estimate(self, tables: Tables, options: ModelOptions, context: Context) -> Result:
        warnings: list[str] = []
        problem = _read(tables, options, context, warnings)
        layout, model, y = problem.layout, problem.model, problem.layout.targets.y
        fit = model.fit(y)
        linear, mse = model.predict(y, fit), model.mse(fit)
        estimate = problem.in_range(linear)
        direct = layout.areas.domains(problem.survey).means(y.T)
        scaled, plain = layout.direct_columns(direct)
        warnings += _model_warnings(problem, fit, linear)
        if benchmark := problem.benchmark:
            estimate, mse = benchmark.apply(estimate, mse, model.loadings(fit), problem.rules, warnings)
        table = layout.table(
            estimate,
            (np.sqrt(mse), *layout.interval(estimate, mse, context.level)),
            direct.sampled,
            scaled | {"synthetic": problem.in_range(model.synthetic(fit.beta))},
            plain | {"direct_weight": fit.shrinkage},
        )
        margins = (benchmark.margin(totals=options.statistic == "total"),) if benchmark else ()
        return layout.result(
            table, warnings, margins, parameters=_parameters(problem, fit), state=(problem, fit)
        )

    def simulator(self, fit: Fit[ModelOptions], options: Any) -> Simulator[Any]:
        problem, found = fit.result.state
        plain = (
            fit.tables,
            problem.survey,
            problem.layout,
            problem,
            problem.model,
            found.beta,
            found.area_variance,
            found.unit_variance,
        )
        if (benchmark := problem.benchmark) is None:
            return UnitSimulator(*plain)
        gap = benchmark.given - benchmark.figures(problem.predict(problem.layout.targets.y))
        return _BenchmarkedSimulator(*plain, problem, benchmark, gap)

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return example_tables(rng, ("sample", "means")), {"target": "income", "covariates": ["floor_area"]}


def _read(tables: Tables, options: ModelOptions, context: Context, warnings: list[str]) -> _Problem:
    areas = Areas.of_means(tables["means"])
    constraints = benchmark = None
    totals = options.statistic == "total"
    with Problems() as problems:
        survey, targets = read_sample(tables["sample"], options, warnings)
        sample = survey.rows
        with problems.caught():
            targets.require_variation()
        if "constraints" in tables and not set(options.covariates) <= set(tables["means"].columns):
            constraints = read_constraints(tables["constraints"], options.margin_tolerance, warnings)
        model, terms = Auxiliary(sample, areas.codes(sample), areas, tables["means"], constraints).model(
            options, warnings
        )
        if reason := why_unfittable(model):
            problems.add(
                reason, "Use fewer covariates, or `fay-herriot` with known variances.", input="sample"
            )
    if "benchmark" in tables:
        if targets.categorical.any():
            raise InputError(
                f"Shares of categories cannot be benchmarked, and {targets.listing(targets.categorical)} "
                "has them.",
                "Make the category of interest a column of 0 and 1, and name that as the target.",
            )
        benchmark = read_benchmark(
            tables["benchmark"], areas.index, model.population, targets.names, context, totals=totals
        )
    return _Problem(
        survey, Layout(areas, targets, model.population if totals else None), model, terms, benchmark
    )


def _model_warnings(problem: _Problem, fit: UnitFit, linear: FloatArray) -> list[str]:
    targets, warnings = problem.layout.targets, []
    if (alike := fit.area_variance == 0).any():
        warnings.append(
            f"The variance between areas is estimated as 0 for {targets.listing(alike)}, so the estimates "
            "are the regression's alone. Intervals may be too narrow, above all in unsampled areas."
        )
    if (outside := ((np.abs(linear - 0.5) > 0.5 + 1e-9) & targets.bounded[:, None]).any(axis=0)).any():
        warnings.append(
            f"The linear model gave proportions beyond 0 or 1 in {problem.layout.areas.listing(outside)}. "
            "They were cut."
        )
    if problem.survey.cluster is not None:
        warnings.append(
            "The model takes an area's units as independent, so with clusters its MSE may be too small."
        )
    domains = problem.layout.areas.domains(problem.survey)
    if not np.allclose(domains.share * domains.respondents[domains.codes], 1, rtol=0.1):
        warnings.append(
            "The design weights vary within areas, and the model does not use them. "
            "Make sure that the covariates include what the weights depend on."
        )
    return warnings


def _parameters(problem: _Problem, fit: UnitFit) -> pd.DataFrame:
    name = problem.layout.targets.parameter
    beta_errors = np.linalg.norm(fit.beta_root, axis=2)
    errors = np.sqrt(np.diagonal(problem.model.variance_covariance(fit), axis1=1, axis2=2))
    values: dict[str, float | tuple[float, float]] = {}
    for k, beta in enumerate(fit.beta):
        values |= {
            name("beta", k, term): (beta[at], beta_errors[k, at]) for at, term in enumerate(problem.terms)
        }
        values[name("area_variance", k)] = (fit.area_variance[k], errors[k, 0])
        values[name("unit_variance", k)] = (fit.unit_variance[k], errors[k, 1])
    return parameter_table(values)
