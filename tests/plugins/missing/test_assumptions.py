"""Estimated totals, and what the run says of the assumptions that no data can check."""

import numpy as np
import pytest
from scipy.special import expit

import arealis
from arealis_missing.sensitivity import ResponseCheck, ResponseOptions
from tests.plugins.missing.tables import XI, by_category, draw, fit, inputs, wide


def test_a_noisy_total_below_the_observed_count_is_weighed_against_the_register():
    case = draw(xi=XI + 2)
    true, seen = case.true.sum(axis=0), case.observed.sum(axis=0)
    given = true + (true[0] - seen[0] + 300) * np.array([-1, 1, 0, 0])
    tables = case.tables | {"category_totals": by_category(given).assign(variance=800.0**2)}
    result = fit(tables)
    assert (wide(result) >= case.observed).all()
    assert np.abs(wide(result).sum(axis=0) - true).max() < np.abs(given - true).max()
    whole = result.tables["sums"].query("level == 'all' and category != 'Total'").sort_values("category")
    assert (np.abs(whole["estimate"] - true) < 3 * whole["rmse"]).all()
    assert [margin.name for margin in result.margins] == ["area_totals"]
    assert any("do not add up to them" in warning for warning in result.warnings)
    for wrong, options in (800.0, {"meet_estimated_totals": True}), (10.0, {}):
        with pytest.raises(arealis.InputError, match="exceed `category_totals`"):
            fit(tables | {"category_totals": by_category(given).assign(variance=wrong**2)}, **options)


def test_totals_with_a_tiny_variance_are_as_good_as_exact():
    case = draw()
    nearly = fit(case.tables | {"category_totals": case.tables["category_totals"].assign(variance=1e-3)})
    for column in "estimate", "rmse":
        np.testing.assert_allclose(wide(nearly, column), wide(fit(case.tables), column), rtol=1e-3)


def test_the_sensitivity_table_gives_the_error_that_a_real_interaction_causes():
    case, rng = draw(areas=100, size=50_000), np.random.default_rng(1)
    logits = XI + rng.normal(0, 0.7, (100, 1)) + rng.normal(0, 0.05**0.5, (100, 4))
    result = fit(inputs(case.proxy, case.true, rng.binomial(case.true, expit(logits))))
    stated = (result.tables["sensitivity"]["rmse_with_interaction"] ** 2).sum()
    assert 0.5 < stated / ((wide(result) - case.true) ** 2).sum() < 2
    assert any("table `sensitivity`" in warning for warning in result.warnings)


def test_no_warning_where_the_interaction_is_allowed_for_or_does_not_matter():
    for result in fit(draw().tables, interaction_variance=0.05), fit(draw(fraction=0.02).tables):
        assert not any("table `sensitivity`" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("totals", "xi", "status"), [(True, XI, "pass"), (False, XI, "warn"), (False, XI + 6, "pass")]
)
def test_a_check_objects_when_much_is_missing_and_no_totals_are_given(totals, xi, status):
    tables = draw(areas=20, totals=totals, xi=xi).tables
    given = arealis.Fit(None, tables, arealis.Options(), arealis.Context(), fit(tables, tolerance=1e-3))
    evidence = arealis.Evidence("step", given, arealis.Geography())
    assert ResponseCheck().assess(evidence, ResponseOptions()).status == status
