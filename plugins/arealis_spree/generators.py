"""Compositions with known truth, for studies: synthetic ones under the model, and real ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from arealis import (
    Composition,
    Generator,
    InputError,
    Labels,
    Options,
    Problems,
    Simulator,
    Tables,
    TableSchema,
)
from arealis.numerics import FloatArray, IntArray, interactions, softmax, to_shares
from arealis.stats.sampling import SamplingPlan
from arealis_spree.options import INPUTS, Sampling
from arealis_spree.sampling import draw_sample


class SurveyDesign(Options):
    """How a study samples a composition, and which margins it knows."""

    sample_size: int = Field(50_000, ge=1, description="The persons in each survey, over all areas.")
    allocation: Literal["proportional", "square-root", "equal"] = Field(
        "proportional", description="How an area's sample size follows its population."
    )
    sampling: Sampling | SamplingPlan = Field(
        "multinomial",
        description="For a simple random sample, fix each area's size (`multinomial`) or let it vary "
        "(`poisson`). A table such as { cluster_size = 20, strata = 2 } gives records from that design.",
    )
    bare_counts: bool = Field(False, description="Give a design's records only as unweighted counts.")
    unsampled_areas: int = Field(0, ge=0, description="How many areas, chosen at random once, get no sample.")
    shares_only: bool = Field(False, description="Withhold both margins, and take the true shares as truth.")


class SyntheticOptions(SurveyDesign):
    """A population under the mixed model with a common slope."""

    areas: int = Field(100, ge=2, description="The number of areas.")
    categories: int = Field(
        5, ge=2, description="The number of categories. The last is 20 times rarer than the first."
    )
    area_size: float = Field(50_000, ge=1, le=10**7, description="The median area's population.")
    beta: float = Field(0.9, description="The slope of the true interactions on the proxy's.")
    effect_variance: float = Field(0.03, ge=0, le=4, description="The variance of the cell effects.")


@dataclass(frozen=True)
class _StudySimulator(Simulator[IntArray]):
    """Surveys of an (areas, categories) population: `persons`, or else one drawn about `logs`."""

    areas: Labels
    categories: Labels
    fixed_tables: dict[str, pd.DataFrame]
    design: SurveyDesign
    sizes: IntArray
    sample_sizes: FloatArray
    persons: IntArray | None = None
    logs: FloatArray | float = 0.0
    effect_variance: float = 0.0

    def population(self, rng: np.random.Generator) -> IntArray:
        if self.persons is not None:
            return self.persons
        effects = rng.normal(0, np.sqrt(self.effect_variance), (len(self.areas), len(self.categories)))
        return rng.multinomial(self.sizes, softmax(self.logs + effects))

    def truth(self, population: IntArray) -> pd.DataFrame:
        counts = population.astype(np.float64)
        values = to_shares(counts) if self.design.shares_only else counts
        return Labels.grid(self.areas, self.categories).assign(estimate=values.ravel())

    def sample(self, population: IntArray, rng: np.random.Generator) -> Tables:
        tables = {**self.fixed_tables, "survey": self._survey(population, rng)}
        if not self.design.shares_only:
            for name, labels, axis in (
                ("area_totals", self.areas, 1),
                ("category_totals", self.categories, 0),
            ):
                tables[name] = Labels.grid(labels).assign(count=population.sum(axis=axis) * 1.0)
        return tables

    def _survey(self, population: IntArray, rng: np.random.Generator) -> pd.DataFrame:
        plan, axes = self.design.sampling, (self.areas, self.categories)
        if isinstance(plan, str) or plan.is_simple:
            counts = draw_sample(
                population, self.sample_sizes, plan if isinstance(plan, str) else "multinomial", rng
            )
            return Labels.grid(*axes).assign(count=counts.ravel())
        records = plan.from_counts(
            population.astype(np.float64), self.sample_sizes.astype(np.int64), rng, *axes
        )
        if not self.design.bare_counts:
            return records
        counts = Composition.tabulate(records.assign(count=1.0), *axes, input="survey")
        return Labels.grid(*axes).assign(count=counts.ravel())


class SyntheticComposition(Generator[SyntheticOptions]):
    """A synthetic table of areas by categories that drifts from its proxy as GSPREE assumes."""

    name = "composition"
    options = SyntheticOptions

    def simulator(
        self, tables: Tables, options: SyntheticOptions, rng: np.random.Generator
    ) -> Simulator[IntArray]:
        areas, categories = (
            Labels.numbered("area", options.areas),
            Labels.numbered("category", options.categories),
        )
        sizes = np.ceil(options.area_size * rng.lognormal(0, 0.5, len(areas))).astype(np.int64)
        levels = np.linspace(0, -np.log(20), len(categories))
        proxy = (
            rng.multinomial(sizes, softmax(levels + rng.normal(0, 0.6, (len(areas), len(categories))))) * 1.0
        )
        logs = 0.9 * levels + options.beta * interactions(np.maximum(proxy, 0.5))
        fixed = {"proxy": Labels.grid(areas, categories).assign(count=proxy.ravel())}
        samples = _allocate(sizes, options, rng)
        return _StudySimulator(
            areas, categories, fixed, options, sizes, samples, None, logs, options.effect_variance
        )


class RealComposition(Generator[SurveyDesign]):
    """Surveys drawn from a real table of areas by categories, with an earlier table as its proxy."""

    name = "real-composition"
    options = SurveyDesign
    inputs: ClassVar[Mapping[str, TableSchema]] = {
        "population": Composition.inputs["proxy"].model_copy(
            update={"description": "The true table, such as the later census. Its counts are rounded."}
        ),
        "proxy": Composition.inputs["proxy"],
        "extra_proxy": INPUTS["extra_proxy"],
    }

    def simulator(
        self, tables: Tables, options: SurveyDesign, rng: np.random.Generator
    ) -> Simulator[IntArray]:
        areas, categories = Composition.axes(tables)
        with Problems() as problems:
            with problems.caught():
                counts = Composition.tabulate(tables["population"], areas, categories, input="population")
            areas.require(tables["population"]["area"], input="population")
        persons = np.rint(counts).astype(np.int64)
        sizes = persons.sum(axis=1)
        fixed = {name: table for name, table in tables.items() if name != "population"}
        return _StudySimulator(
            areas, categories, fixed, options, sizes, _allocate(sizes, options, rng), persons
        )


def example_tables(rng: np.random.Generator) -> Tables:
    """Return small synthetic inputs with one unsampled area."""
    options = SyntheticOptions(areas=60, categories=4, sample_size=24_000, unsampled_areas=1)
    simulator = SyntheticComposition().simulator({}, options, rng)
    tables = dict(simulator.sample(simulator.population(rng), rng))
    survey = tables["survey"]
    tables["survey"] = survey[survey.groupby("area")["count"].transform("sum") > 0].reset_index(drop=True)
    return tables


def _allocate(sizes: IntArray, design: SurveyDesign, rng: np.random.Generator) -> FloatArray:
    """Return each area's whole sample size, which never exceeds its population."""
    if design.unsampled_areas >= np.count_nonzero(sizes):
        raise InputError(f"unsampled_areas = {design.unsampled_areas} leaves no area to sample.", "Lower it.")
    power = {"proportional": 1.0, "square-root": 0.5, "equal": 0.0}[design.allocation]
    weights = (sizes > 0) * sizes**power
    weights[rng.choice(np.flatnonzero(sizes), design.unsampled_areas, replace=False)] = 0
    # Rounding the running sum keeps the total exact.
    samples = np.diff(np.rint(np.cumsum(to_shares(weights)) * design.sample_size), prepend=0)
    return np.asarray(np.minimum(samples, sizes))
