"""Censuses with known targets, and surveys of them, for studies of `ebp` and `unit-logistic`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from arealis import (
    Column,
    Generator,
    InputError,
    Labels,
    Names,
    Options,
    Simulator,
    Tables,
    TableSchema,
    installed_plugins,
)
from arealis.numerics import FloatArray, IntArray
from arealis.stats.sampling import SamplingPlan
from arealis_unit_level.census import filled, numbers
from arealis_unit_level.example import households, with_targets
from arealis_unit_level.indicators import evaluate, weighted_median


class CensusRecordsOptions(Options):
    """What is estimated, and how the census is sampled."""

    target: str = Field(
        "income",
        description="The column that only the survey sees. If it holds 0 and 1, "
        "the truth is each area's share, and else the `indicators`.",
    )
    indicators: Names = Field(["head_count"], min_length=1, description="The indicators, as in `ebp`.")
    poverty_line: float | None = Field(None, gt=0, description="Default: 60% of the population's median.")
    fraction: float = Field(0.08, gt=0, le=1, description="The share of each area that is sampled.")
    min_sample_size: int = Field(2, ge=1, description="An area whose sample would be smaller gets none.")
    sampling: SamplingPlan = Field(SamplingPlan(), description="How each area's sample is drawn.")


class SyntheticCensusOptions(CensusRecordsOptions):
    """The made-up population. The effects are on the logarithm of income."""

    areas: int = Field(60, ge=5, le=10_000, description="The number of areas.")
    area_size: int = Field(400, ge=20, description="The areas have from half of this to half as many again.")
    area_deviation: float = Field(0.15, ge=0, description="The standard deviation of the areas' effects.")
    tail_degrees: float = Field(6, gt=2, description="The degrees of freedom of the units' Student errors.")


@dataclass(frozen=True)
class _CensusSampler(Simulator[FloatArray]):
    """A population is every unit's target."""

    census: pd.DataFrame
    draw: Callable[[np.random.Generator], FloatArray]
    options: CensusRecordsOptions

    @cached_property
    def _areas(self) -> tuple[pd.Index, IntArray]:
        labels = Labels(self.census["area"], source="population")
        return labels.index, labels.find(self.census["area"])

    @cached_property
    def sizes(self) -> IntArray:
        sizes = np.floor(self.options.fraction * np.bincount(self._areas[1]) + 0.5).astype(np.int64)
        return sizes * (sizes >= self.options.min_sample_size)

    def population(self, rng: np.random.Generator) -> FloatArray:
        return self.draw(rng)

    def truth(self, population: FloatArray) -> pd.DataFrame:
        (labels, area), names, ones = self._areas, self.options.indicators, np.ones(len(population))
        if np.isin(population, (0, 1)).all():
            return pd.DataFrame(
                {"area": labels, "estimate": np.bincount(area, population) / np.bincount(area)}
            )
        line = self.options.poverty_line or 0.6 * weighted_median(population, ones)
        indicators = [installed_plugins().indicators[name] for name in names]
        figures = evaluate(indicators, population, ones, [(area, len(labels))], line)[0]
        keys = {"area": labels.repeat(len(names)), "indicator": pd.Index(names * len(labels), dtype="str")}
        return pd.DataFrame(keys | {"estimate": figures.T.ravel()})

    def sample(self, population: FloatArray, rng: np.random.Generator) -> Tables:
        design = self.options.sampling.from_units(self._areas[1], self.sizes, population, rng)
        sample = self.census.take(design.index.to_numpy()).assign(
            **{self.options.target: population[design.index]}
        )
        sample = sample.drop(columns=design.columns, errors="ignore").join(design)
        return {"sample": sample.reset_index(drop=True), "census": self.census}


class CensusRecords(Generator[CensusRecordsOptions]):
    """Repeated surveys of a real population of unit records, whose other columns are the census."""

    name = "census-records"
    options = CensusRecordsOptions
    inputs: ClassVar[Mapping[str, TableSchema]] = {
        "population": TableSchema(
            description="A row for every unit, with the target and the covariates.",
            columns=(Column.label("area"),),
            further_columns=True,
        )
    }

    def simulator(
        self, tables: Tables, options: CensusRecordsOptions, rng: np.random.Generator
    ) -> Simulator[Any]:
        units = tables["population"].reset_index(drop=True)
        y = numbers(filled(tables["population"], options.target, "population"), "population")
        return _checked(_CensusSampler(units.drop(columns=options.target), partial(_fixed, y), options))


class SyntheticCensus(Generator[SyntheticCensusOptions]):
    """Made-up households with the covariates `rooms`, `education` and `earners`.

    The target is `income`, whose logarithm has heavier tails than the normal, or `renting`, a yes or no.
    """

    name = "synthetic-census"
    options = SyntheticCensusOptions

    def simulator(
        self, tables: Tables, options: SyntheticCensusOptions, rng: np.random.Generator
    ) -> Simulator[Any]:
        if options.target not in ("income", "renting"):
            raise InputError(f'There is no target "{options.target}".', 'Choose "income" or "renting".')
        sizes = rng.integers(options.area_size // 2, options.area_size * 3 // 2, options.areas)
        census = households(sizes, rng)
        return _checked(_CensusSampler(census, partial(_synthetic, census, sizes, options), options))


def _fixed(y: FloatArray, rng: np.random.Generator) -> FloatArray:
    return y


def _synthetic(
    census: pd.DataFrame, sizes: IntArray, options: SyntheticCensusOptions, rng: np.random.Generator
) -> FloatArray:
    effects = np.repeat(rng.normal(0, options.area_deviation, len(sizes)), sizes)
    return with_targets(census, effects, rng, options.tail_degrees)[options.target].to_numpy()


def _checked(sampler: _CensusSampler) -> _CensusSampler:
    if not sampler.sizes.any():
        raise InputError("No area would have a sample.", "Raise `fraction`.")
    return sampler
