"""The example round: housing tenure in the 120 districts of an invented island."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from arealis import Example
from arealis.numerics import FloatArray, interactions, softmax
from arealis_spree.island import draw_island
from arealis_spree.sampling import draw_sample

# Each tenure's log share, how it changes toward a town centre, and how it has changed since the census.
_TENURES = {
    "Owned outright": (0.0, -0.9, 0.08),
    "Owned with a mortgage": (0.0, -0.4, -0.12),
    "Private rented": (-1.1, 1.2, 0.25),
    "Social rented": (-0.9, 0.8, -0.04),
    "Shared ownership": (-2.6, 0.3, 0.30),
}

_ROUND = """\
# Every figure and place here is synthetic.
name = "tenure"
title = "Households by tenure (synthetic data)"
seed = 1

[geography]
areas = "areas.csv"
boundaries = { path = "boundaries.geojson", key = "area" }

# Update the last census with this year's survey, and meet this year's totals.
# `arealis plugins describe gspree` lists the inputs and options.
[steps.tenure]
estimator = "gspree"
inputs.proxy = "census.csv"
inputs.survey = "survey.csv"
inputs.area_totals = "area_totals.csv"
inputs.category_totals = "category_totals.csv"
# mse = { method = "bootstrap", replicates = 500 }

[release]
rounding = 5
suppress_below = 10
approvals = 1
require_explanations = true
sources = { proxy = "The last census", survey = "This year's household survey" }
"""


def _files(rng: np.random.Generator) -> Mapping[str, str | pd.DataFrame]:
    island = draw_island(120, rng)
    levels, urban_slopes, changes = np.array(list(_TENURES.values())).T
    shape = len(island.areas), len(_TENURES)

    def varying(smooth: float, local: float) -> FloatArray:
        return smooth * island.smooth_fields(shape[1], rng) + rng.normal(0, local, shape)

    earlier_sizes = np.rint(14_000 * np.exp(1.3 * island.urban + rng.normal(0, 0.25, shape[0])))
    logs = levels + island.urban[:, None] * urban_slopes + varying(0.25, 0.12)
    census = rng.multinomial(earlier_sizes.astype(np.int64), softmax(logs)).astype(np.float64)
    sizes = np.rint(earlier_sizes * rng.lognormal(0.04 + 0.06 * island.urban, 0.025)).astype(np.int64)
    households = rng.multinomial(
        sizes, softmax(np.log(census) - 0.12 * interactions(census) + changes + varying(0.06, 0.09))
    )
    sample_sizes = np.rint(3 * np.sqrt(sizes))
    sample_sizes[np.argsort(sizes)[:2]] = 0
    survey = draw_sample(households, sample_sizes, "multinomial", rng)

    codes = island.areas["area"]
    cells = pd.MultiIndex.from_product([codes, list(_TENURES)], names=["area", "category"]).to_frame(
        index=False
    )
    return {
        "round.toml": _ROUND,
        "areas.csv": island.areas,
        "boundaries.geojson": island.geojson(),
        "census.csv": cells.assign(count=census.ravel().astype(int)),
        "survey.csv": cells.assign(count=survey.ravel().astype(int))[np.repeat(sample_sizes > 0, shape[1])],
        "area_totals.csv": pd.DataFrame({"area": codes, "count": sizes}),
        "category_totals.csv": pd.DataFrame({"category": list(_TENURES), "count": households.sum(axis=0)}),
    }


EXAMPLE = Example(
    name="spree",
    summary="Update a census table of housing tenure with a survey, for 120 districts with maps.",
    files=_files,
    default=True,
)
