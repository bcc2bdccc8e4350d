"""The round that `arealis init --example temporal` writes."""

import numpy as np
import pandas as pd

from arealis import Example
from arealis_temporal.generators import CensusDrift, CensusDriftOptions, RaoYuPanel, RaoYuPanelOptions

_ROUND = """\
# All data here are synthetic.
name = "temporal-example"
title = "Commuting and income since the 2021 census"
seed = 1

[geography]
areas = "areas.csv"

# The census of 2021, brought up to date with a yearly survey. The survey was not run in 2024, and has
# yet to be run in 2029: population.csv names both years, so they are estimated too.
[steps.commuters]
estimator = "census-update"
options = { model = "auto", change_from = "first" }
inputs.census = "census.csv"
inputs.survey = "survey.csv"
inputs.population = "population.csv"
inputs.benchmark = "national.csv"

# Direct estimates of a mean, smoothed across areas and years.
[steps.income]
estimator = "rao-yu"
options = { covariates = ["tax_index"] }
inputs.direct = "income.csv"

[release]
require_explanations = true
"""


def _files(rng: np.random.Generator) -> dict[str, str | pd.DataFrame]:
    settings = CensusDriftOptions(areas=60, periods=9, sample_size=12_000, unsampled_areas=1)
    register = CensusDrift().simulator({}, settings, rng)
    population = register.population(rng)
    tables = register.sample(population, rng)
    true = register.truth(population).merge(tables["population"])
    national = (true["estimate"] * true["total"]).groupby(true["period"]).sum() / (
        true.groupby("period")["total"].sum()
    )
    panel = RaoYuPanel().simulator({}, RaoYuPanelOptions(areas=60, periods=8, unsampled_areas=1), rng)
    areas = tables["census"][["area"]].assign(
        name=lambda frame: "District " + frame["area"].str[1:],
        region=np.repeat(["North", "East", "South", "West"], 15),
    )
    return {
        "round.toml": _ROUND,
        "areas.csv": areas,
        "census.csv": tables["census"].convert_dtypes(),
        "survey.csv": tables["survey"].query("period not in ['2024', '2029']").convert_dtypes(),
        "population.csv": tables["population"].convert_dtypes(),
        "national.csv": national.iloc[:-1].round(5).rename("estimate").reset_index(),
        "income.csv": panel.sample(panel.population(rng), rng)["direct"]
        .rename(columns={"x": "tax_index"})
        .round(3)
        .merge(tables["population"].rename(columns={"total": "population"}).astype({"population": int})),
    }


EXAMPLE = Example(
    "temporal", "A census proportion kept up to date by a survey, and a panel of means.", _files
)
