"""Every family finds the same direct estimates and variances in one clustered, weighted survey."""

import numpy as np
import pandas as pd
import pytest

import arealis
from arealis.stats.sampling import SamplingPlan

SIZE = 1e7
AREAS, CATEGORIES = arealis.Labels.numbered("area", 16), arealis.Labels.numbered("category", 2)
SHARES = np.random.default_rng(1).uniform(0.35, 0.65, 16)
COUNTS = SIZE * np.column_stack([1 - SHARES, SHARES])
PLAN = SamplingPlan(cluster_size=8, intraclass_correlation=0.2, strata=2, oversampling=2)
RECORDS = PLAN.from_counts(COUNTS, np.full(16, 96), np.random.default_rng(2), AREAS, CATEGORIES).assign(
    y=lambda records: (records["category"] == "C2") * 1.0, sex=np.tile(["f", "m"], 16 * 48)
)
TOTALS = pd.DataFrame({"area": AREAS.index, "total": SIZE})
PROXY = arealis.Labels.grid(AREAS, CATEGORIES).assign(count=(COUNTS + SIZE / 4).ravel())
CONSTRAINTS = pd.DataFrame(
    {"area": AREAS.index.repeat(2), "variable": "sex", "category": ["f", "m"] * 16, "count": SIZE / 2}
)
COMPOSITION = {"survey": RECORDS, "proxy": PROXY, "area_totals": TOTALS.rename(columns={"total": "count"})}
PANEL = pd.concat(RECORDS.assign(period=year, stratum=RECORDS["stratum"] + year) for year in ("2021", "2022"))
CENSUS = TOTALS.assign(count=SIZE * (SHARES + 0.5) / 2)

OWN_VARIANCE = {
    "direct": {"survey": RECORDS, "target": "y"},
    "microsimulation": {"survey": RECORDS, "constraints": CONSTRAINTS, "target": "y"},
    "composite": {"survey": RECORDS, "constraints": CONSTRAINTS, "target": "y"},
    "nested-error": {"survey": RECORDS, "means": TOTALS, "target": "y"},
}
SMOOTHED_VARIANCE = {
    "spree": COMPOSITION,
    "gspree": COMPOSITION,
    "missing-gspree": COMPOSITION,
    "direct-spree": COMPOSITION,
    "census-update": {"survey": PANEL, "census": CENSUS, "target": "y"},
}


@pytest.fixture(scope="module")
def textbook():
    """Hájek's share and its variance between clusters within strata, and the design effect of all areas."""
    weight, by_area = RECORDS["weight"], RECORDS["area"]
    part = weight / weight.groupby(by_area).transform("sum")
    share = (part * RECORDS["y"]).groupby(by_area).sum()
    terms = (part * (RECORDS["y"] - by_area.map(share))).groupby(
        [by_area, RECORDS["stratum"], RECORDS["cluster"]]
    )
    strata = terms.sum().groupby(level=[0, 1])
    variance = (strata.size() * strata.var()).groupby(level=0).sum()
    simple = (part**2).groupby(by_area).sum() * (share * (1 - share) + variance)
    size = 1 / (part**2).groupby(by_area).sum() * simple.sum() / variance.sum()
    return share.to_numpy(), variance.to_numpy(), size.to_numpy()


def shown(estimator, given):
    cells = arealis.estimate(estimator, **given).estimates
    scale = SIZE if "category" in cells else 1
    cells = cells.groupby("area").last()
    return (
        cells["direct"] / scale,
        (cells["direct_rmse"] / scale) ** 2,
        cells["sample_size"],
        cells["estimate"] / scale,
    )


@pytest.mark.parametrize("estimator", [*OWN_VARIANCE, *SMOOTHED_VARIANCE])
def test_the_survey_says_the_same_to_every_family(estimator, textbook):
    share, variance, size = textbook
    found = shown(estimator, (OWN_VARIANCE | SMOOTHED_VARIANCE)[estimator])
    common_size = shown("direct", OWN_VARIANCE["direct"])[2]
    # Some families allow for the finite population, which moves a figure very slightly here.
    np.testing.assert_allclose(found[0], share, rtol=1e-4)
    np.testing.assert_allclose(found[2], common_size, rtol=1e-4)
    np.testing.assert_allclose(common_size, size, rtol=0.03)
    # The models of missing data take the binomial variance at their fitted share.
    at = shown("missing-gspree", COMPOSITION)[3] if estimator in ("missing-gspree", "direct-spree") else share
    expected = variance if estimator in OWN_VARIANCE else at * (1 - at) / common_size
    np.testing.assert_allclose(found[1], expected, rtol=1e-3)
