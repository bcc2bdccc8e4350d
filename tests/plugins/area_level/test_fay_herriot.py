import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import arealis
from arealis.numerics import BlockData, VarianceComponents, block_errors, fit_blocks
from arealis.stats.transformations import SCALES
from tests.surveys import parameters, refusal, warned


def areas(seed=0, number=30, spread=0.1):
    rng = np.random.default_rng(seed)
    x, variance = rng.normal(size=number), rng.uniform(0.002, 0.02, number)
    estimate = 2 + 0.3 * x + rng.normal(0, np.sqrt(spread**2 + variance))
    return pd.DataFrame(
        {"area": [f"{n:03}" for n in range(number)], "estimate": estimate, "variance": variance, "x": x}
    )


def fay_herriot(direct, **options):
    return arealis.estimate("fay-herriot", direct=direct, **{"covariates": ["x"]} | options)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_it_agrees_with_the_general_mixed_model_unsampled_areas_included(seed):
    direct = areas(seed, spread=0.3)
    direct.loc[[3, 7], ["estimate", "variance"]] = np.nan
    y, weight = direct[["estimate"]].fillna(0).to_numpy(), (1 / direct[["variance"]]).fillna(0).to_numpy()
    x = np.column_stack([np.ones(30), direct["x"]])
    theirs = fit_blocks(
        BlockData(y, weight, x[:, None, :]), VarianceComponents({"area_variance": np.ones((1, 1))})
    )
    ours = fay_herriot(direct).estimates
    np.testing.assert_allclose(ours["estimate"], theirs.prediction[:, 0], rtol=1e-5)
    np.testing.assert_allclose(ours["rmse"] ** 2, block_errors(theirs).mse[:, 0], rtol=1e-4)


def test_300_equal_variances_give_the_closed_form():
    direct = areas(number=300).assign(variance=0.01)
    result = fay_herriot(direct, covariates=[])
    total = direct["estimate"].var()
    assert parameters(result)["area_variance"] == pytest.approx(total - 0.01)
    expected = direct["estimate"] - 0.01 / total * (direct["estimate"] - direct["estimate"].mean())
    np.testing.assert_allclose(result.estimates["estimate"], expected)


@pytest.mark.parametrize("likelihood", ["auto", "li-lahiri", "yoshimori-lahiri"])
def test_an_adjusted_likelihood_lifts_a_variance_of_zero(likelihood):
    direct = areas(spread=0).assign(variance=0.05)
    squares = (
        (direct["estimate"] - np.polyval(np.polyfit(direct["x"], direct["estimate"], 1), direct["x"])) ** 2
    ).sum()

    def deviance(a):
        factor = np.arctan(30 * a / (a + 0.05)) ** (1 / 30) if likelihood == "yoshimori-lahiri" else a
        return 28 * np.log(a + 0.05) + squares / (a + 0.05) - 2 * np.log(factor)

    best = optimize.minimize_scalar(deviance, bounds=(1e-9, 1), options={"xatol": 1e-12}).x
    plain, result = (fay_herriot(direct, likelihood=name) for name in ("reml", likelihood))
    assert parameters(plain)["area_variance"] == 0 and warned(plain, "estimated as 0")
    assert parameters(result)["area_variance"] == pytest.approx(best, rel=1e-4)
    assert warned(result, "adjusted likelihood") == (likelihood == "auto")
    assert (result.estimates["rmse"] > 0).all()


@pytest.mark.parametrize("name", ["log", "arcsine"])
def test_the_way_back_is_the_expectation_and_variance_by_quadrature(name):
    back, law = {"log": np.exp, "arcsine": lambda angle: np.sin(angle) ** 2}[name], stats.norm(0.4, 0.2)
    mean = law.expect(back, lb=-3, ub=4)
    assert SCALES[name].mean(0.4, 0.04) == pytest.approx(mean)
    assert SCALES[name].variance(0.4, 0.04) == pytest.approx(
        law.expect(lambda t: (back(t) - mean) ** 2, lb=-3, ub=4)
    )


def test_the_log_scale_is_the_plain_model_on_logarithms():
    logs = areas()
    direct = logs.assign(
        estimate=np.exp(logs["estimate"]), variance=logs["variance"] * np.exp(2 * logs["estimate"])
    )
    plain, found = fay_herriot(logs).estimates, fay_herriot(direct, transformation="log").estimates
    np.testing.assert_allclose(found[["lower", "upper"]], np.exp(plain[["lower", "upper"]]))
    np.testing.assert_allclose(
        found["estimate"], np.exp(plain["estimate"] + plain["direct_weight"] * logs["variance"] / 2)
    )


@pytest.mark.parametrize("columns", [[], ["sample_size"]])
def test_proportions_of_0_and_1_stay_inside_on_the_arcsine_scale(columns):
    share = np.linspace(0, 1, 30)
    direct = (
        areas()
        .assign(estimate=share, variance=share * (1 - share) / 10, sample_size=10)
        .drop(columns=columns)
    )
    found = fay_herriot(direct, transformation="arcsine").estimates
    assert found["estimate"].between(0, 1, inclusive="neither").all()
    assert found["lower"].min() >= 0 and found["upper"].max() <= 1
    np.testing.assert_allclose(found["direct_weight"], found["direct_weight"][5])


def test_values_that_a_scale_cannot_take_are_named():
    direct = areas()
    direct.loc[4, "estimate"] = -1
    for name in ("log", "arcsine"):
        assert "-1 (row 4)" in refusal(fay_herriot, direct, transformation=name)


def test_figures_that_would_overflow_the_log_scale_are_refused():
    direct = areas()
    direct.loc[4, "estimate"] = 1e-40
    assert '"004" (row 4)' in refusal(fay_herriot, direct, transformation="log")
    direct.loc[4, "variance"] = 1e-80
    assert "would mean nothing" in refusal(fay_herriot, direct, transformation="log")


def test_a_direct_variance_of_zero_is_not_certainty():
    direct = areas()
    direct.loc[4, "variance"] = 0
    result = fay_herriot(direct)
    assert result.estimates["direct_weight"][4] == result.estimates["direct_weight"].min()
    assert warned(result, "variance is 0 in 1 area (004)")


def test_a_fully_enumerated_area_keeps_its_figure():
    direct = areas().assign(sample_size=20, population=1000)
    direct.loc[4, ["variance", "population"]] = 0, 20
    row = fay_herriot(direct).estimates.iloc[4]
    assert (row["estimate"], row["rmse"]) == pytest.approx((direct["estimate"][4], 0), abs=1e-4)


def test_covariates_may_come_apart_and_add_unsampled_areas():
    direct = areas()
    apart = fay_herriot(direct.drop(columns="x").iloc[2:], covariates=direct[["area", "x"]])
    direct.loc[:1, "estimate"] = np.nan
    pd.testing.assert_frame_equal(apart.estimates, fay_herriot(direct).estimates)
    assert apart.estimates["rmse"][:2].min() > apart.estimates["rmse"][2:].max()


def test_a_sampled_area_without_covariates_is_named():
    direct = areas()
    assert "000 (row 0)" in refusal(fay_herriot, direct, covariates=direct[["area", "x"]].iloc[1:])


def test_collinear_covariates_are_named():
    direct = areas()
    assert '"twice" is collinear with x' in refusal(
        fay_herriot, direct.assign(twice=2 * direct["x"]), covariates=["x", "twice"]
    )


def test_an_estimate_without_a_variance_is_named():
    direct = areas()
    direct.loc[4, "variance"] = np.nan
    assert '"004" (row 4)' in refusal(fay_herriot, direct)
