"""A made-up census of households, and the round that `arealis init --example poverty` writes."""

import numpy as np
import pandas as pd

from arealis import Example, Labels, Tables
from arealis.numerics import IntArray
from arealis.stats.sampling import SamplingPlan

COVARIATES = ["rooms", "education", "earners"]

_ROUND = """\
name = "poverty"
title = "Poverty, inequality and renting by district (synthetic data)"
seed = 1

[geography]
areas = "areas.csv"

# The survey has clusters and weights, and five districts have no sample.
# The line is 60% of the median income, and each household counts for the people in it.
[steps.poverty]
estimator = "ebp"
inputs.sample = "sample.csv"
inputs.census = "census.csv"

[steps.poverty.options]
target = "income"
covariates = ["rooms", "education", "earners"]
household_size = "people"
indicators = ["mean", "median", "head_count", "poverty_gap", "gini"]
relative_line = 0.6

# A yes or no.
[steps.renting]
estimator = "unit-logistic"
options = { target = "renting", covariates = ["rooms", "education", "earners"] }
inputs.sample = "sample.csv"
inputs.census = "census.csv"

[release]
require_explanations = true
"""


def households(sizes: IntArray, rng: np.random.Generator) -> pd.DataFrame:
    """Return the covariates of every household in areas of these sizes."""
    area = np.repeat(np.arange(len(sizes)), sizes)
    prosperity, noise = rng.normal(0, 0.4, len(sizes))[area], rng.standard_normal((3, len(area)))
    people = 1 + rng.poisson(1.4, len(area))
    return pd.DataFrame(
        {
            "area": Labels.numbered("area", len(sizes)).index.take(area),
            "people": people.astype(float),
            "rooms": np.clip(np.round(3 + 0.4 * people + prosperity + noise[0]), 1, 9),
            "education": np.array(["basic", "secondary", "degree"])[
                np.digitize(prosperity + noise[1], [-0.5, 0.7])
            ],
            "earners": np.minimum(np.digitize(prosperity + noise[2], [-0.8, 0.3]), people).astype(float),
        }
    )


def with_targets(
    census: pd.DataFrame, effects: np.ndarray, rng: np.random.Generator, tail_degrees: float = 6
) -> pd.DataFrame:
    """Add a weekly `income`, whose logarithm has these effects and heavy tails, and `renting`."""
    schooling = census["education"].map({"basic": 0, "secondary": 0.2, "degree": 0.5})
    centre = (0.08 * census["rooms"] + schooling + 0.25 * census["earners"]).to_numpy() + effects
    errors = 0.4 * rng.standard_t(tail_degrees, len(census)) * np.sqrt(1 - 2 / tail_degrees)
    renting = rng.logistic(size=len(census)) > 3 * centre - 1.2
    return census.assign(income=np.round(np.exp(5.3 + centre + errors)), renting=renting.astype(float))


def _surveyed(
    sizes: IntArray, drawn: IntArray, effects: np.ndarray, plan: SamplingPlan, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    census, area = households(sizes, rng), np.repeat(np.arange(len(sizes)), sizes)
    units = with_targets(census, effects[area], rng)
    design = plan.from_units(area, drawn, units["income"].to_numpy(), rng)
    return {
        "sample": units.take(design.index.to_numpy()).join(design).reset_index(drop=True),
        "census": census,
    }


def census_example(rng: np.random.Generator) -> Tables:
    """Return a small survey and census, with one unsampled area."""
    drawn = np.append(rng.integers(8, 25, 24), 0)
    return _surveyed(rng.integers(60, 140, 25), drawn, rng.normal(0, 0.15, 25), SamplingPlan(), rng)


def _files(rng: np.random.Generator) -> dict[str, str | pd.DataFrame]:
    region, drawn = np.repeat(np.arange(6), 10), 6 * rng.integers(4, 12, 60)
    drawn[rng.choice(60, 5, replace=False)] = 0
    effects = rng.normal(0, 0.08, 6)[region] + rng.normal(0, 0.1, 60)
    plan = SamplingPlan(cluster_size=6, intraclass_correlation=0.05, strata=2, oversampling=1.5)
    tables = _surveyed(rng.integers(300, 900, 60), drawn, effects, plan, rng)
    names = np.array(["North", "Coast", "Hills", "Plain", "Lakes", "South"])
    tables["areas"] = pd.DataFrame({"area": Labels.numbered("area", 60).index, "region": names[region]})
    return {"round.toml": _ROUND, **{f"{name}.csv": table for name, table in tables.items()}}


EXAMPLE = Example("poverty", "Poverty mapping from a household survey and a census", _files)
