"""Synthetic inputs: a small set for the estimator, and a round that chains it into a composition."""

import numpy as np
import pandas as pd

from arealis import Tables
from arealis.numerics import FloatArray, softmax
from arealis_coverage.generators import CensusGenerator, CensusOptions, synthetic_population

ROUND = """\
name = "coverage-example"
title = "Population adjusted for census undercount, by housing tenure (synthetic data)"
seed = 1

# The census, raised by what the coverage survey shows that it missed.
[steps.population]
estimator = "coverage"
options = { model = "auto" }
inputs.census = "census.csv"
inputs.matches = "matches.csv"

# The adjusted area totals, with their variances, split by tenure.
[steps.tenure]
estimator = "gspree"
inputs.proxy = "tenure_last_census.csv"
inputs.survey = "tenure_survey.csv"
inputs.area_totals = { step = "population", table = "areas" }

[release]
require_explanations = true
"""

_TENURES = {"Owned": 0.35, "Mortgaged": 0.3, "Private rent": 0.2, "Social rent": 0.15}


def _draw(options: CensusOptions, rng: np.random.Generator) -> Tables:
    """Take a census and a survey of areas that differ in size, as real ones do."""
    population = synthetic_population(options, rng)
    area, names = pd.factorize(population["area"])
    population["count"] *= rng.lognormal(0, 0.4, len(names))[area]
    simulator = CensusGenerator().simulator({"population": population}, options, rng)
    return simulator.sample(simulator.population(rng), rng)


def small_example(rng: np.random.Generator) -> Tables:
    """Return two estimation areas: in one the areas differ, and in the other one has no sample."""
    rates = {"North": [0.88, 0.95, 0.93], "South": [0.89, 0.9, 0.91]}
    return _draw(CensusOptions(coverage_rates=rates, strata=2, clusters=10, unsampled_areas=["South3"]), rng)


def example_files(rng: np.random.Generator) -> dict[str, str | pd.DataFrame]:
    """Return the files of `arealis init --example coverage`."""
    rates = {
        "Coast": [0.95, 0.95, 0.955, 0.945],
        "Hills": [0.965, 0.97, 0.965, 0.97],
        "Metro": [0.8, 0.89, 0.88],
        "Valley": [0.9, 0.96, 0.955, 0.95],
    }
    tables = _draw(CensusOptions(coverage_rates=rates), rng)
    census, matches = tables["census"], tables["matches"]
    sizes = census.groupby("area")["count"].sum()
    before = np.log(list(_TENURES.values())) + rng.normal(0, 0.35, (len(sizes), len(_TENURES)))
    now = before + rng.normal(0, 0.08, len(_TENURES)) + rng.normal(0, 0.08, before.shape)
    cells = pd.MultiIndex.from_product([sizes.index, _TENURES], names=["area", "category"]).to_frame(
        index=False
    )

    def counts(logits: FloatArray, fraction: float) -> pd.DataFrame:
        return cells.assign(count=rng.multinomial((sizes * fraction).astype(int), softmax(logits)).ravel())

    return {
        "round.toml": ROUND,
        "census.csv": census.astype({"count": int}),
        "matches.csv": matches.astype(dict.fromkeys(("both", "census_only", "survey_only"), int)),
        "tenure_last_census.csv": counts(before, 0.95),
        "tenure_survey.csv": counts(now, 0.005),
    }
