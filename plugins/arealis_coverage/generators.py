"""The generator of censuses and coverage surveys that studies can name."""

from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from arealis import Column, Generator, InputError, Limit, Names, Options, Tables, TableSchema
from arealis.numerics import FloatArray, divide
from arealis_coverage.groups import AGE_SEX_GROUPS, first_age
from arealis_coverage.inputs import Census, require_one_estimation_area
from arealis_coverage.nesting import Nesting
from arealis_coverage.options import CELL_COLUMNS, CELL_KEYS, INPUTS
from arealis_coverage.simulate import ClusterDesign, CoverageSimulator, TruePopulation

_Rates = Annotated[list[Annotated[float, Field(ge=0.3, le=1)]], Field(min_length=1)]


class CensusOptions(Options):
    """The options of the `census-coverage` generator."""

    coverage_rates: dict[str, _Rates] = Field(
        {"North": [0.91, 0.98, 0.97], "South": [0.88, 0.88, 0.89]},
        min_length=1,
        description="For a synthetic population: each estimation area, with the share of each of its areas "
        "that the census counts. The areas are named North1, North2 and so on.",
    )
    strata: int = Field(3, ge=1, le=20, description="For a synthetic population: the hard-to-count classes.")
    stratum_population: int = Field(
        50_000,
        ge=1,
        le=10**9,
        description="For a synthetic population: the persons in one stratum of one area.",
    )
    clusters: int = Field(14, ge=1, description="The clusters sampled in each stratum of each area.")
    cluster_size: float = Field(130, gt=0, description="The mean number of persons in a cluster.")
    cluster_cv: float = Field(
        0.5,
        ge=0,
        le=3,
        description="The coefficient of variation between clusters of the hazard of being missed.",
    )
    response_rate: float = Field(
        0.9, gt=0, le=1, description="The chance that the survey finds a person whom the census counted."
    )
    odds_ratio: float = Field(1.0, gt=0, description="The true dependence between census and survey.")
    oversampling: float = Field(
        0.0,
        ge=0,
        le=2,
        description="A cluster's chance of being sampled is in proportion to its hazard to this power. "
        "Above 0, the survey has the column `weight`.",
    )
    unsampled_areas: Names = Field([], description="Areas in which no cluster is sampled.")


class CensusGenerator(Generator[CensusOptions]):
    """Censuses that miss people, each with a matched coverage survey.

    The population is synthetic, with the 35 built-in age-sex groups, unless `population` gives one.
    It stays the same; each repetition takes a new census and a new survey.
    """

    name = "census-coverage"
    options = CensusOptions
    inputs: ClassVar = {
        "population": TableSchema(
            description="A true population, and how well a census counts each of its cells.",
            columns=(
                *CELL_COLUMNS,
                Column.count("count", "The true number of persons."),
                Column.number("coverage_rate", "The share that a census counts.", above=0, at_most=1),
            ),
            keys=CELL_KEYS,
            required=False,
        ),
        "groups": INPUTS["groups"],
    }

    def simulator(
        self, tables: Tables, options: CensusOptions, rng: np.random.Generator
    ) -> CoverageSimulator:
        table = tables["population"] if "population" in tables else synthetic_population(options, rng)
        require_one_estimation_area(table, "population")
        truth = Census.read(table, tables.get("groups"), "population")
        counted = Census.read(
            table.assign(count=table["count"] * table["coverage_rate"]), None
        ).hierarchy.census
        persons = truth.hierarchy.census
        population = TruePopulation(np.rint(persons).astype(np.int64), divide(counted, persons, 1.0))
        return CoverageSimulator(truth, population, _design(truth, options), tables.get("groups"))


def _design(truth: Census, options: CensusOptions) -> ClusterDesign:
    left_out = set(options.unsampled_areas)
    if unknown := sorted(left_out - set(truth.areas.index)):
        hint = f"The areas are {truth.areas.listing(np.arange(len(truth.areas)))}."
        raise InputError(f"`unsampled_areas` names areas that do not exist: {', '.join(unknown)}.", hint)
    persons = truth.hierarchy.census.sum(axis=1)
    clusters = np.minimum(np.ceil(persons / options.cluster_size), options.clusters).astype(np.int64)
    clusters *= ~truth.domains["area"].isin(left_out).to_numpy()
    if not clusters.any():
        raise InputError(
            "The survey would have no clusters.", "Leave an inhabited area out of `unsampled_areas`."
        )
    Limit.CELLS.check(int(clusters.sum()) * len(truth.groups), "The simulated survey")
    domains = Nesting(np.repeat(np.arange(len(persons)), clusters), len(persons))
    shares = np.minimum(divide(options.cluster_size, persons), divide(1, clusters))[domains.parent]
    return ClusterDesign(
        domains,
        shares,
        options.cluster_cv**2,
        options.response_rate,
        options.odds_ratio,
        options.oversampling,
    )


def synthetic_population(options: CensusOptions, rng: np.random.Generator) -> pd.DataFrame:
    """Return a population whose areas have the given coverage, and otherwise differ only by chance."""
    areas = pd.DataFrame(
        [
            (name, f"{name}{number}", rate)
            for name, rates in options.coverage_rates.items()
            for number, rate in enumerate(rates, 1)
        ],
        columns=["estimation_area", "area", "rate"],
    )
    strata = pd.DataFrame({"stratum": [f"H{number + 1}" for number in range(options.strata)]})
    size, hazard = _age_profiles()
    persons = rng.poisson(options.stratum_population * size, (len(areas), options.strata, len(size)))
    # The hardest stratum's hazard is three times the easiest's.
    pattern = np.geomspace(1, 3, options.strata)[:, None] * hazard
    coverage = _meeting_rates(np.maximum(persons, size), pattern, areas.pop("rate").to_numpy())
    cells = areas.merge(strata, how="cross").merge(pd.DataFrame({"group": list(AGE_SEX_GROUPS)}), how="cross")
    return cells.assign(count=persons.ravel() * 1.0, coverage_rate=coverage.ravel())


def _age_profiles() -> tuple[FloatArray, FloatArray]:
    """Return each built-in group's share of the population, and its relative hazard of being missed.

    The shapes are the familiar ones: cohorts thin out after 60; censuses miss young adults most, men
    more than women, then infants.
    """
    age = np.array([first_age(group) for group in AGE_SEX_GROUPS])
    male = np.array([group.startswith("M") for group in AGE_SEX_GROUPS])
    years = np.select([age == 0, age == 1, age == 80], [2, 4, 8], 5)  # the infants are of both sexes
    size = years * np.minimum(1 - (age - 55) / 50, 1)
    hazard = 1 + 1.5 * np.exp(-age / 8) + np.where(male, 2.5, 1.5) * np.exp(-(((age - 23) / 11) ** 2))
    return size / size.sum(), hazard


def _meeting_rates(persons: FloatArray, pattern: FloatArray, rates: FloatArray) -> FloatArray:
    """Return coverage exp(−level·pattern), (areas, strata, groups), whose mean in each area is its rate."""
    weights = persons / persons.sum(axis=(1, 2), keepdims=True)
    level = np.zeros(len(rates))
    for _ in range(20):  # Newton's method rises to the root of this convex function within ten steps
        counted = weights * np.exp(-level[:, None, None] * pattern)
        level += (counted.sum(axis=(1, 2)) - rates) / (counted * pattern).sum(axis=(1, 2))
    return np.exp(-np.maximum(level, 0)[:, None, None] * pattern)
