"""Awkward and bad inputs, and what must hold for any input."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from arealis import InputError
from arealis_missing import structure
from arealis_missing.unit_sizes import fill_selection
from tests.plugins.missing.tables import by_category, draw, fit, inputs, long, parameter, wide

both = pytest.mark.parametrize("estimator", ["missing-gspree", "direct-spree"])


def refusal(tables, estimator="missing-gspree", **options):
    with pytest.raises(InputError) as caught:
        fit(tables, estimator, **options)
    return str(caught.value)


@given(
    cells=st.tuples(st.integers(1, 6), st.integers(2, 4)).flatmap(
        lambda shape: arrays(np.int64, (4, *shape), elements=st.sampled_from([0, 0, 1, 3, 20, 5000]))
    ),
    survey=st.booleans(),
    totals=st.booleans(),
)
def test_margins_hold_and_nothing_falls_below_what_was_observed(cells, survey, totals):
    proxy, observed, missing, unsampled = cells
    assume(observed.any() and proxy.any())
    true = observed + missing + unsampled * survey
    result = fit(
        inputs(proxy, true, observed, observed + missing if survey else None, totals), max_iterations=30
    )
    table, lower, upper = (wide(result, name) for name in ("estimate", "lower", "upper"))
    assert ((observed <= lower) & (lower <= table) & (table <= upper)).all()
    assert_allclose(table.sum(axis=1), true.sum(axis=1), rtol=1e-8)
    if totals:
        assert_allclose(table.sum(axis=0), true.sum(axis=0), rtol=1e-8)


@both
@pytest.mark.parametrize("totals", [True, False])
def test_with_nothing_missing_the_table_is_the_observed_one_without_error(estimator, totals):
    case = draw()
    result = fit(inputs(case.proxy, case.true, case.true, totals=totals), estimator)
    for column in "estimate", "lower", "upper":
        assert_allclose(wide(result, column), case.true, rtol=1e-12)
    assert_allclose(wide(result, "rmse"), 0, atol=1e-9)
    assert result.converged and not result.warnings
    assert "response_variance" not in set(result.parameters["parameter"])


def test_areas_with_nothing_observed_or_nothing_missing_work():
    case = draw()
    case.observed[0], case.observed[1] = 0, case.true[1]
    result = fit(inputs(case.proxy, case.true, case.observed))
    assert result.converged
    assert_array_equal(wide(result)[1], case.true[1])
    assert_array_equal(wide(result, "rmse")[1], 0)
    assert not wide(result, "sampled")[0].any()
    assert (np.abs(wide(result) - case.true)[0] < 3 * wide(result, "rmse")[0]).all()
    assert (wide(result, "share_rmse")[0] > wide(result, "share_rmse")[1:].max(axis=0)).all()


def test_categories_with_nothing_observed_or_nothing_missing_work():
    case = draw()
    case.observed[:, 0], case.observed[:, 3] = case.true[:, 0], 0
    result = fit(inputs(case.proxy, case.true, case.observed))
    assert result.converged
    assert_array_equal(wide(result)[:, 0], case.true[:, 0])
    assert_array_equal(wide(result, "rmse")[:, 0], 0)
    assert np.mean((np.abs(wide(result) - case.true) < 2 * wide(result, "rmse"))[:, 1:]) > 0.85


def test_direct_spree_lends_the_overall_shares_to_an_empty_area_and_says_so():
    case = draw()
    case.observed[0] = 0
    result = fit(inputs(case.proxy, case.true, case.observed, totals=False), "direct-spree")
    assert_allclose(wide(result, "share")[0], case.observed.sum(axis=0) / case.observed.sum())
    assert any("overall shares stand in: 000" in warning for warning in result.warnings)


@both
def test_an_unsampled_area_is_estimated_with_wider_intervals(estimator):
    tables = draw(size=20_000, fraction=0.2).tables
    left_out = tables | {name: tables[name].query("area != '007'") for name in ("observed", "sample_totals")}
    before, after = fit(tables, estimator), fit(left_out, estimator)
    assert wide(after, "sampled").sum() == 39 * 4 and np.isnan(wide(after, "direct")[7]).all()
    assert (
        (wide(after, "upper") - wide(after, "lower"))[7] > (wide(before, "upper") - wide(before, "lower"))[7]
    ).all()


@both
def test_an_area_of_population_0_leaves_the_others_unharmed(estimator):
    case = draw()
    case.true[-1] = case.observed[-1] = 0
    result = fit(inputs(case.proxy, case.true, case.observed), estimator)
    without = fit(inputs(case.proxy[:-1], case.true[:-1], case.observed[:-1]), estimator)
    for column in "estimate", "rmse":
        assert_array_equal(wide(result, column)[-1], 0)
        assert_allclose(wide(result, column)[:-1], wide(without, column), rtol=1e-3)


@both
def test_row_order_changes_nothing_and_an_absent_cell_is_0(estimator):
    case = draw(fraction=0.01)
    assert (case.observed == 0).any()
    shuffled = {name: frame.sample(frac=1, random_state=1) for name, frame in case.tables.items()}
    shuffled["observed"] = shuffled["observed"].query("count > 0")
    pd.testing.assert_frame_equal(fit(shuffled, estimator).estimates, fit(case.tables, estimator).estimates)


def test_an_absent_cell_takes_its_categorys_selection_factor():
    full = np.outer([1, 5, 0.1], [1, 2, 4])
    assert_allclose(fill_selection(full * [[1, 1, 1], [1, 1, 0], [0, 1, 1]]), [[0.5, 1, 2]] * 3)


@both
@pytest.mark.parametrize("factor", [1.005, 1.01])
def test_margins_that_nearly_agree_are_reconciled_with_a_warning(estimator, factor):
    case = draw()
    result = fit(case.tables | {"category_totals": by_category(factor * case.true.sum(axis=0))}, estimator)
    assert_allclose(wide(result).sum(axis=0), case.true.sum(axis=0))
    assert any("scaled to agree" in warning for warning in result.warnings)


@both
def test_counts_above_a_total_are_refused_with_every_area_and_category_named(estimator):
    case = draw()
    case.observed[[3, 17], 0] = case.true.sum()
    message = refusal(inputs(case.proxy, case.true, case.observed), estimator)
    assert "exceed `area_totals` in 2 areas: 003 (" in message and "017 (" in message
    assert "as scaled to the area totals, for a (" in message


def test_a_sample_must_lie_between_its_respondents_and_its_population():
    case = draw(fraction=0.2)
    case.sample[4], case.sample[9] = 0, 2 * case.true[9]
    message = refusal(inputs(case.proxy, case.true, case.observed, case.sample))
    assert (
        "exceed `sample_totals` in 1 area: 004" in message
        and "exceed `area_totals` in 1 area: 009" in message
    )


@both
def test_an_unknown_area_is_named_with_the_likely_cause(estimator):
    tables = draw(fraction=0.2).tables
    wrong = {name: tables[name].replace({"area": {"012": "12"}}) for name in ("observed", "sample_totals")}
    message = refusal(tables | wrong, estimator)
    assert message.count("not in the proxy: 12 (row") == 2 and "leading zeros" in message


@both
@pytest.mark.parametrize(
    ("proxy", "true", "words"),
    [
        ([[5, 0], [7, 0]], [[4, 1], [5, 2]], "category b"),
        ([[1, 0], [0, 1]], [[1, 4], [1, 4]], "cannot be met"),
        ([[1, 0], [1, 1]], [[4, 1], [4, 1]], "`zero_fill`"),
    ],
)
def test_unfilled_zeros_in_the_proxy_are_refused(estimator, proxy, true, words):
    assert words in refusal(inputs(proxy, true, np.ones((2, 2))), estimator, zero_fill=0)


def test_direct_spree_names_a_category_that_it_cannot_fill():
    assert "total for b" in refusal(
        inputs(np.ones((2, 2)), [[4, 1], [5, 2]], [[3, 0], [2, 0]]), "direct-spree"
    )


def test_impossible_unit_sizes_are_refused_by_row():
    observed = long([[4, 4], [4, 4]], units=[5, 2, 2, 2], sum_squares=[4, 10, 7, 17])
    message = refusal(inputs(np.ones((2, 2)), np.full((2, 2), 9), np.ones((2, 2))) | {"observed": observed})
    assert "`units` is above `count`, or 0 where `count` is not in 1 row: 5 (row" in message
    assert "count² in 2 rows: 7 (row" in message


def test_other_bad_inputs_and_options_are_refused(monkeypatch):
    case = draw()
    assert "Every count is 0" in refusal(case.tables | {"observed": long(0 * case.observed)})
    assert "differ in their categories" in refusal(case.tables, variances={"a": 0.1, "z": 0.1})
    monkeypatch.setattr(structure, "LARGEST_DESIGN", 2000)
    assert "9 coefficients" in refusal(case.tables, structure="full")


@both
def test_a_fit_that_stops_early_says_so(estimator):
    result = fit(draw().tables, estimator, max_iterations=2)
    assert not result.converged and parameter(result, "iterations") == 2
    assert any("did not converge" in warning for warning in result.warnings)
