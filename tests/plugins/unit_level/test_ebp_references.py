"""`ebp` and `unit-logistic` against emdi, sae and lme4."""

import numpy as np
import pandas as pd
import pytest

import arealis
from tests.surveys import parameters

LINE = 10924.32
AS_PUBLISHED = {"area_means": False, "residuals": "normal"}


@pytest.fixture(scope="module")
def reference(cases):
    return cases.parent / "reference"


@pytest.fixture(scope="module")
def austria(reference):
    sample, census = (
        pd.read_csv(reference / "ebp-eusilc" / name) for name in ("sample.csv", "census.csv.gz")
    )

    def fit(**options):
        settings = {"covariates": list(census.columns[2:]), "poverty_line": LINE, **AS_PUBLISHED, **options}
        return arealis.estimate("ebp", sample=sample, census=census, target="income", **settings)

    return fit


def emdi_parameters(reference, name):
    table = pd.read_csv(reference / "ebp-eusilc" / "parameters.csv")
    return table[table["transformation"] == name].set_index("parameter")["value"]


@pytest.mark.slow
@pytest.mark.parametrize("transformation", ["log", "box-cox"])
def test_every_indicator_and_its_error_agree_with_emdi(reference, austria, transformation):
    result = austria(transformation=transformation)
    expected = pd.read_csv(reference / "ebp-eusilc" / f"expected_{transformation.replace('-', '_')}.csv")
    both = expected.merge(result.estimates, on=["area", "indicator"], suffixes=("_emdi", ""))
    assert len(both) == 940
    exact = both.dropna(subset="exact")
    np.testing.assert_allclose(exact["estimate"], exact["exact"], rtol=1e-4, atol=2e-5)
    simulated = both[both["exact"].isna()]
    # Both sides have Monte Carlo noise, which is small beside the estimate's own error.
    apart = (simulated["estimate"] - simulated["estimate_emdi"]) / simulated["rmse"]
    assert apart.abs().max() < 0.35 and apart.groupby(simulated["indicator"]).mean().abs().max() < 0.1
    if transformation == "box-cox":
        assert parameters(result)["power"] == pytest.approx(0.60469, abs=2e-4)
        mse = both.merge(pd.read_csv(reference / "ebp-eusilc" / "expected_box_cox_mse.csv"))
        # emdi's 30 bootstrap replicates give one area's MSE to 26%, so only means over areas are compared.
        sums = mse.assign(ours=mse["rmse"] ** 2).groupby("indicator")[["ours", "mse"]].sum()
        assert (sums["ours"] / sums["mse"]).between(0.75, 1.33).all(), (sums["ours"] / sums["mse"]).to_dict()


@pytest.mark.parametrize(
    ("name", "options", "tolerance"),
    [
        ("log", {"transformation": "log"}, 1e-6),
        ("log.shift", {"transformation": "log-shift"}, 1e-3),
        ("log, weighted", {"transformation": "log", "scale_weights": False}, 1e-5),
    ],
)
def test_the_parameters_agree_with_emdi(reference, austria, name, options, tolerance):
    ours, theirs = (
        parameters(austria(indicators="mean", draws=50, **options)),
        emdi_parameters(reference, name),
    )
    for term in ("eqsize", "cash", "rent", "tax_adj"):
        assert ours[f"beta[{term}]"] == pytest.approx(theirs[term], rel=tolerance)
    assert ours["beta[gender[male]]"] == pytest.approx(-theirs["genderfemale"], rel=10 * tolerance)
    if "lambda" in theirs:
        assert ours["shift"] == pytest.approx(theirs["lambda"], rel=tolerance)
        assert ours["area_variance"] == pytest.approx(theirs["area_variance"], rel=10 * tolerance)


def test_a_census_of_patterns_without_the_sample_agrees_with_sae(reference):
    folder = reference / "ebp-incomedata"
    census, expected = pd.read_csv(folder / "unsampled_counts.csv"), pd.read_csv(folder / "expected.csv")
    result = arealis.estimate(
        "ebp",
        sample=pd.read_csv(folder / "sample.csv.gz"),
        census=census,
        target="income",
        covariates=list(census.columns[1:-1]),
        indicators=["mean", "head_count", "poverty_gap"],
        poverty_line=6477.484,
        transformation="log",
        shift=3600,
        sampled_units="added",
        use_weights=False,
        draws=50,
        **AS_PUBLISHED,
    )
    expected = expected.set_index(expected["area"].astype(str))
    for name, cells in result.estimates.groupby("indicator"):
        np.testing.assert_allclose(cells["estimate"], expected.loc[cells["area"], name], rtol=1e-4)
        np.testing.assert_allclose(cells["population"], expected.loc[cells["area"], "population"])
    assert any("47 areas are not in the census" in warning for warning in result.warnings)


def glmer_parameters(reference, data):
    table = pd.read_csv(reference / "logistic-unit-level" / "parameters.csv").query("nAGQ == 25")
    names = {"(Intercept)": "intercept", "loglik": "log_likelihood"}
    return table[table["data"] == data].replace({"parameter": names}).set_index("parameter")


def assert_parameters_agree(result, theirs):
    ours = result.parameters.replace({"parameter": {r"beta\[(.*)\]": r"\1"}}, regex=True).set_index(
        "parameter"
    )
    np.testing.assert_allclose(ours.loc[theirs.index, "value"], theirs["value"], atol=2e-4)
    coefficients = theirs["se"].dropna()
    np.testing.assert_allclose(ours.loc[coefficients.index, "se"], coefficients, rtol=0.06)


def test_the_logistic_fit_agrees_with_glmer_on_contraception(reference):
    women = pd.read_csv(reference / "logistic-unit-level" / "contraception.csv")
    options = {"covariates": ["age", "age2", "urban", "children"], "area_means": False, "draws": 50}
    result = arealis.estimate("unit-logistic", sample=women, census=women, target="use", **options)
    assert_parameters_agree(result, glmer_parameters(reference, "contraception"))


@pytest.mark.parametrize("target", ["missed", "low_score"])
def test_the_logistic_predictor_agrees_with_quadrature_on_glmers_fit(reference, target):
    folder = reference / "logistic-unit-level"
    result = arealis.estimate(
        "unit-logistic",
        sample=pd.read_csv(folder / "schools_sample.csv"),
        census=pd.read_csv(folder / "schools_population.csv"),
        target=target,
        covariates=["meals", "ell", "high", "middle"],
        area_means=False,
        sampled_units="linked",
    )
    assert_parameters_agree(result, glmer_parameters(reference, f"schools {target}"))
    expected = pd.read_csv(folder / "expected_schools.csv").query("nAGQ == 25 and target == @target")
    both = expected.merge(result.estimates, on="area")
    assert len(both) == 57
    np.testing.assert_allclose(both["estimate"], both["ebp"], atol=1e-4)
    assert (both["rmse"] ** 2).sum() > both["posterior_variance"].sum()
    assert both["truth"].between(both["lower"] - 1e-9, both["upper"] + 1e-9).mean() > 0.88
