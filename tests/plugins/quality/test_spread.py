"""Variances that are too large, estimates that are too flat, and the variances that the checks use."""

import numpy as np
import pytest

import arealis
from tests.plugins.quality.toys import judged, result


def predicted(weight, *, between=1.0, stated=1.0, rmse=None, areas=400, synthetic=True):
    """True values of variance `between`, a survey of variance 1, and estimates that give it `weight`."""
    rng = np.random.default_rng(0)
    direct = rng.normal(0, np.sqrt(between + 1), areas)
    error = np.sqrt(weight**2 + (1 - weight) ** 2 * between) if rmse is None else rmse
    columns = {"synthetic": 0.0} if synthetic else {}
    return result(weight * direct, error, direct=direct, direct_rmse=np.sqrt(stated), **columns)


@pytest.mark.parametrize("synthetic", [True, False])
@pytest.mark.parametrize(("stated", "status"), [(1, "pass"), (10, "fail")])
def test_variances_that_are_too_large_are_found(stated, status, synthetic):
    assert (
        judged("variances", predicted(0.3, between=0.4, stated=stated, synthetic=synthetic)).status == status
    )


def test_an_estimate_that_leans_on_the_survey_has_small_residuals_by_right():
    assert judged("variances", predicted(0.9, between=9)).status == "pass"
    assert judged("variances", predicted(0.9, between=9, synthetic=False)) is None


@pytest.mark.parametrize(
    ("weight", "rmse", "status"), [(0.8, None, "pass"), (0.1, None, "warn"), (0.1, 0.1, "fail")]
)
def test_flat_estimates_warn_and_fail_if_their_errors_deny_it(weight, rmse, status):
    finding = judged("shrinkage", predicted(weight, between=4, rmse=rmse))
    assert finding.status == status
    if status != "pass":
        assert finding.cells["areas_sd"].item() == pytest.approx(2, rel=0.1)


def test_flat_estimates_of_areas_that_are_alike_pass():
    assert judged("shrinkage", predicted(0.01, between=0)).status == "pass"


@pytest.mark.parametrize("stated_at", ["direct", "model"])
def test_a_shares_variance_keeps_the_design_effect_of_the_fit(stated_at):
    rng = np.random.default_rng(0)
    model = rng.uniform(0.02, 0.3, 200)
    direct = rng.binomial(25, model) / 25
    share = direct if stated_at == "direct" else model
    errors = np.sqrt(4 * share * (1 - share) / 100)
    cells = result(model, 0.01, measure="proportion", direct=direct, direct_rmse=errors, sample_size=100.0)
    np.testing.assert_allclose(arealis.Comparison.of(cells).variance, model * (1 - model) / 25)


def test_each_indicator_is_held_to_the_range_of_its_own_measure():
    frame = result([1.2, 1.2, -3, -3], 0.0).estimates.assign(measure=["mean", "proportion", "total", "count"])
    finding = judged("range", arealis.Result(frame, ("area",), "mean"))
    assert finding.status == "fail" and set(finding.cells["area"]) == {"A1", "A3"}


def test_a_share_that_is_one_but_for_rounding_says_nothing_of_the_design_effect():
    direct = np.array([0.5, 0.8, 1 - 1e-16])
    errors = np.sqrt([0.025, 0.016, 0.004])
    cells = result([0.9] * 3, 0.01, measure="proportion", direct=direct, direct_rmse=errors, sample_size=10.0)
    np.testing.assert_allclose(arealis.Comparison.of(cells).variance, 0.009)
