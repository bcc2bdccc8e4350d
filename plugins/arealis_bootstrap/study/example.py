"""A study to start from."""

from arealis import Example

_STUDY = """\
name = "example-study"
title = "SPREE and GSPREE against known truth"
seed = 1
repetitions = 50          # a first look; use several hundred for figures to publish
population = "redrawn"    # or "fixed", to keep one population and vary only the sample

# The population and the sampling design. `arealis plugins list` shows the other generators;
# some take a real population, as in inputs.population = "census.csv".
[generator]
name = "composition"
options = { areas = 60, categories = 4, sample_size = 12000, unsampled_areas = 3 }

# The competitors, each written like a step of a round. The direct estimate joins them by itself.
[estimators.spree]
estimator = "spree"

[estimators.gspree]
estimator = "gspree"

[estimators.gspree-bootstrap]
estimator = "gspree"
mse = { method = "bootstrap", replicates = 100 }
"""

EXAMPLE = Example(
    "study",
    "A simulation study that judges estimators and their intervals against known truth.",
    lambda rng: {"study.toml": _STUDY},
    command="arealis evaluate {folder}/study.toml",
)
