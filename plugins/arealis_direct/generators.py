"""Populations of unit records, and samples from them, for studies."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from arealis import (
    Column,
    Generator,
    InputError,
    Labels,
    Names,
    Options,
    Problems,
    Simulator,
    Tables,
    TableSchema,
    design_matrix,
    suggestion,
)
from arealis.numerics import FloatArray, IntArray, row_sums
from arealis.stats.sampling import SamplingPlan
from arealis.stats.survey import SurveyOptions, read_survey
from arealis.stats.units import Areas, ResultTable, TargetOptions, known_tables, read_targets

# Moretti and Whitworth's population: the ranges and class limits of two covariates, β, and the unit variance.
_COVARIATES = {"x1": (145, 459, [224.2, 380.7]), "x2": (55, 345, [126.3, 272.1])}
_BETA = (17.97, 0.36, -0.03)
_UNIT_VARIANCE = 297.71


@dataclass(frozen=True)
class _RecordSampler(Simulator[FloatArray]):
    """Samples unit records: `sizes` from each area, or if not `stratified`, their sum from all.

    A population is every unit's targets, as (columns, units).
    """

    units: pd.DataFrame
    area: IntArray
    sizes: IntArray
    stratified: bool
    known: Tables
    targets: TargetOptions
    plan: SamplingPlan
    cluster: IntArray | None

    @cached_property
    def _layout(self) -> ResultTable:
        areas = Areas.of_means(self.known["means"])
        multiplier = areas.population if self.targets.statistic == "total" else None
        return ResultTable(areas, read_targets(self.units, self.targets, [])[1], multiplier)

    def population(self, rng: np.random.Generator) -> FloatArray:
        return self._layout.targets.y

    def truth(self, population: FloatArray) -> pd.DataFrame:
        means = row_sums(population, self.area, len(self.sizes)) / np.bincount(self.area)
        return self._layout.frame(estimate=self._layout.figures(means))

    def sample(self, population: FloatArray, rng: np.random.Generator) -> Tables:
        if self.stratified:
            # Of several targets or categories, the last one shapes the strata, clusters and selection.
            design = self.plan.from_units(self.area, self.sizes, population[-1], rng, self.cluster)
        else:
            taken = np.sort(rng.choice(len(self.area), self.sizes.sum(), replace=False))
            design = pd.DataFrame({"weight": len(self.area) / len(taken)}, taken)
        chosen, layout = design.index.to_numpy(), self._layout
        y, columns = population[:, chosen], {str(name): values.array for name, values in design.items()}
        sample = self.units.take(chosen).assign(**columns, **layout.targets.as_columns(y))
        tables = {**self.known, "sample": sample.reset_index(drop=True)}
        if len(y) > 1:  # `fay-herriot` takes one figure for each area
            return tables
        found = layout.areas.domains(read_survey(sample, SurveyOptions(), input="sample")).means(y.T)
        direct = layout.frame(
            estimate=layout.figures(found.estimate.T),
            variance=layout.figures(np.sqrt(found.variance.T)) ** 2,
            sample_size=found.effective_size[:, 0],
        )
        return tables | {"direct": direct, "covariates": self.known["means"]}


@dataclass(frozen=True)
class _ModelSampler(_RecordSampler):
    """Redraws every unit's target for each population, about the mean in the column `y`."""

    area_deviation: float
    deviation: FloatArray

    def population(self, rng: np.random.Generator) -> FloatArray:
        effects = rng.normal(0, self.area_deviation, len(self.sizes))
        return rng.normal(self._layout.targets.y + effects[self.area], self.deviation)


class SyntheticUnitsOptions(Options):
    """The defaults are those of the paper's simulation."""

    areas: int = Field(80, ge=3, le=10_000, description="The number of areas.")
    area_sizes: tuple[int, int] = Field((130, 420), description="The least and most units in an area.")
    sample_sizes: tuple[int, int] = Field((7, 21), description="The least and most sampled units in an area.")
    population_size: int | None = Field(
        None, description="The sum of the areas' sizes, if it is to be fixed."
    )
    sample_size: int | None = Field(None, description="The sum of the sample sizes, if it is to be fixed.")
    unsampled_areas: int = Field(0, ge=0, description="How many areas then lose their sample.")
    intraclass_correlation: float = Field(0.2, ge=0, lt=1, description="σ²u / (σ²u + σ²e).")
    heteroskedasticity: float = Field(
        0.5, ge=0, le=2, description="The error variance is σ²e times x1 to this power."
    )
    sampling: SamplingPlan = Field(SamplingPlan(), description="How each area is sampled.")

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if not 1 <= self.sample_sizes[0] <= self.sample_sizes[1] <= self.area_sizes[0] <= self.area_sizes[1]:
            raise ValueError(
                "sample_sizes and area_sizes must each rise from at least 1, and no sample exceed an area"
            )
        for name, total, (least, most) in (
            ("population_size", self.population_size, self.area_sizes),
            ("sample_size", self.sample_size, self.sample_sizes),
        ):
            if total is not None and not least * self.areas <= total <= most * self.areas:
                raise ValueError(f"{name} must lie from {least * self.areas} to {most * self.areas}")
        if self.unsampled_areas >= self.areas:
            raise ValueError("unsampled_areas must be less than areas")
        return self


