"""Effects of larger areas, and the errors of sums."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

from tests.plugins.missing.tables import CATEGORIES, XI, area_labels, draw, fit, inputs, parameter, wide

REGION = np.arange(96) // 8
GEOGRAPHY = pd.DataFrame({"area": area_labels(96), "region": [f"R{r:02}" for r in REGION]})
OPTIONS = {"geography": GEOGRAPHY, "structure": "common", "tolerance": 1e-4}


def regional(seed, between):
    """A survey of 96 areas in 12 regions. Of a variance of 0.04, `between` lies between the regions."""
    rng = np.random.default_rng(seed)
    proxy = np.rint(1000 * softmax(rng.normal(0, 0.3, (96, 4)), axis=1))
    effects = rng.normal(0, between**0.5, (12, 4))[REGION] + rng.normal(0, (0.04 - between) ** 0.5, (96, 4))
    true = rng.multinomial(8000, softmax(np.log(proxy) + effects, axis=1))
    sample = rng.binomial(true, 0.015)
    observed = rng.binomial(sample, expit(XI + rng.normal(0, 0.7, (96, 1))))
    return inputs(proxy, true, observed, sample), true


@pytest.mark.slow
@pytest.mark.parametrize(("between", "most"), [(0.03, 0.88), (0.0, 1.02)])
def test_regional_effects_help_where_they_exist_and_regional_intervals_hold(between, most):
    errors, held, variances = np.zeros(2), [], []
    for seed in range(5):
        tables, true = regional(seed, between)
        nested, flat = fit(tables, **OPTIONS), fit(tables, geographic_effects=False, **OPTIONS)
        errors += [((wide(result) - true) ** 2).sum() for result in (nested, flat)]
        larger = nested.tables["larger_areas"].sort_values(["area", "category"])
        truth = true.reshape(12, 8, 4).sum(axis=1).ravel()
        held.append((larger["lower"] <= truth) & (truth <= larger["upper"]))
        variances.append(parameter(nested, "variance[region]"))
    assert np.sqrt(errors[0] / errors[1]) < most
    assert 0.9 < np.mean(held) < 0.99
    assert np.mean(variances) == pytest.approx(between, abs=0.008)


@pytest.mark.parametrize("target", ["finite", "superpopulation"])
@pytest.mark.parametrize("totals", ["none", "exact", "regional", "weighed", "met"])
def test_joint_errors_agree_with_the_cells_and_with_the_margins(totals, target):
    tables, true = regional(0, 0.02)
    if totals == "none":
        del tables["category_totals"]
    elif totals == "regional":
        cells = pd.MultiIndex.from_product(
            [GEOGRAPHY["region"].unique(), CATEGORIES], names=["region", "category"]
        )
        tables["category_totals"] = cells.to_frame(index=False).assign(
            count=true.reshape(12, 8, 4).sum(axis=1).ravel()
        )
    elif totals != "exact":
        tables["category_totals"]["variance"] = 3000.0**2
    result = fit(tables, target=target, meet_estimated_totals=totals == "met", **OPTIONS)
    np.testing.assert_allclose(np.sqrt(result.joint_errors.variance()), result.estimates["rmse"], rtol=0.06)
    sums = result.tables["sums"]
    assert sums.query("category == 'Total'")["rmse"].max() < 0.1
    whole = sums.query("level == 'all' and category != 'Total'")["rmse"]
    if target == "finite":
        least, most = {"none": (3000, 50_000), "weighed": (1500, 2600), "met": (2500, 2700)}.get(
            totals, (0, 0.1)
        )
        assert whole.between(least, most).all()


def test_estimated_totals_by_region_do_better_weighed_than_met():
    tables, true = regional(1, 0.02)
    cells = pd.MultiIndex.from_product(
        [GEOGRAPHY["region"].unique(), CATEGORIES], names=["region", "category"]
    )
    sums = true.reshape(12, 8, 4).sum(axis=1).ravel()
    noisy = np.random.default_rng(0).normal(sums, 1500)
    tables["category_totals"] = cells.to_frame(index=False).assign(count=noisy, variance=1500.0**2)
    errors = []
    for met in False, True:
        result = fit(tables, meet_estimated_totals=met, margin_tolerance=0.2, **OPTIONS)
        larger = result.tables["larger_areas"].sort_values(["area", "category"])
        errors.append(((larger["estimate"] - sums) ** 2).mean())
        assert 0.5 < (larger["rmse"] ** 2).mean() / errors[-1] < 2
        assert 0.7 < (wide(result, "rmse") ** 2).mean() / ((wide(result) - true) ** 2).mean() < 1.4
    assert errors[0] < 0.7 * errors[1]


@pytest.mark.parametrize("variances", ["full", 0.02])
def test_empty_whole_and_unobserved_areas_do_not_upset_the_regional_effects(variances):
    case = draw(areas=24)
    case.true[0], case.observed[0], case.observed[1], case.observed[16:] = 0, 0, case.true[1], 0
    tables = inputs(case.proxy, case.true, case.observed)
    result = fit(tables, variances=variances, **OPTIONS | {"geography": GEOGRAPHY[:24]})
    assert result.converged
    np.testing.assert_allclose(wide(result)[:2], case.true[:2])
    assert np.isfinite(result.tables["larger_areas"]["rmse"]).all()


def test_the_sums_of_direct_spree_carry_its_bias():
    case = draw(areas=96)
    result = fit(case.tables, "direct-spree", **OPTIONS)
    larger = result.tables["larger_areas"].sort_values(["area", "category"])
    errors = larger["estimate"] - case.true.reshape(12, 8, 4).sum(axis=1).ravel()
    assert (larger["rmse"] ** 2).sum() / (errors**2).sum() == pytest.approx(1, abs=0.4)
