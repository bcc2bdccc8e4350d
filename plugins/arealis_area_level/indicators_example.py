"""The round that `arealis init --example indicators` writes."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from arealis import Example, Labels

ROUND = """# Every figure here is synthetic.
name = "indicators"
period = "2026"

[geography]
areas = "areas.csv"

[steps.rates]
estimator = "fay-herriot"
for_each = "indicator"              # one fit for each value of this column
options = { statistic = "proportion", covariates = ["deprivation", "age"] }
overrides.retired = { covariates = ["age"] }
inputs.direct = "direct.csv"
inputs.covariates = "covariates.csv"

[release]
approvals = 1
require_explanations = true
"""
# Each indicator's usual rate, and the slopes of its logit in deprivation and in age.
_INDICATORS = {
    "unemployed": (0.08, 0.4, -0.1),
    "retired": (0.22, 0.0, 0.4),
    "smoker": (0.15, 0.3, -0.1),
    "no car": (0.25, 0.5, -0.2),
    "degree": (0.33, -0.4, -0.1),
}


def files(rng: np.random.Generator, areas: int = 80) -> dict[str, str | pd.DataFrame]:
    """Return the round, with direct estimates of a few rates from one sample in each area."""
    codes = Labels.numbered("area", areas).index
    deprivation, age = rng.normal(size=(2, areas)).round(3)
    sizes, population = rng.integers(60, 300, areas), rng.integers(20_000, 90_000, areas)
    direct = []
    for name, (rate, by_deprivation, by_age) in _INDICATORS.items():
        truth = expit(logit(rate) + by_deprivation * deprivation + by_age * age + rng.normal(0, 0.15, areas))
        share = rng.binomial(sizes, truth) / sizes
        columns = {"estimate": share, "variance": share * (1 - share) / sizes, "sample_size": sizes}
        direct.append(pd.DataFrame({"area": codes, "indicator": name, **columns, "population": population}))
    regions = np.array(["North", "East", "South", "West"])[np.arange(areas) * 4 // areas]
    return {
        "round.toml": ROUND,
        "areas.csv": pd.DataFrame({"area": codes, "region": regions}),
        "direct.csv": pd.concat(direct),
        "covariates.csv": pd.DataFrame({"area": codes, "deprivation": deprivation, "age": age}),
    }


INDICATORS = Example("indicators", "Five rates for 80 areas, each fitted by itself in one step.", files)
