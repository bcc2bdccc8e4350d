import numpy as np
import pandas as pd
import pytest

import arealis
from tests.plugins.quality.toys import evidence, judged, result

REGIONS = arealis.Geography(pd.DataFrame({"area": ["A0", "A1", "A2"], "region": ["N", "N", "S"]}))


@pytest.mark.parametrize("name", ["convergence", "range", "completeness", "intervals", "precision"])
def test_a_sound_result_passes(name):
    assert judged(name, result([10, 20, 30], measure="count")).status == "pass"


def test_a_fit_that_did_not_converge_fails():
    assert judged("convergence", result([10], about={"converged": False})).status == "fail"


@pytest.mark.parametrize(
    ("totals", "weight", "gap"),
    [
        ({"total": [60.0]}, None, 0),
        ({"total": [50.0]}, None, 0.2),
        ({"region": ["S", "N"], "total": [30.0, 30.0]}, None, 0),
        ({"region": ["S", "N"], "total": [30.0, 24.0]}, None, 0.25),
        ({"region": ["N", "S"], "total": [17.5, 30.0]}, "population", 0),
        ({"region": ["N", "S"], "total": [14.0, 30.0]}, "population", 0.25),
        ({"area": ["A0", "lost"], "total": [10.0, 5.0]}, None, 1),
    ],
)
def test_margins_are_summed_or_averaged_by_label(totals, weight, gap):
    about = {"margins": (arealis.Margin("totals", pd.DataFrame(totals), weight),)}
    finding = judged(
        "margins", evidence(result([10, 20, 30], population=[1, 3, 2], about=about), geography=REGIONS)
    )
    assert finding.figure == pytest.approx(gap)
    assert finding.status == ("fail" if gap else "pass")


@pytest.mark.parametrize(
    ("faulty", "status"),
    [
        (result([5, -3], measure="count"), "fail"),
        (result([0.5, 1.2], 0.01, measure="proportion"), "fail"),
        (result([5, np.inf], 1.0), "fail"),
        (result([5, np.nan], 1.0), "fail"),
        (result([5, 5], [1, -1]), "fail"),
        (result([5, 1], measure="count"), "warn"),  # only the lower bound is negative
    ],
)
def test_an_impossible_figure_is_named(faulty, status):
    finding = judged("range", faulty)
    assert (finding.status, list(finding.cells["area"])) == (status, ["A1"])


def test_a_mean_may_be_negative():
    assert judged("range", result([-5, 5])).status == "pass"


def test_an_area_dropped_from_an_input_fails_but_one_only_in_the_geography_warns():
    two = result([10, 20])
    dropped = judged("completeness", evidence(two, tables={"census": REGIONS.areas}))
    assert (dropped.status, list(dropped.cells["area"])) == ("fail", ["A2"])
    assert judged("completeness", evidence(two, geography=REGIONS)).status == "warn"
    assert judged("completeness", evidence(two, earlier=result([1, 2, 3]))).status == "warn"


@pytest.mark.parametrize(("measure", "status"), [("mean", "pass"), ("count", "fail")])
def test_an_area_of_nobody_needs_a_count_but_no_mean(measure, status):
    tables = {"means": REGIONS.areas.assign(total=[5.0, 5.0, 0.0])}
    assert judged("completeness", evidence(result([10, 20], measure=measure), tables=tables)).status == status


@pytest.mark.parametrize(
    "columns", [{"upper": [12, 19]}, {"share": 0.5, "share_lower": [0.4, 0.51], "share_upper": 0.6}]
)
def test_an_estimate_outside_its_interval_fails(columns):
    finding = judged("intervals", result([10, 20], **columns))
    assert (finding.status, list(finding.cells["area"])) == ("fail", ["A1"])


def test_precision_counts_cells_by_band_and_lists_the_worst_first():
    cells = result([100, 100, 100, 100, 0, 0], [10, 20, 40, 50, 0, 1])
    finding = judged("precision", cells)
    assert (finding.status, finding.figure) == ("warn", 0.5)
    assert list(finding.cells["area"]) == ["A5", "A3", "A2"]
    assert judged("precision", cells, unreliable_cv=0.18).status == "fail"
    assert judged("precision", cells, warn_share=0.5).status == "pass"


def test_a_result_without_errors_is_never_called_precise():
    finding = judged("precision", result([1, 2], np.nan, about={"no_mse_reason": "There is no survey."}))
    assert finding.status == "warn" and "There is no survey." in finding.message


@pytest.mark.parametrize(("rmse", "status"), [(1, "pass"), (2.4, "warn"), (4, "fail")])
def test_gain_is_the_ratio_of_the_errors(rmse, status):
    finding = judged("gain", result([10, 20], rmse, direct=[11, 19], direct_rmse=2.0))
    assert (finding.status, finding.figure) == (status, pytest.approx(rmse / 2))


def test_a_direct_estimator_is_not_compared_with_itself():
    direct = result(np.arange(20.0), direct=np.arange(20.0), direct_rmse=1.0)
    assert [judged(name, direct) for name in ("gain", "bias", "fit", "coverage", "outliers")] == [None] * 5