class SyntheticUnits(Generator[SyntheticUnitsOptions]):
    """Units from a nested-error model, sampled within areas, as in Moretti and Whitworth's simulation.

    The target is `y`, the covariates `x1` and `x2`, and the constraints their classes. The error variance is
    proportional to the column `scale`. It serves all five estimators of this family.
    """

    name = "synthetic-units"
    options = SyntheticUnitsOptions

    def simulator(
        self, tables: Tables, options: SyntheticUnitsOptions, rng: np.random.Generator
    ) -> Simulator[Any]:
        area = np.repeat(
            np.arange(options.areas), _sizes(options.areas, options.area_sizes, options.population_size, rng)
        )
        sizes = _sizes(options.areas, options.sample_sizes, options.sample_size, rng)
        sizes[rng.choice(options.areas, options.unsampled_areas, replace=False)] = 0
        units = pd.DataFrame({"area": Labels.numbered("area", options.areas).index.take(area)})
        for name, (least, most, limits) in _COVARIATES.items():
            units[name] = rng.integers(least, most + 1, len(area)).astype(float)
            units[f"{name}_class"] = np.array(["low", "middle", "high"])[np.digitize(units[name], limits)]
        units["scale"] = units["x1"] ** options.heteroskedasticity
        units["y"] = _BETA[0] + units[list(_COVARIATES)].to_numpy() @ _BETA[1:]
        correlation = options.intraclass_correlation
        return _ModelSampler(
            units,
            area,
            sizes,
            True,
            known_tables(units, ["x1_class", "x2_class"], ["x1", "x2", "scale"]),
            TargetOptions(target=["y"]),
            options.sampling,
            None,
            area_deviation=np.sqrt(_UNIT_VARIANCE * correlation / (1 - correlation)),
            deviation=np.sqrt(_UNIT_VARIANCE * units["scale"].to_numpy()),
        )


def _sizes(areas: int, limits: tuple[int, int], total: int | None, rng: np.random.Generator) -> IntArray:
    """Draw uniform sizes, then step random ones within the limits until they sum to `total`."""
    sizes = rng.integers(limits[0], limits[1] + 1, areas)
    while total is not None and (gap := total - sizes.sum()):
        free = np.flatnonzero(sizes < limits[1] if gap > 0 else sizes > limits[0])
        sizes[rng.permutation(free)[: abs(gap)]] += np.sign(gap)
    return sizes


class UnitRecordsOptions(TargetOptions):
    """What is known of the population, and how it is sampled."""

    constraints: Names = Field([], description="Columns whose counts by area are known.")
    covariates: Names = Field([], description="Numeric columns whose means by area are known.")
    fraction: float = Field(0.1, gt=0, le=1, description="The sampling fraction.")
    design: Literal["stratified", "simple"] = Field(
        "stratified", description="Take that fraction of each area, or of the whole population at random."
    )
    min_sample_size: int = Field(
        2, ge=1, description="For `stratified`: an area whose sample would be smaller gets none."
    )
    sampling: SamplingPlan = Field(SamplingPlan(), description="For `stratified`: how each area is sampled.")
    clusters: str | None = Field(
        None, description="A column with the population's own clusters. Without it, `sampling` forms them."
    )

    @model_validator(mode="after")
    def _within_areas(self) -> Self:
        if self.design == "simple" and (self.clusters or not self.sampling.is_simple):
            raise ValueError('sampling and clusters need design = "stratified"')
        return self


class UnitRecords(Generator[UnitRecordsOptions]):
    """Repeated samples, without replacement, from a real population of unit records.

    It serves all five estimators of this family.
    """

    name = "unit-records"
    options = UnitRecordsOptions
    inputs: ClassVar[Mapping[str, TableSchema]] = {
        "population": TableSchema(
            description="A row for every unit, with the targets, constraint variables and covariates.",
            columns=(Column.label("area"),),
            further_columns=True,
        )
    }

    def simulator(
        self, tables: Tables, options: UnitRecordsOptions, rng: np.random.Generator
    ) -> Simulator[Any]:
        units = _checked(tables["population"], options)
        area = Labels(units["area"], source="population").find(units["area"])
        sizes = np.floor(options.fraction * np.bincount(area) + 0.5).astype(np.int64)
        if stratified := options.design == "stratified":
            sizes[sizes < options.min_sample_size] = 0
        if not sizes.any():
            raise InputError("No area would have a sample.", "Raise `fraction`.")
        return _RecordSampler(
            units,
            area,
            sizes,
            stratified,
            known_tables(units, options.constraints, options.covariates),
            options,
            options.sampling,
            None if options.clusters is None else pd.factorize(units[options.clusters], sort=True)[0],
        )


def _checked(units: pd.DataFrame, options: UnitRecordsOptions) -> pd.DataFrame:
    """Return the columns that the study names, once they are known to be usable."""
    with Problems() as problems:
        try:
            units = read_targets(units, options, [])[0]
        except InputError as error:
            raise InputError.of(replace(problem, input="population") for problem in error.problems) from None
        for name in (labels := [*options.constraints, *filter(None, [options.clusters])]):
            if name not in units or units[name].isna().any():
                hint = "Fill it in." if name in units else suggestion(name, units.columns)
                problems.add(f'Column "{name}" is absent or has empty cells.', hint, input="population")
        if design_matrix(units, options.covariates, input="population")[1][1:] != options.covariates:
            problems.add(
                "Covariates must be numbers.",
                "Name categorical ones under `constraints`.",
                input="population",
            )
    return units[list(dict.fromkeys(["area", *options.target, *labels, *options.covariates]))]
