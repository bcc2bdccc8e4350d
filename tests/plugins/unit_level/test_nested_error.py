import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize

from tests.surveys import fit, parameters, refusal, survey, warned


def test_reml_agrees_with_statsmodels_for_numeric_categorical_and_area_covariates():
    tables = survey(areas=20)
    tables["means"]["coast"] = np.resize(["yes", "no", "no"], 20)
    result = fit(
        "nested-error", tables, covariates=["floor_area", "age", "coast"], constraints=tables["constraints"]
    )
    sample = tables["sample"].merge(tables["means"][["area", "coast"]])
    theirs = smf.mixedlm("income ~ floor_area + age + coast", sample, groups="area").fit(method="powell")
    ours = parameters(result)
    for term, value in theirs.fe_params.items():
        assert ours[f"beta[{term.replace('T.', '').lower()}]"] == pytest.approx(value, rel=1e-3)
    assert ours["area_variance"] == pytest.approx(theirs.cov_re.iloc[0, 0], rel=5e-3)
    assert ours["unit_variance"] == pytest.approx(theirs.scale, rel=1e-3)


def test_estimate_and_mse_with_unequal_errors_are_those_of_the_dense_formulas():
    tables = survey(unsampled=0)
    sample, means = tables["sample"], tables["means"]
    result = fit("nested-error", tables, error_scale="floor_area")
    y, k, size = sample["income"].to_numpy(), sample["floor_area"].to_numpy(), means["total"].to_numpy()
    x = np.column_stack([np.ones(len(y)), k])
    z = (sample["area"].to_numpy()[:, None] == means["area"].to_numpy()) * 1.0
    parts = [z @ z.T, np.diag(k)]

    def inverse(theta):
        return np.linalg.inv(theta[0] * parts[0] + theta[1] * parts[1])

    def deviance(logs):
        v = inverse(np.exp(logs))
        residual = y - x @ np.linalg.solve(x.T @ v @ x, x.T @ v @ y)
        return residual @ v @ residual - np.linalg.slogdet(v)[1] + np.linalg.slogdet(x.T @ v @ x)[1]

    theta = parameters(result)[["area_variance", "unit_variance"]].to_numpy()
    best = optimize.minimize(deviance, [7, 5], method="Nelder-Mead", options={"xatol": 1e-6})
    np.testing.assert_allclose(theta, np.exp(best.x), rtol=1e-4)

    v, unseen = inverse(theta), 1 - z.sum(axis=0) / size
    covariance, gain = np.linalg.inv(x.T @ v @ x), theta[0] * z.T @ v
    beta = covariance @ x.T @ v @ y
    rest = np.column_stack([np.ones(len(means)), means["floor_area"]]) - z.T @ x / size[:, None]
    estimate = z.T @ y / size + rest @ beta + unseen * (gain @ (y - x @ beta))
    np.testing.assert_allclose(result.estimates["estimate"], estimate)

    lever = rest - unseen[:, None] * gain @ x
    g1, g2 = theta[0] * (1 - np.diag(gain @ z)), np.diag(lever @ covariance @ lever.T)
    information = np.array([[np.trace(v @ a @ v @ b) / 2 for a in parts] for b in parts])
    slopes = np.array([z.T @ v - gain @ parts[0] @ v, -gain @ parts[1] @ v])
    g3 = np.einsum(
        "idn,nm,jdm,ij->d", slopes, np.linalg.inv(v), slopes, np.linalg.inv(information), optimize=True
    )
    mse = unseen**2 * (g1 + 2 * g3) + g2 + theta[1] * rest[:, 1] / size
    np.testing.assert_allclose(result.estimates["rmse"] ** 2, mse)


def test_a_covariates_units_and_origin_change_nothing():
    tables = survey()
    plain = fit("nested-error", tables).estimates
    for table in (tables["sample"], tables["means"]):
        table["floor_area"] = 1e6 * (table["floor_area"] + 1e5)
    pd.testing.assert_frame_equal(fit("nested-error", tables).estimates, plain, rtol=1e-6)


def test_collinear_covariates_are_named():
    tables = survey()
    for table in (tables["sample"], tables["means"]):
        table["square_feet"] = 10.76 * table["floor_area"]
    for estimator in ("nested-error", "composite"):
        message = refusal(
            fit, estimator, tables, means=tables["means"], covariates=["floor_area", "square_feet"]
        )
        assert '"square_feet" is collinear with floor_area' in message


def test_a_covariate_without_population_means_is_refused():
    assert "population means are not known" in refusal(fit, "nested-error", survey(), covariates="age")


def test_totals_given_for_means_are_noticed():
    tables = survey()
    tables["means"]["floor_area"] *= tables["means"]["total"]
    assert warned(fit("nested-error", tables), "means, not totals")


def test_one_unit_in_every_area_is_refused():
    tables = survey()
    tables["sample"] = tables["sample"].drop_duplicates("area")
    assert "variance within areas" in refusal(fit, "nested-error", tables)


def test_an_area_variance_of_zero_is_announced():
    tables = survey()
    sample = tables["sample"]
    sample["income"] -= sample.groupby("area")["income"].transform("mean")
    result = fit("nested-error", tables, covariates=[])
    assert warned(result, "estimated as 0")
    rmse = result.estimates.groupby("sampled")["rmse"]
    assert rmse.min()[False] > rmse.median()[True] > 0


def test_a_target_that_the_covariates_fit_exactly_gets_the_exact_means():
    tables = survey()
    tables["sample"]["income"] = 3 * tables["sample"]["floor_area"]
    found = fit("nested-error", tables).estimates
    np.testing.assert_allclose(found["estimate"], 3 * tables["means"]["floor_area"])
    assert found["rmse"].max() < 1e-4
