import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import arealis
from tests.surveys import by_area, fit, refusal, survey, warned


def direct(sample, **options):
    return arealis.estimate("direct", sample=pd.DataFrame(sample), **{"target": "y"} | options)


@pytest.mark.slow
def test_design_variances_agree_with_the_r_survey_package(tmp_path, unavailable):
    if not shutil.which("Rscript"):
        unavailable("R is not installed.")
    rng, sample = np.random.default_rng(3), survey()["sample"]
    sample = sample.assign(
        weight=sample["weight"] * rng.uniform(0.5, 2, len(sample)),
        stratum=rng.integers(0, 4, len(sample)),
        cluster=rng.integers(0, 6, len(sample)),
    )
    sample.to_csv(tmp_path / "sample.csv", index=False)
    command = ["Rscript", Path(__file__).with_name("designs.R"), tmp_path / "sample.csv"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    groups = pd.read_csv(io.StringIO(printed)).groupby(["design", "statistic"])
    assert len(groups) == 6
    for (design, statistic), theirs in groups:
        unused = {"clusters": [], "strata": ["cluster"], "areas": ["cluster", "stratum"]}[design]
        ours = direct(sample.drop(columns=unused), target="income", statistic=statistic).estimates
        np.testing.assert_allclose(ours[["estimate", "rmse"]], theirs[["estimate", "rmse"]], rtol=1e-10)


def test_a_simple_random_sample_gets_the_textbook_variance_and_students_interval():
    y = np.array([2.0, 4, 4, 10])
    means = pd.DataFrame({"area": ["a"], "total": [20]})
    row = direct({"area": "a", "weight": 5, "y": y}, means=means).estimates.iloc[0]
    error = np.sqrt((1 - 4 / 20) * 12 / 4)
    assert (row["estimate"], row["rmse"]) == pytest.approx((5, error))
    assert (row["lower"], row["upper"]) == pytest.approx(stats.t.interval(0.95, 3, 5, error))


@pytest.mark.parametrize("sign", [1, -1])
def test_intervals_of_a_skewed_mean_cover_better_than_students(sign):
    rng, area = np.random.default_rng(4), np.repeat(np.arange(2000), 15)
    means = sign * rng.lognormal(0, 0.3, 2000)
    y = means[area] * rng.lognormal(-(1.2**2) / 2, 1.2, len(area))
    sample = {"area": [f"{code:04}" for code in area], "weight": 100, "y": y}
    skewed, student = direct(sample).estimates, direct(sample, interval="student").estimates
    covered, before = (((t["lower"] <= means) & (means <= t["upper"])).mean() for t in (skewed, student))
    assert before < 0.88
    assert 0.92 < covered < 0.98
    same = ["estimate", "rmse", "lower" if sign > 0 else "upper"]
    pd.testing.assert_frame_equal(skewed[same], student[same])


def test_a_symmetric_target_keeps_students_interval():
    rng = np.random.default_rng(5)
    sample = {"area": np.repeat(np.arange(200), 8), "weight": 100, "y": rng.normal(size=1600)}
    pd.testing.assert_frame_equal(direct(sample).estimates, direct(sample, interval="student").estimates)


def test_totals_are_the_mean_times_a_known_population():
    means, totals = (fit("direct", survey(), statistic=name).estimates for name in ("mean", "total"))
    for column in ("estimate", "rmse", "lower"):
        np.testing.assert_allclose(totals[column], means[column] * means["population"])


def test_shares_get_wilsons_interval():
    rows = direct({"area": "a", "weight": 2, "y": ["yes"] * 3 + ["no"] * 8}).estimates.set_index("category")
    # The variance divides by n − 1, which is therefore the size that it implies.
    expected = proportion_confint(10 * 3 / 11, 10, method="wilson")
    assert tuple(rows.loc["yes", ["share_lower", "share_upper"]]) == pytest.approx(expected)
    assert rows["estimate"].tolist() == pytest.approx([8 / 11, 3 / 11])


def test_a_category_that_an_area_did_not_see_is_not_certainly_absent():
    result = direct({"area": list("aaaabbbb"), "weight": 9, "y": list("xxxxxxzz")})
    row = result.estimates.set_index(["area", "category"]).loc["a", "z"]
    assert (row["estimate"], row["lower"]) == (0, 0)
    assert row["upper"] == pytest.approx(proportion_confint(0, 4, method="wilson")[1])


@pytest.mark.parametrize("values", [[7.0], [0.1, 0.1, 0.1]])
def test_one_unit_or_equal_values_borrow_the_variance_of_other_areas(values):
    result = direct({"area": ["a"] * 3 + ["b"] * len(values), "weight": 7, "y": [1, 3, 5, *values]})
    assert by_area(result).loc["b", "rmse"] == pytest.approx(np.sqrt(4 / len(values)))
    assert warned(result, "1 area (b)")


def test_a_fully_enumerated_area_has_no_error():
    means = pd.DataFrame({"area": ["a", "b"], "total": [30, 2]})
    result = direct({"area": list("aaabb"), "weight": [10, 10, 10, 1, 1], "y": [1, 3, 5, 2, 9]}, means=means)
    assert by_area(result).loc["b", ["estimate", "rmse"]].tolist() == [5.5, 0]


def test_the_only_cluster_of_a_stratum_is_measured_from_the_areas_mean():
    sample = {"area": "a", "weight": 1, "stratum": list("sst"), "cluster": [1, 2, 1], "y": [1, 2, 6]}
    result = direct(sample)
    # Residuals over n are −2/3, −1/3 and 1: the first stratum gives (1/3)², and the second 1².
    assert result.estimates["rmse"].item() == pytest.approx(np.sqrt(1 / 9 + 1))
    assert warned(result, "only one cluster in 1 stratum (t)")


def test_an_area_within_one_cluster_is_not_certain():
    sample = {"area": list("aaaabb"), "weight": 1, "cluster": [1, 1, 2, 2, 3, 3], "y": [1, 2, 6, 7, 3, 5]}
    rows = by_area(direct(sample))
    assert rows.loc["b", "rmse"] >= rows.loc["a", "rmse"] == pytest.approx(2.5)


def test_a_survey_with_one_unit_everywhere_says_why_it_has_no_errors():
    result = direct({"area": list("abc"), "weight": 5, "y": [1, 2, 4]})
    assert result.estimates["rmse"].isna().all()
    assert "more than one sampled unit" in result.no_mse_reason


def test_an_unsampled_area_is_listed_without_an_estimate():
    result = fit("direct", survey())
    empty = result.estimates[result.estimates["estimate"].isna()]
    assert empty["sampled"].tolist() == [False]
    assert empty["area"].item() in result.no_estimate_reason


def test_numeric_codes_can_be_categories():
    result = direct({"area": "a", "weight": 1, "y": [1, 2, 2, 3]}, categorical="y", statistic="total")
    assert result.estimates[["category", "estimate"]].to_numpy().tolist() == [["1", 1], ["2", 2], ["3", 1]]


def test_a_slip_among_numbers_does_not_make_them_categories():
    assert '"1O" (row 3)' in refusal(direct, {"area": "a", "weight": 1, "y": ["1", "2", "3", "1O"]})
