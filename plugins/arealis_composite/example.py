"""The round that `arealis init --example composite` writes."""

import numpy as np
import pandas as pd

from arealis import Example
from arealis.stats.units import households

_ROUND = """\
name = "household-income"
title = "Weekly household income and tenure (synthetic data)"
seed = 1

[geography]
areas = "areas.csv"

# Each area's own sample: close to unbiased, but noisy, and empty in the three unsampled areas.
[steps.direct]
estimator = "direct"
options = { target = "income" }
inputs.sample = "sample.csv"
inputs.means = "means.csv"

# The whole sample, reweighted to each area's census counts.
[steps.microsimulation]
estimator = "microsimulation"
options = { target = "income", export_weights = "patterns" }
inputs.sample = "sample.csv"
inputs.constraints = "constraints.csv"

# The two together, each counting in inverse proportion to its error.
[steps.composite]
estimator = "composite"
options = { target = "income" }
inputs.sample = "sample.csv"
inputs.constraints = "constraints.csv"

# A target of text gives shares.
[steps.tenure]
estimator = "composite"
options = { target = "tenure" }
inputs.sample = "sample.csv"
inputs.constraints = "constraints.csv"

# A regression on households, made to agree with the survey's own figure for each region.
[steps.nested_error]
estimator = "nested-error"
options = { target = "income", covariates = ["floor_area", "age", "earners"] }
inputs.sample = "sample.csv"
inputs.means = "means.csv"
inputs.constraints = "constraints.csv"
inputs.benchmark = "regions.csv"

# A regression on areas, which needs only the direct estimates.
[steps.fay_herriot]
estimator = "fay-herriot"
options = { covariates = ["floor_area"] }
inputs.direct = { step = "direct" }
inputs.covariates = "means.csv"

[release]
require_explanations = true
"""


def _files(rng: np.random.Generator) -> dict[str, str | pd.DataFrame]:
    tables = households(rng, areas=60, unsampled=3)
    areas = tables["means"][["area"]].assign(region=np.repeat(["North", "Midlands", "South"], 20))
    sample = tables["sample"].merge(areas, on="area")
    sums = (
        sample.assign(estimate=sample["income"] * sample["weight"])
        .groupby("region")[["estimate", "weight"]]
        .sum()
    )
    regions = (sums["estimate"] / sums["weight"]).round(1).reset_index(name="estimate")
    files = tables | {"areas": areas, "regions": regions}
    return {"round.toml": _ROUND, **{f"{name}.csv": table for name, table in files.items()}}


EXAMPLE = Example(
    "composite", "Income and tenure by direct, microsimulation, composite and EBLUP estimators", _files
)
