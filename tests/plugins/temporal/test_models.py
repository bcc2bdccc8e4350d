"""The census update models against other software, known truth and invariants."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit
from scipy.stats import binom

import arealis
from tests.plugins.temporal.panels import MODELS, assert_same, drifting, grid, parameter, update, warned


def census_logits(tables):
    census = tables["census"].set_index("area")
    return logit((census["count"] + 0.5) / (census["total"] + 1))


@pytest.mark.parametrize("model", ["year-effects", "linear-trend"])
def test_the_papers_models_agree_with_lme4(cases, model):
    def read(name):
        return pd.read_csv(cases / "finland-commuters" / f"{name}.csv", dtype={"area": str})

    result = update({"census": read("census"), "survey": read("survey")}, model=model)
    expected = read(f"expected/{model.replace('-', '_')}")
    np.testing.assert_allclose(result.estimates["estimate"], expected["estimate"], atol=0.001)


@pytest.mark.parametrize(
    ("model", "slope", "formula", "names"),
    [
        ("single-period", "model", "C(t) + C(t):c", {"gamma[2023]": "C(t)[2]:c"}),
        ("year-effects", "model", "C(t) + c", {"gamma": "c", "alpha[2022]": "C(t)[1]"}),
        ("year-effects", "by-period", "C(t) + C(t):c", {"gamma[2021]": "C(t)[0]:c"}),
        ("linear-trend", "model", "I(t ** 0) + t + c", {"trend": "t"}),
        ("linear-trend", "linear", "I(t ** 0) + t * c", {"gamma_trend": "t:c"}),
        ("random-walk", "model", "C(t) + c + c:t", {"gamma_trend": "c:t"}),
        ("random-walk", "common", "C(t) + c", {"gamma": "c"}),
        ("ar1", "model", "C(t) + c + c:t", {"gamma": "c"}),
    ],
)
def test_with_variances_of_zero_the_fit_is_a_logistic_regression(model, slope, formula, names):
    tables, _ = drifting()
    survey = tables["survey"].assign(
        c=lambda frame: frame["area"].map(census_logits(tables)),
        t=lambda frame: frame["period"].astype(int) - 2021,
    )
    # Rounded expected counts vary far less than a sample would.
    survey["count"] = (survey["total"] * expit(0.1 * survey["t"] + 0.9 * survey["c"])).round()
    survey["others"] = survey["total"] - survey["count"]
    glm = sm.GLM.from_formula(f"count + others ~ 0 + {formula}", survey, family=sm.families.Binomial()).fit()

    result = update(tables, survey=survey, model=model, census_slope=slope)

    assert (result.parameters.query("parameter.str.contains('variance')")["value"] == 0).all()
    np.testing.assert_allclose(result.estimates["estimate"], glm.fittedvalues, rtol=1e-6)
    assert result.tables["model_comparison"]["log_likelihood"].item() == pytest.approx(glm.llf)
    for ours, theirs in names.items():
        assert parameter(result, ours) == pytest.approx(glm.params[theirs], abs=1e-6)
        assert parameter(result, ours, "se") == pytest.approx(glm.bse[theirs], rel=1e-4)


def test_the_likelihood_is_that_of_numerical_integration():
    tables, _ = drifting(periods=2, drift=0.4)
    survey = tables["survey"].query("period == '2022'")
    result = update(tables, survey=survey, population=None, model="auto")
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    effects = np.sqrt(parameter(result, "period_variance[2022]")) * nodes
    rates = expit(logit(grid(result.estimates, "synthetic")) + effects)
    exact = np.log(
        binom.pmf(grid(survey, "count"), grid(survey, "total"), rates) @ weights / weights.sum()
    ).sum()
    assert result.tables["model_comparison"]["log_likelihood"].item() == pytest.approx(exact, abs=0.05)


def test_single_period_fits_each_period_apart():
    tables, _ = drifting(drift=0.2)
    covariates = tables["census"][["area"]].assign(x=np.sin(np.arange(25)))
    together = update(tables, model="single-period", covariates=covariates).estimates
    last = tables["survey"].query("period == '2024'")
    alone = update(tables, survey=last, model="single-period", covariates=covariates).estimates
    np.testing.assert_allclose(together.query("period == '2024'")["estimate"], alone["estimate"], rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "settings", "truths"),
    [
        ("random-walk", {"drift": 0.15}, {"innovation_variance": 0.15**2, "gamma": 1}),
        ("ar1", {"drift": 0.25, "rho": 0.5}, {"innovation_variance": 0.25**2, "rho": 0.5}),
        ("linear-trend", {"drift": 0, "local_trend": 0.1, "national_noise": 0}, {"trend_variance": 0.1**2}),
    ],
)
def test_auto_finds_the_model_and_the_parameters_that_made_the_data(model, settings, truths):
    tables, _ = drifting(areas=200, periods=7, sample_size=60_000, area_size=1e6, **settings)
    result = update(tables, model="auto")
    comparison = result.tables["model_comparison"]
    assert list(comparison["model"]) == MODELS
    assert comparison.query("chosen")["model"].item() == model
    for name, true in truths.items():
        se = parameter(result, name, "se")
        assert abs(parameter(result, name) - true) < 3 * se < true / 2


def test_a_covariate_that_explains_the_drift_lowers_the_error():
    tables, truth = drifting(drift=0.2)
    noise = np.random.default_rng(1).normal(0, 0.03, len(truth))
    covariates = truth[["area", "period"]].assign(register=1e6 * (logit(truth["estimate"]) + noise))
    plain, helped = (
        np.linalg.norm(update(tables, covariates=given).estimates["estimate"] - truth["estimate"])
        for given in (None, covariates)
    )
    assert helped < 0.5 * plain


def test_the_synthetic_part_alone_has_the_variance_of_the_effects_that_it_ignores():
    tables, _ = drifting(areas=200, sample_size=60_000, drift=0.3)
    result = update(tables, population=None, model="single-period", synthetic=True)
    last = result.estimates.query("period == '2024'")
    np.testing.assert_allclose(last["estimate"], last["synthetic"])
    variance = (last["rmse"] / (last["estimate"] * (1 - last["estimate"]))) ** 2
    assert variance.median() == pytest.approx(parameter(result, "period_variance[2024]"), rel=0.02)


@pytest.mark.parametrize("model", MODELS)
def test_counting_the_non_cases_gives_the_complement(model):
    tables, _ = drifting(drift=0.15)
    flipped = {name: tables[name].eval("count = total - count") for name in ("census", "survey")}
    cases, others = update(tables, model=model).estimates, update(tables | flipped, model=model).estimates
    assert_same(
        cases, others.eval("estimate = 1 - estimate").assign(lower=1 - others.upper, upper=1 - others.lower)
    )


@given(
    st.integers(0, 10_000),
    st.sampled_from([3, 6, 20]),
    st.sampled_from([1, 2, 4]),
    st.sampled_from([30, 300, 10**6]),
    st.sampled_from([0.002, 0.5, 0.97]),
    st.sampled_from([0, 0.7]),
)
def test_any_survey_gives_converged_proportions_inside_their_intervals(
    seed, areas, periods, size, level, drift
):
    tables, _ = drifting(seed, areas=areas, periods=periods, sample_size=size, proportion=level, drift=drift)
    if tables["survey"]["area"].nunique() < 3:
        with pytest.raises(arealis.InputError, match="at least 3"):
            update(tables)
        return
    result = update(tables, model="auto")
    assert result.converged
    assert result.estimates.eval("0 <= lower <= estimate <= upper <= 1 and rmse > 0").all()


@pytest.mark.parametrize("model", ["auto", *MODELS])
def test_a_single_period_gives_the_same_under_every_model(model):
    tables, _ = drifting(periods=3, drift=0.3)
    one = {"census": tables["census"], "survey": tables["survey"].query("period == '2023'")}
    result = update(one, model=model)
    assert_same(result.estimates, update(one, model="single-period").estimates)
    assert result.tables["changes"].empty


@pytest.mark.parametrize("everybody", [False, True])
def test_a_period_in_which_all_answers_agree_is_estimated_and_flagged(everybody):
    tables, _ = drifting()
    survey = tables["survey"]
    survey.loc[survey["period"] == "2022", "count"] = survey["total"] * everybody
    result = update(tables, model="auto")
    period = result.estimates.query("period == '2022'")
    assert result.converged
    assert warned(result, "everybody has, in 2022")
    np.testing.assert_allclose(period["estimate"], float(everybody), atol=0.002)
    assert (period["direct_rmse"] > 0).all()


def test_a_covariate_that_separates_the_counts_is_flagged():
    tables, _ = drifting()
    tables["survey"].loc[tables["survey"]["area"] == "A01", "count"] = 0
    result = update(tables, covariates=tables["census"][["area"]].assign(island=[1] + [0] * 24))
    assert result.converged
    assert warned(result, "separates")
    assert grid(result.estimates)[0].max() < 0.01


def test_a_bent_national_trend_is_flagged_and_widens_the_straight_lines_intervals():
    tables, truth = drifting(areas=80, periods=6, sample_size=40_000, drift=0, national_noise=0.3)
    result = update(tables, model="linear-trend")
    assert warned(result, "does not follow a straight line")
    assert truth["estimate"].between(result.estimates["lower"], result.estimates["upper"]).mean() > 0.9


def test_areas_that_wander_are_still_covered_by_straight_lines():
    tables, truth = drifting(areas=100, periods=8, sample_size=100_000, drift=0.15, national_noise=0)
    estimates = update(tables, model="linear-trend").estimates
    assert 0.92 < truth["estimate"].between(estimates["lower"], estimates["upper"]).mean() < 0.98


def test_a_fit_cut_short_says_so():
    result = update(drifting()[0], max_iterations=1)
    assert not result.converged
    assert warned(result, "did not converge")
