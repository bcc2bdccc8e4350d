"""Synthetic examples: a small survey for each estimator, and a round for `arealis init`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from arealis import Example, Tables
from arealis_missing.generators import SyntheticOptions, SyntheticWithGaps

ROUND = """\
# Persons by household type, from a register that lacks about a quarter of the households.
# All data are synthetic. truth.csv holds the population that they came from.
name = "households"
title = "Persons by household type, from a register with gaps"
seed = 1

[steps.imputed]
estimator = "missing-gspree"
inputs.proxy = "census.csv"
inputs.observed = "register.csv"
inputs.area_totals = "area_totals.csv"
inputs.category_totals = "category_totals.csv"
# For a survey, add inputs.sample_totals: each area's sample, non-respondents included.

# The baseline, which scales up what was observed. Its column squared_bias shows what that costs.
[steps.scaled]
estimator = "direct-spree"
inputs.proxy = "census.csv"
inputs.observed = "register.csv"
inputs.area_totals = "area_totals.csv"
inputs.category_totals = "category_totals.csv"

[release]
require_explanations = true
"""


def small_survey(rng: np.random.Generator) -> Tables:
    """Return a survey of 40 areas, one of them unsampled, with a quarter not responding."""
    options = SyntheticOptions(areas=40, categories=4, sample_size=12_000, unsampled_areas=1)
    simulator = SyntheticWithGaps().simulator({}, options, rng)
    return simulator.sample(simulator.population(rng), rng)


def _files(rng: np.random.Generator) -> Mapping[str, str | pd.DataFrame]:
    categories = ["Couple with children", "Extended family", "Lone parent", "One person"]
    options = SyntheticOptions(areas=80, categories=categories, area_size=20_000, households=True)
    simulator = SyntheticWithGaps().simulator({}, options, rng)
    population = simulator.population(rng)
    tables = simulator.sample(population, rng)
    frames = {
        "census.csv": tables["proxy"],
        "register.csv": tables["observed"],
        "area_totals.csv": tables["area_totals"],
        "category_totals.csv": tables["category_totals"],
        "truth.csv": simulator.truth(population).rename(columns={"estimate": "count"}),
    }
    return {"round.toml": ROUND} | {name: frame.convert_dtypes() for name, frame in frames.items()}


EXAMPLE = Example("missing", "Persons by household type, from a register with informative gaps.", _files)
