"""The `direct` estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from arealis import (
    Context,
    Estimator,
    Fit,
    InputError,
    Labels,
    Problems,
    Result,
    Simulator,
    Tables,
    TableSchema,
    counted,
)
from arealis.numerics import FloatArray, divide
from arealis.numerics.mixed import UnitModel
from arealis.stats.survey import Design, SurveyEstimates, survey_estimates
from arealis.stats.units import (
    Areas,
    Layout,
    TargetOptions,
    UnitSimulator,
    example_tables,
    means_schema,
    read_targets,
    sample_schema,
    why_unfittable,
)

# Stands for a population of unknown size in the simulator: large enough that no correction is left.
_VAST = 1e9


@dataclass(frozen=True)
class _Survey:
    sample: pd.DataFrame
    layout: Layout
    design: Design

    @property
    def expands(self) -> bool:
        """Whether totals are sums of weights times values, for want of the areas' populations."""
        return self.layout.multiplier is not None and self.design.population is None

    def predict(self, y: FloatArray) -> FloatArray:
        means = self.design.means(y.reshape(-1, y.shape[-1])).reshape(*y.shape[:-1], -1)
        return np.where(self.design.sample_size > 0, means, np.nan)


class Direct(Estimator[TargetOptions]):
    """Weighted means, shares or totals from each area's own sample, with their design variances.

    It assumes no model, so it is close to unbiased, but it is noisy where the sample is small and gives
    nothing where there is none. The variance allows for strata, clusters and weights.
    """

    name = "direct"
    options = TargetOptions
    inputs: ClassVar[Mapping[str, TableSchema]] = {
        "sample": sample_schema(needs=("area", "weight")),
        "means": means_schema(needs_total=True).optional(),
    }

    def validate(self, tables: Tables, options: TargetOptions, context: Context) -> None:
        _read(tables, options, [])

    def estimate(self, tables: Tables, options: TargetOptions, context: Context) -> Result:
        warnings: list[str] = []
        survey = _read(tables, options, warnings)
        layout, design = survey.layout, survey.design
        found = survey_estimates(design, layout.targets.y, layout.targets.bounded)
        means, rmse = found.seen(found.means), found.seen(np.sqrt(found.variance))
        reach = found.critical_values(context.level) * rmse
        bounds = np.where(
            layout.targets.bounded[:, None],
            found.seen(found.wilson_interval(context.level)),
            [means - reach, means + reach],
        )
        table = layout.table(
            means,
            (rmse, bounds[0], bounds[1]),
            found.sampled,
            found.columns,
            {"sample_size": found.effective_size},
        )
        if survey.expands:
            table = table.assign(**_errors_of_sums(survey, found, context.level))
        reason = design.why_no_variance()
        if reason is None:
            warnings += _variance_warnings(survey, found)
        else:
            table = table.assign(
                **{name: np.nan for name in table.columns if name.endswith(("rmse", "lower", "upper"))}
            )
        unsampled = (
            None if found.sampled.all() else f"There is no sample in {layout.areas.listing(~found.sampled)}."
        )
        return layout.result(
            table, warnings, no_mse_reason=reason or unsampled, no_estimate_reason=unsampled, state=survey
        )

    def simulator(self, fit: Fit[TargetOptions], options: Any) -> Simulator[Any]:
        survey: _Survey = fit.result.state
        design, remedy = survey.design, "Remove `mse` from the step, to use the design variance."
        if survey.expands:
            raise InputError(
                "The bootstrap of totals needs the areas' populations, as the input `means`.", remedy
            )
        units, areas = np.ones(len(design.area)), np.ones(design.areas)
        population = _VAST * areas if design.population is None else design.population
        model = UnitModel(units[:, None], design.area, units, areas[:, None], areas, population)
        if reason := why_unfittable(model):
            raise InputError(reason, remedy)
        found = model.fit(survey.layout.targets.y)
        tables = {**fit.tables, "sample": survey.sample}
        return UnitSimulator(
            tables, survey.layout, survey, model, found.beta, found.area_variance, found.unit_variance
        )

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return example_tables(rng, self.inputs), {"target": "income"}


def _read(tables: Tables, options: TargetOptions, warnings: list[str]) -> _Survey:
    given = tables["sample"]
    areas = (
        Areas.of_means(tables["means"])
        if "means" in tables
        else Areas(Labels(given["area"], source="sample"), None)
    )
    with Problems() as problems:
        with problems.caught():
            areas.codes(given)
        sample, targets = read_targets(given, options, warnings)
    design = areas.design(sample)
    layout = Layout(areas, targets, None)
    if options.statistic == "total":
        layout = replace(
            layout, multiplier=design.weight_sum if design.population is None else design.population
        )
    return _Survey(sample, layout, design)


def _errors_of_sums(survey: _Survey, found: SurveyEstimates, level: float) -> dict[str, FloatArray]:
    """Return the errors of Σ weight × value, in which the estimated size of the area varies too."""
    design, layout = survey.design, survey.layout
    variance = divide(design.total_variance(layout.targets.y * design.weight), design.weight_sum**2)
    rmse = found.seen(
        np.sqrt(np.where(found.pooled | (variance == 0), np.maximum(variance, found.variance), variance))
    )
    reach = found.critical_values(level) * rmse
    least = np.where(layout.targets.bounded, 0, -np.inf)[:, None]
    errors = {
        "rmse": rmse,
        "direct_rmse": rmse,
        "lower": np.maximum(found.means - reach, least),
        "upper": found.means + reach,
    }
    return {name: layout.figures(values) for name, values in errors.items()}


def _variance_warnings(survey: _Survey, found: SurveyEstimates) -> list[str]:
    design, layout, warnings = survey.design, survey.layout, []
    draw = "unit" if design.cluster is None else "cluster"
    if (constant := np.ptp(layout.targets.y, axis=1) == 0).any():
        warnings.append(f"Every sampled unit has the same value of {layout.targets.listing(constant)}.")
    if (pooled := found.pooled.any(axis=0)).any():
        warnings.append(
            f"In {layout.areas.listing(pooled)} the sample is one {draw}, or its values all agree. A "
            "variance of 0 would claim certainty, so the error there is estimated from the sample size and "
            "the other areas."
        )
    if "stratum" in survey.sample and (lonely := (design.draws == 1) & (design.correction > 0)).any():
        strata = Labels(survey.sample["stratum"], source="sample").listing(lonely)
        warnings.append(
            f"There is only one {draw} in {counted(int(lonely.sum()), 'stratum')} ({strata}). It is "
            "compared with its area's mean, which tends to overstate the variance. To avoid that, merge "
            "similar strata with `recode`."
        )
    return warnings
