"""The Rao-Yu model against other software, its definition and known truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arealis
from arealis_temporal.autoregression import Autoregression
from tests.plugins.temporal.panels import assert_same, continuous, grid, parameter, warned, without


def rao_yu(direct, **options):
    return arealis.estimate("rao-yu", direct=direct, **{"covariates": "x"} | options)


def test_estimates_agree_with_sae2(cases):
    folder = cases / "textbook-panel"
    result = rao_yu(pd.read_csv(folder / "panel.csv"), covariates=["x1", "x2"], period_effects=False)
    expected = pd.read_csv(folder / "expected" / "panel.csv", dtype={"area": str, "period": str})
    both = expected.merge(result.estimates, on=["area", "period"], how="left")
    np.testing.assert_allclose(both["estimate_y"], both["estimate_x"], atol=1e-6)


def test_one_period_is_the_fay_herriot_model_of_sae(cases):
    milk = pd.read_csv(cases / "textbook" / "milk.csv").assign(period=1)
    result = rao_yu(milk, covariates="region")
    expected = pd.read_csv(cases / "textbook" / "expected" / "milk.csv", dtype={"area": str}).sort_values(
        "area"
    )
    np.testing.assert_allclose(
        result.estimates[["estimate", "rmse"]], expected[["estimate", "rmse"]], rtol=1e-3
    )
    assert warned(result, "Fay-Herriot")


@given(st.floats(-0.9, 0.9), st.booleans())
def test_the_covariance_is_that_of_the_recursion_and_its_derivatives_are_its_slopes(rho, stationary):
    steps, at = np.array([0, 1, 2, 5]), np.array([0.3, 0.7, rho])
    series = Autoregression(steps, stationary=stationary)
    ages = steps[:, None] - np.arange(-300 if stationary else 1, 6)
    loadings = np.where(ages >= 0, rho ** np.abs(ages), 0)
    covariance, derivatives = series.matrices(at)
    np.testing.assert_allclose(covariance, 0.3 + 0.7 * loadings @ loadings.T)
    slopes = [(series.matrices(at + h)[0] - series.matrices(at - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(derivatives, slopes, atol=1e-6)


@pytest.mark.parametrize("rho", [-0.6, 0.6])
def test_parameters_and_errors_are_recovered_across_a_gap(rho):
    direct, truth = continuous(areas=600, periods=7, rho=rho)
    kept = direct["period"] != "2024"
    result = rao_yu(direct[kept])
    for name, true in {"rho": rho, "area_variance": 1, "innovation_variance": 1, "beta[x]": 2}.items():
        assert abs(parameter(result, name) - true) < 3 * parameter(result, name, "se") < 0.7
    true = grid(truth[kept])
    for table, right in [(result.estimates, true), (result.tables["changes"], np.diff(true))]:
        assert np.std((grid(table) - right) / grid(table, "rmse")) == pytest.approx(1, abs=0.05)


def test_empty_estimates_are_predicted_with_wider_intervals():
    direct, _ = continuous(periods=5, unsampled_areas=1)
    direct.loc[direct["period"] == "2025", "estimate"] = np.nan
    estimates = rao_yu(direct).estimates
    rmse = grid(estimates, "rmse")
    assert estimates["sampled"].tolist() == direct["estimate"].notna().tolist()
    assert rmse[~grid(estimates, "sampled")].min() > rmse[grid(estimates, "sampled")].max()
    np.testing.assert_allclose(grid(estimates)[-1], grid(estimates, "synthetic")[-1])


def test_an_absent_row_is_left_out_and_moves_no_other():
    direct, _ = continuous()
    result = rao_yu(direct.drop(5).sample(frac=1, random_state=0))
    emptied = rao_yu(direct.assign(estimate=direct["estimate"].drop(5)))
    assert_same(result.estimates, emptied.estimates.drop(5))
    assert len(result.tables["changes"]) == len(emptied.tables["changes"]) - 2
    assert warned(result, "1 cell")


def test_period_effects_absorb_any_national_movement():
    direct, _ = continuous()
    moves = np.tile([0, 50, -20, 7], 20)
    plain = rao_yu(direct, period_effects=True).estimates
    moved = rao_yu(direct.assign(estimate=direct["estimate"] + moves), period_effects=True).estimates
    np.testing.assert_allclose(moved["estimate"] - moves, plain["estimate"], atol=1e-5)


@pytest.mark.parametrize("unit", [1e-5, 1e7])
def test_units_change_nothing(unit):
    direct, _ = continuous()
    scaled = rao_yu(direct.assign(estimate=direct["estimate"] * unit, variance=direct["variance"] * unit**2))
    assert_same(scaled.estimates.select_dtypes(float) / unit, rao_yu(direct).estimates, rtol=1e-5)


def test_benchmarked_means_meet_the_national_figures():
    direct, truth = continuous()
    direct["population"] = np.repeat(np.arange(20), 4)
    figures = np.average(grid(truth), weights=np.arange(20), axis=0)
    result = rao_yu(direct, benchmark=pd.DataFrame({"period": range(2021, 2025), "estimate": figures}))
    np.testing.assert_allclose(np.average(grid(result.estimates), weights=np.arange(20), axis=0), figures)


def test_with_two_periods_rho_is_zero_aloud():
    assert warned(rao_yu(continuous(periods=2)[0]), "rho is taken as 0")


def test_estimates_on_the_regression_give_variances_of_zero_and_no_rho():
    result = rao_yu(continuous()[0].eval("estimate = 1 + x"))
    assert result.converged
    assert parameter(result, "area_variance") == parameter(result, "innovation_variance") == 0
    assert np.isnan(parameter(result, "rho"))


def test_rho_stops_at_its_limit_aloud():
    direct, _ = continuous(sampling_variance=0.01)
    direct["estimate"] = np.outer(np.arange(20) - 10, [1, -1, 1, -1]).ravel()
    result = rao_yu(direct, covariates=[])
    assert parameter(result, "rho") == -0.98
    assert warned(result, "limit")


FAULTS = {
    "0 or empty beside an estimate in rows 3, 4": lambda d: {
        "direct": d.assign(variance=d["variance"].drop(4) * (d.index[d.index != 4] != 3))
    },
    'no column for covariate "z"': lambda d: {"covariates": "z"},
    "is collinear": lambda d: {"direct": d.eval("z = 2 * x"), "covariates": ["x", "z"]},
    "estimates for 1 area": lambda d: {"direct": d.head(4)},
    "Only 2021 has estimates": lambda d: {
        "direct": d.assign(estimate=d["estimate"].where(d.period == "2021"))
    },
    'needs a column "population"': lambda d: {"benchmark": pd.DataFrame({"period": [2021], "estimate": 1})},
    r"2024 \(row 0\)": lambda d: {
        "direct": without(d, period="2024").assign(population=1),
        "benchmark": pd.DataFrame({"period": [2024], "estimate": 1}),
    },
}


@pytest.mark.parametrize("message", FAULTS)
def test_bad_input_is_refused_with_its_cause(message):
    direct, _ = continuous()
    with pytest.raises(arealis.InputError, match=message):
        rao_yu(**{"direct": direct} | FAULTS[message](direct))
