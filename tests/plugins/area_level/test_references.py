"""The area-level models against other software's answers."""

import numpy as np
import pandas as pd
import pytest

import arealis
from arealis.stats import NestedEffects, NestedModel
from tests.surveys import parameters


@pytest.fixture
def read(cases):
    return lambda name: pd.read_csv(cases.parent / "reference" / f"{name}.csv")


def beside(result, expected):
    return result.estimates.merge(expected, on=list(result.keys), suffixes=("", "_peer"), validate="1:1")


def test_the_spatial_model_agrees_with_sae(read):
    method = arealis.Method.resolve(
        arealis.Procedure(
            estimator="fay-herriot", options={"covariates": ["surface", "workdays"], "spatial": "sar"}
        )
    )
    context = arealis.Context(neighbours=read("spatial-fh-grapes/neighbours"))
    result = method.fit(method.prepare({"direct": read("spatial-fh-grapes/direct")}), context).result
    both = beside(result, read("spatial-fh-grapes/expected_intercept"))
    np.testing.assert_allclose(both["estimate"], both["estimate_peer"], atol=1e-4)
    np.testing.assert_allclose(both["rmse"] ** 2, both["mse"], rtol=1e-5)
    assert parameters(result)["spatial_correlation"] == pytest.approx(0.582604, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "covariates"), [("milk", ["major"]), ("eusilc", ["cash", "self_empl"]), ("outliers", ["x"])]
)
def test_the_robust_model_agrees_with_saerobust(read, name, covariates):
    plain, corrected = (
        beside(
            arealis.estimate(
                "robust-fay-herriot",
                direct=read(f"robust-fh/{name}"),
                covariates=covariates,
                bias_correction=on,
            ),
            read(f"robust-fh/expected_{name}"),
        )
        for on in (False, True)
    )
    np.testing.assert_allclose(
        plain[["estimate", "synthetic"]], plain[["estimate_peer", "synthetic_peer"]], rtol=1e-6
    )
    np.testing.assert_allclose(plain["pseudo_linear_rmse"] ** 2, plain["pseudo_mse"], rtol=1e-6)
    np.testing.assert_allclose(corrected["estimate"], corrected["bias_corrected"], rtol=1e-6)
    np.testing.assert_allclose(
        corrected["pseudo_linear_rmse"] ** 2, corrected["pseudo_mse_bias_corrected"], rtol=1e-5
    )


@pytest.mark.parametrize("unit", [1, 1000])
def test_the_measurement_error_model_agrees_with_emdi_in_any_unit(read, unit):
    direct = read("measurement-error-fh/direct")
    direct[["estimate", "cash"]] *= unit
    direct[["variance", "cash_variance"]] *= unit**2
    result = arealis.estimate("measurement-error-fay-herriot", direct=direct, covariates=["cash"])
    both = beside(result, read("measurement-error-fh/expected"))
    np.testing.assert_allclose(both["estimate"] / unit, both["estimate_peer"], rtol=1e-9)
    np.testing.assert_allclose((both["rmse"] / unit) ** 2, both["jackknife_mse"], rtol=1e-8)


def multivariate(read, number, structure):
    tables = {name: read(f"multivariate-fh/{name}{number}") for name in ("direct", "covariances")}
    result = arealis.estimate(
        "multivariate-fay-herriot", **tables, covariates=["x1", "x2"], structure=structure
    )
    assert result.converged
    return beside(result, read(f"multivariate-fh/expected{number}"))


@pytest.mark.parametrize(
    ("number", "structure", "peer"),
    [(1, "diagonal", "DIAG"), (2, "ar1", "AR"), *((n, "unstructured", "UN") for n in (1, 2, 3))],
)
def test_the_multivariate_model_agrees_with_metafor_and_msae(read, number, structure, peer):
    both = multivariate(read, number, structure)
    np.testing.assert_allclose(both["estimate"], both[f"metafor_{peer}_estimate"], atol=2e-5)
    if structure == "unstructured":
        assert (both["rmse"] ** 2 / both["metafor_UN_g1_plus_g2"]).between(1, 1.15).all()
    else:
        np.testing.assert_allclose(both["rmse"] ** 2, both["mse"], rtol=0.005)


def test_msaes_third_model_is_met_with_its_own_covariance_which_is_no_autoregression(read):
    rho, own = 0.83406, [1, 0.19318, 0.33629, 1.2184]
    summed = [sum(rho ** (2 * k) * own[r - k] for k in range(r + 1)) for r in range(4)]
    lag = np.abs(np.subtract.outer(range(3), range(3)))
    theirs = np.where(lag > 0, rho**lag * np.take(summed, lag), np.diag(summed[1:]))
    direct = read("multivariate-fh/direct3").sort_values(["area", "indicator"])
    sampling = direct["variance"].to_numpy().reshape(50, 3, 1) * np.eye(3)
    sampling[:, *np.triu_indices(3, 1)] = read("multivariate-fh/covariances3").pivot(
        index="area", columns=["indicator", "other"], values="covariance"
    )
    x = direct[["x1", "x2"]].assign(one=1).to_numpy().reshape(50, 3, 1, 3) * np.eye(3)[:, :, None]
    weights = np.linalg.inv(np.maximum(sampling, sampling.mT))
    y = direct["estimate"].to_numpy().reshape(50, 3)
    fit = NestedModel(y, weights, x.reshape(50, 3, 9), theirs, NestedEffects.none(150)).at([], [])
    both = multivariate(read, 3, "heteroskedastic-ar1")
    np.testing.assert_allclose(fit.prediction.ravel(), both["estimate_peer"], atol=0.0051)
    assert ((both["estimate"] - both["estimate_peer"]).abs() < 0.35 * both["rmse"]).all()
