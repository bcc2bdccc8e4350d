"""Populations for studies: a synthetic one that follows the model, and a real one."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from pydantic import Field
from scipy.special import expit, factorial

from arealis import Composition, Generator, InputError, Labels, Options, Tables, TableSchema
from arealis.numerics import FloatArray, interactions, softmax, to_shares
from arealis.stats.sampling import SamplingPlan
from arealis_missing.simulate import (
    GapSimulator,
    MarginErrors,
    Population,
    PopulationModel,
    Response,
    UnitSample,
)

HOUSEHOLD_SIZES = np.arange(1.0, 8.0)
# The default `variance_power`, so that a synthetic population follows the default model.
VARIANCE_POWER = 0.25


class GapOptions(Options):
    """How a population is sampled, and what goes missing."""

    missing_rate: float = Field(0.25, gt=0, lt=1, description="The expected share that is missing, overall.")
    response_spread: float = Field(
        1.6,
        ge=0,
        description="How far the first category's log odds of response lie above the last's; the others are "
        "evenly spaced between. With 0, missingness is unrelated to category.",
    )
    response_variance: float = Field(
        0.6, ge=0, description="The variance of the areas' log odds of response."
    )
    interaction_variance: float = Field(
        0.0,
        ge=0,
        description="The variance of a further effect on each cell's log odds, which the model lacks.",
    )
    sample_size: int | None = Field(
        None,
        ge=1,
        description="A survey's expected size, spread in proportion to the areas'. Else a register.",
    )
    sampling: SamplingPlan = Field(
        SamplingPlan(),
        description="How a survey is drawn. Unless it is a simple random sample, `observed` has its records.",
    )
    unsampled_areas: int = Field(
        0, ge=0, description="How many areas, the last by label, a survey leaves out."
    )


class SyntheticOptions(GapOptions):
    """A population drawn from the complete-data model."""

    areas: int = Field(200, ge=2, description="The number of areas.")
    categories: int | list[str] = Field(5, description="The number of categories, or their labels.")
    area_size: float = Field(5000, gt=0, description="The median of the areas' log-normal sizes.")
    beta: float = Field(0.9, description="How strongly the shares follow the proxy's interactions.")
    effect_variance: float = Field(0.015, ge=0, description="The mean variance of the cells' effects v.")
    households: bool = Field(
        False,
        description="Count persons, who are sampled and go missing by household. The mean size runs from "
        "3 in the first category to 1 in the last.",
    )
    truth: Literal["finite", "superpopulation"] = Field(
        "finite", description="Judge against the population's counts, or against their expectations."
    )


class SyntheticWithGaps(Generator[SyntheticOptions]):
    """A register or survey with informative missing data, from a population that follows the model."""

    name = "missing-data"
    options = SyntheticOptions

    def simulator(self, tables: Tables, options: SyntheticOptions, rng: np.random.Generator) -> GapSimulator:
        areas, categories = Labels.numbered("area", options.areas), _categories(options.categories)
        shape = len(areas), len(categories)
        totals = np.ceil(options.area_size * rng.lognormal(0, 0.6, shape[0]))
        main_effects = rng.permutation(np.linspace(0.75, -0.75, shape[1]))
        # The added 1 keeps the proxy free of zeros.
        proxy = 1 + np.rint(totals[:, None] * softmax(main_effects + rng.normal(0, 0.35, shape)))
        log_shares = main_effects + rng.normal(0, 0.1, shape[1]) + options.beta * interactions(proxy)
        sizes, chances = np.ones(1), np.ones((shape[1], 1))
        if options.households:
            if not options.sampling.is_simple:
                raise InputError('"households" needs a simple random sample.', "Leave `sampling` out.")
            others = HOUSEHOLD_SIZES - 1
            poisson = np.linspace(2, 0, shape[1])[:, None] ** others / factorial(others)
            sizes, chances = HOUSEHOLD_SIZES, to_shares(poisson)
        scale = to_shares(proxy) ** (-VARIANCE_POWER / 2)
        root = np.sqrt(options.effect_variance / np.mean(scale**2)) * np.eye(shape[1])
        source = PopulationModel(log_shares, root, scale, totals, chances)
        return GapSimulator(
            areas,
            categories,
            Labels.grid(areas, categories).assign(count=proxy.ravel()),
            source,
            sizes,
            *_gaps(totals[:, None] * softmax(log_shares), categories, options),
            size_columns=("units", "sum_squares") if options.households else (),
            superpopulation=options.truth == "superpopulation",
            sampling=options.sampling,
        )


class CensusWithGaps(Generator[GapOptions]):
    """A register or survey with informative missing data, simulated from a real table."""

    name = "real-missing-data"
    options = GapOptions
    inputs: ClassVar[Mapping[str, TableSchema]] = {
        "proxy": Composition.inputs["proxy"],
        "population": Composition.inputs["proxy"].model_copy(
            update={"description": "The true table, which is rounded to whole units. A cell left out is 0."}
        ),
    }

    def simulator(self, tables: Tables, options: GapOptions, rng: np.random.Generator) -> GapSimulator:
        areas, categories = Composition.axes(tables)
        counts = np.rint(Composition.tabulate(tables["population"], areas, categories, input="population"))
        if not counts.any():
            raise InputError("Every count is 0.", "Check which column holds the counts.", input="population")
        source = Population(counts.astype(np.int64)[:, :, None], to_shares(counts))
        return GapSimulator(
            areas,
            categories,
            tables["proxy"],
            source,
            np.ones(1),
            *_gaps(counts, categories, options),
            sampling=options.sampling,
        )


def _categories(given: int | list[str]) -> Labels:
    if (given if isinstance(given, int) else len(set(given))) < 2:
        raise InputError('"categories" gives fewer than two.', "A composition needs two or more.")
    if isinstance(given, int):
        return Labels.numbered("category", given)
    return Labels(pd.Series(given, name="category", dtype="str"), source="population")


def _gaps(
    counts: FloatArray, categories: Labels, options: GapOptions
) -> tuple[Response, UnitSample | None, MarginErrors]:
    areas = len(counts)
    survey = None
    if options.sample_size is not None:
        totals = counts.sum(axis=1) * (np.arange(areas) < areas - options.unsampled_areas)
        if not totals.any():
            raise InputError('"unsampled_areas" leaves nobody to sample.', f"There are {areas:,} areas.")
        survey = UnitSample(options.sample_size * to_shares(totals), np.ones_like(counts))
    elif options.unsampled_areas or not options.sampling.is_simple:
        name = "unsampled_areas" if options.unsampled_areas else "sampling"
        raise InputError(f'"{name}" needs a survey.', "Set `sample_size` too.")
    xi = _response_effects(to_shares(counts.sum(axis=0)), options)
    keys = Labels.grid(categories)
    margins = MarginErrors(
        keys, np.zeros(areas, dtype=np.int64), np.zeros(areas), np.zeros((1, len(categories)))
    )
    return Response(xi, options.response_variance, options.interaction_variance), survey, margins


def _response_effects(shares: FloatArray, options: GapOptions) -> FloatArray:
    """Return evenly spaced ξ, at the level that gives the asked missing rate."""
    from scipy.optimize import brentq

    nodes, weights = hermegauss(31)
    contrasts = np.linspace(0.5, -0.5, len(shares)) * options.response_spread
    logits = contrasts[:, None] + nodes * np.sqrt(options.response_variance + options.interaction_variance)

    def excess(level: float) -> float:
        return float(shares @ expit(-level - logits) @ weights / weights.sum()) - options.missing_rate

    reach = np.abs(logits).max() + 800  # beyond it every chance is exactly 0 or 1
    return contrasts + float(brentq(excess, -reach, reach))
