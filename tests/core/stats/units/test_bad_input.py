"""Awkward input, for every estimator on unit records."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.surveys import INPUTS, MODELS, by_area, fit, refusal, survey, warned

everyone = pytest.mark.parametrize("estimator", INPUTS)


@everyone
def test_the_order_of_rows_and_columns_changes_nothing(estimator):
    tables = survey()
    shuffled = {name: table.sample(frac=1, random_state=1).iloc[:, ::-1] for name, table in tables.items()}
    one = fit(estimator, tables, target=["income", "tenure"]).estimates
    pd.testing.assert_frame_equal(fit(estimator, shuffled, target=["tenure", "income"]).estimates, one)


@everyone
def test_several_targets_give_what_each_gives_alone(estimator):
    tables = survey()
    both = fit(estimator, tables, target=["income", "tenure"]).estimates
    for target in ("income", "tenure"):
        alone = fit(estimator, tables, target=target).estimates
        np.testing.assert_allclose(
            both.query("indicator == @target")[["estimate", "rmse"]], alone[["estimate", "rmse"]]
        )


@everyone
def test_shares_sum_to_one_and_counts_to_the_population(estimator):
    result = fit(estimator, survey(unsampled=0), target="tenure", statistic="total")
    found = result.estimates
    np.testing.assert_allclose(found.groupby("area")["share"].sum(), 1)
    np.testing.assert_allclose(found.groupby("area")["estimate"].sum(), result.margins[0].totals["total"])
    assert found["share_lower"].min() >= 0 and found["share_upper"].max() <= 1
    assert result.measure == "count"


@everyone
@settings(max_examples=3)
@given(st.integers(0, 1000), st.sampled_from([1e-9, 1e9]))
def test_the_targets_units_and_origin_carry_through(estimator, seed, factor):
    tables = survey(seed)
    plain = fit(estimator, tables).estimates
    tables["sample"]["income"] = factor * (tables["sample"]["income"] + 1e5)
    found = fit(estimator, tables).estimates
    np.testing.assert_allclose(found["estimate"] / factor - 1e5, plain["estimate"], rtol=1e-6)
    np.testing.assert_allclose(found["rmse"] / factor, plain["rmse"], rtol=1e-5)


def with_empty_area(tables):
    constraints = tables["constraints"].query("area == 'A01'").assign(area="A00", count=0)
    return tables | {
        "constraints": pd.concat([tables["constraints"], constraints]),
        "means": pd.concat([tables["means"], pd.DataFrame({"area": ["A00"], "total": [0]})]),
    }


@everyone
def test_an_area_of_nobody_has_a_total_of_zero_and_no_mean(estimator):
    tables = survey(unsampled=0)
    means = fit(estimator, with_empty_area(tables))
    pd.testing.assert_frame_equal(means.estimates, fit(estimator, tables).estimates)
    assert warned(means, "leave out 1 area: A00")
    totals = by_area(fit(estimator, with_empty_area(tables), statistic="total"))
    assert totals.loc["A00", ["estimate", "rmse", "lower", "upper"]].tolist() == [0, 0, 0, 0]
    np.testing.assert_allclose(
        totals["estimate"][1:], means.estimates["estimate"] * means.estimates["population"]
    )


@everyone
def test_a_sample_larger_than_its_area_is_refused(estimator):
    tables = with_empty_area(survey())
    tables["sample"].loc[0, "area"] = "A00"
    assert "A00 (1 of 0)" in refusal(fit, estimator, tables)


@everyone
def test_a_sampled_area_that_the_population_lacks_is_named_with_the_nearest_label(estimator):
    tables = survey()
    tables["sample"].loc[5, "area"] = "A012"
    message = refusal(fit, estimator, tables)
    assert "A012 (row 5)" in message and "nearest" in message


@everyone
def test_missing_target_values_are_refused_or_dropped_aloud(estimator):
    tables = survey()
    complete = fit(estimator, tables | {"sample": tables["sample"].drop(index=[2, 9])})
    tables["sample"].loc[[2, 9], "income"] = np.nan
    assert "empty in 2 rows: 2, 9" in refusal(fit, estimator, tables)
    dropped = fit(estimator, tables, missing="drop")
    # The dropped rows stay in the design, where they change the factor n/(n − 1).
    pd.testing.assert_frame_equal(dropped.estimates, complete.estimates, rtol=0.01)
    assert warned(dropped, "Left out 2 rows")


@everyone
def test_all_problems_come_at_once(estimator):
    tables = survey()
    tables["sample"].loc[5, "area"] = "B7"
    message = refusal(fit, estimator, tables, target="incme")
    assert "B7" in message and 'Did you mean "income"' in message


@everyone
def test_an_area_with_one_unit_gets_an_honest_error(estimator):
    tables = survey(unsampled=0)
    whole, sample = by_area(fit(estimator, tables)).loc["A04"], tables["sample"]
    tables["sample"] = sample[(sample["area"] != "A04") | ~sample["area"].duplicated()]
    assert by_area(fit(estimator, tables)).loc["A04", "rmse"] > whole["rmse"]


@pytest.mark.parametrize("estimator", MODELS)
def test_an_unsampled_area_gets_an_estimate_with_a_wider_interval(estimator):
    found = fit(estimator, survey()).estimates
    assert found.query("not sampled")["rmse"].item() > found.query("sampled")["rmse"].median()


@pytest.mark.parametrize("estimator", MODELS)
def test_a_target_that_never_varies_is_refused(estimator):
    tables = survey()
    tables["sample"]["income"] = 0
    assert "same value" in refusal(fit, estimator, tables)


@pytest.mark.parametrize("estimator", ["microsimulation", "composite"])
def test_an_absent_constraint_row_is_a_count_of_zero(estimator):
    tables = survey()
    constraints = tables["constraints"]
    constraints.loc[:1, "count"] = [0, constraints["count"][:2].sum()]
    absent = fit(estimator, tables | {"constraints": constraints.drop(index=0)})
    pd.testing.assert_frame_equal(absent.estimates, fit(estimator, tables).estimates)


def test_a_category_that_the_constraints_lack_is_named():
    tables = survey()
    tables["sample"].loc[3, "age"] = "65 +"
    assert "65 + (row 3)" in refusal(fit, "composite", tables)
