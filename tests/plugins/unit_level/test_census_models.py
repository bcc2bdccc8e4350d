"""What `ebp` and `unit-logistic` do with the inputs that an office has."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import arealis
from arealis_unit_level.checks import CensusCovariates, UnitResiduals
from arealis_unit_level.example import COVARIATES, census_example, households, with_targets
from tests.surveys import parameters, refusal, warned

QUICK = {"covariates": COVARIATES, "draws": 50}
POVERTY = QUICK | {
    "target": "income",
    "poverty_line": 300,
    "transformation": "log",
    "indicators": "head_count",
}


@pytest.fixture
def tables():
    return dict(census_example(np.random.default_rng(4)))


def ebp(tables, **options):
    return arealis.estimate("ebp", **tables, **POVERTY | options)


def logistic(tables, **options):
    return arealis.estimate("unit-logistic", **tables, **QUICK | {"target": "renting"} | options)


def test_patterns_with_counts_give_the_figures_of_their_records(tables):
    patterns = tables["census"].value_counts().reset_index()
    options = {"indicators": ["mean", "gini"], "household_size": "people"}
    records, counted = (
        ebp(tables | {"census": census}, **options) for census in (tables["census"], patterns)
    )
    pd.testing.assert_frame_equal(records.estimates, counted.estimates, rtol=1e-6)


def test_household_sizes_weight_the_means_as_if_each_person_had_a_row(tables):
    weighted = ebp(tables, household_size="people", area_means=False).estimates
    people = ebp(tables | {"census": tables["census"].rename(columns={"people": "count"})}, area_means=False)
    np.testing.assert_allclose(
        weighted[["estimate", "population"]], people.estimates[["estimate", "population"]]
    )
    sample = tables["sample"].query("area == 'A01'")
    assert weighted["direct"][0] == pytest.approx(
        np.average(sample["income"] < 300, weights=sample["people"])
    )


def test_an_area_that_is_wholly_sampled_and_linked_has_its_true_figures():
    rng = np.random.default_rng(1)
    units = with_targets(households(np.full(12, 30), rng), rng.normal(0, 0.2, 12).repeat(30), rng)
    units["id"] = np.arange(len(units))
    given = {"sample": units[(units["id"] % 3 == 0) | (units["area"] == "A01")], "census": units}
    found = ebp(given, sampled_units="linked", indicators=["head_count", "median"]).estimates.head(2)
    income = units["income"][:30]
    np.testing.assert_allclose(found["estimate"], [(income < 300).mean(), income.median()])
    assert found["rmse"].max() < 1e-9
    given["sample"] = given["sample"].assign(id=lambda sample: sample["id"].replace(3, 9999))
    assert '"9999"' in refusal(ebp, given, sampled_units="linked")


def test_effects_of_areas_and_subareas_agree_with_statsmodels():
    rng = np.random.default_rng(5)
    census = households(np.full(15, 120), rng).assign(village=np.tile(np.arange(6).repeat(20), 15))
    effects = rng.normal(0, 0.25, 15).repeat(120) + rng.normal(0, 0.2, 90).repeat(20)
    sample = with_targets(census, effects, rng).query("village < 4").iloc[::3]
    ours = parameters(ebp({"sample": sample, "census": census}, subarea="village", area_means=False))
    theirs = smf.mixedlm(
        "np.log(income) ~ rooms + education + earners",
        sample,
        groups="area",
        re_formula="1",
        vc_formula={"village": "0 + C(village)"},
    ).fit(method="powell")
    assert ours["beta[rooms]"] == pytest.approx(theirs.fe_params["rooms"], rel=5e-3)
    assert ours["area_variance"] == pytest.approx(theirs.cov_re.iloc[0, 0], rel=0.02)
    assert ours["subarea_variance"] == pytest.approx(theirs.vcomp[0], rel=0.02)
    lost = {"sample": sample, "census": census.query("not (area == 'A02' and village == 1)")}
    assert 'values of "village"' in refusal(ebp, lost, subarea="village")


def test_a_larger_areas_gini_includes_the_differences_between_its_areas(tables):
    rich = tables["sample"]["area"] > "A12"
    tables["sample"]["income"] *= np.where(rich, 5, 1)
    areas = tables["census"][["area"]].drop_duplicates()
    result = ebp(
        tables, indicators=["gini", "mean"], geography=areas.assign(region=np.resize(["a", "b"], 25))
    )
    cells, larger = (
        result.estimates.set_index("indicator"),
        result.tables["larger_areas"].set_index("indicator"),
    )
    assert larger.loc["gini", "lower"].min() > cells.loc["gini", "upper"].max()
    means = cells.loc["mean"].iloc[::2]
    assert larger.loc["mean", "estimate"].iloc[0] == pytest.approx(
        np.average(means["estimate"], weights=means["population"])
    )
    assert dict(cells["measure"].head(2)) == {"gini": "other", "mean": "mean"}


def test_a_spread_that_varies_with_the_covariates_does_not_bias_the_head_count():
    rng = np.random.default_rng(1)
    units = households(np.full(20, 200), rng)
    errors = rng.standard_normal(len(units)) * np.where(units["rooms"] > 3, 0.7, 0.1)
    units["income"] = np.exp(5 + 0.3 * units["rooms"] + errors)
    result = ebp({"sample": units, "census": units})
    assert result.estimates["estimate"].mean() == pytest.approx((units["income"] < 300).mean(), abs=1e-4)
    plain = ebp({"sample": units, "census": units}, residuals="normal")
    assert abs(plain.estimates["estimate"].mean() - (units["income"] < 300).mean()) > 0.02


def test_a_relative_line_is_a_share_of_the_weighted_median(tables):
    tables["sample"]["weight"] = 3.0
    result = ebp(tables, poverty_line=None, relative_line=0.5)
    assert parameters(result)["poverty_line"] == pytest.approx(0.5 * tables["sample"]["income"].median())


def test_a_plugin_can_add_either_kind_of_indicator(tables, plug):
    class Richer(arealis.Indicator):
        name, measure = "not_poor", arealis.Measure.PROPORTION

        def contribution(self, income, line):
            return income >= line

    class Spread(arealis.Indicator):
        name = "spread"

        def compute(self, incomes):
            return incomes.quantile(0.75) - incomes.quantile(0.25)

    assert 'no indicator "spread"' in refusal(ebp, tables, indicators="spread")
    plug("more", arealis_indicators=lambda: [Richer(), Spread()])
    cells = ebp(tables, indicators=["head_count", "not_poor", "spread", "q25", "q75"]).estimates
    found = cells.pivot(index="area", columns="indicator", values="estimate")
    np.testing.assert_allclose(found["not_poor"], 1 - found["head_count"])
    np.testing.assert_allclose(found["spread"], found["q75"] - found["q25"])


def test_a_ratio_without_a_denominator_is_left_out_aloud(tables):
    tables["sample"]["income"] -= 400
    result = ebp(tables, transformation="none", indicators=["mean", "quintile_share"])
    assert set(result.estimates["indicator"]) == {"mean"} and warned(result, '"quintile_share" is left out')
    assert warned(ebp(tables), "was added before the transformation")
    assert "still not positive" in refusal(ebp, tables, shift=1)


@pytest.mark.parametrize(
    ("input", "column", "value", "words"),
    [
        (
            "census",
            "education",
            "doctorate",
            'no sampled unit has, so the model cannot predict them: "doctorate"',
        ),
        ("census", "rooms", np.nan, '"rooms" is empty in 1 row'),
        ("census", "rooms", "many", '"many" (row'),
        ("sample", "income", np.nan, 'missing = "drop"'),
    ],
)
def test_a_bad_cell_is_named(tables, input, column, value, words):
    tables[input][column] = tables[input][column].astype(object).mask(tables[input].index == 7, value)
    assert words in refusal(ebp, tables)


def test_a_sampled_area_that_the_census_lacks_is_named_and_gets_no_estimate(tables):
    result = ebp(tables | {"census": tables["census"].query("area != 'A03'")})
    assert warned(result, "not in the census: A03") and "A03" not in set(result.estimates["area"])


@pytest.mark.slow
def test_a_yes_may_be_a_word_and_other_targets_are_refused(tables):
    plain = logistic(tables)
    tables["sample"]["tenure"] = np.where(tables["sample"]["renting"] == 1, "rents", "owns")
    worded = logistic(tables, target="tenure", event="rents", mse={"method": "bootstrap", "replicates": 20})
    np.testing.assert_allclose(worded.estimates["estimate"], plain.estimates["estimate"], rtol=1e-6)
    assert (worded.estimates["rmse"] / plain.estimates["rmse"]).median() == pytest.approx(1, abs=0.3)
    assert 'event = "yes"' in refusal(logistic, tables, target="tenure")
    assert "unit-logistic" in refusal(ebp, tables, target="renting")


def test_a_category_with_one_answer_is_announced_and_keeps_narrow_intervals(tables):
    tables["sample"].loc[tables["sample"]["education"] == "degree", "renting"] = 0.0
    result = logistic(tables)
    assert warned(result, "education[degree]") and result.converged
    assert result.estimates["rmse"].max() < 0.12


def finding(check, tables, **options):
    method = arealis.Method.resolve(arealis.Procedure(estimator="ebp", options=POVERTY | options))
    fit = method.fit(method.prepare(tables), arealis.Context())
    return check.assess(arealis.Evidence("step", fit, arealis.Geography()), check.options())


def test_a_covariate_that_the_census_measures_differently_is_named(tables):
    assert finding(CensusCovariates(), tables).status == "pass"
    tables["census"]["rooms"] += 0.5
    found = finding(CensusCovariates(), tables)
    assert found.status == "warn" and found.cells["term"].tolist() == ["rooms"]


def test_skewed_residuals_are_noticed_where_they_are_taken_as_normal(tables):
    assert finding(UnitResiduals(), tables, residuals="normal").status == "pass"
    tables["sample"]["income"] **= 3
    found = finding(UnitResiduals(), tables, residuals="normal", transformation="none", poverty_line=300**3)
    assert found.status == "warn" and '"empirical"' in found.message and "the model gives" in found.message


def test_refitting_to_the_same_sample_changes_nothing(tables):
    for name, options in (("ebp", POVERTY), ("unit-logistic", QUICK | {"target": "renting"})):
        method = arealis.Method.resolve(arealis.Procedure(estimator=name, options=options))
        fit = method.fit(method.prepare(tables), arealis.Context(want_mse=False))
        again = method.estimator.refit(fit, fit.tables).estimates
        np.testing.assert_allclose(again["estimate"], fit.result.estimates["estimate"])
