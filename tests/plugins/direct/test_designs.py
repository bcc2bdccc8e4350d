"""`direct` on every form of survey, against R's survey package and textbook figures."""

import numpy as np
import pandas as pd
import pytest

import arealis
from tests.surveys import by_area, refusal, regions, survey, warned

CALIBRATIONS = {
    "linear": {"categories": "sch_wide", "totals": "api99"},
    "poststratified": {"categories": "sch_wide"},
    "raking": {"categories": ["sch_wide", "comp_imp"]},
}


def direct(sample, **options):
    return arealis.estimate("direct", sample=sample, **options)


def assert_agrees(sample, expected, column="variance", **design):
    for statistic, rows in expected[expected["statistic"] != "median_replicates"].groupby("statistic"):
        names = rows["indicator"].unique().tolist()
        options = {"target": names, "statistic": statistic}
        if statistic == "ratio":
            options |= dict(zip(("target", "denominator"), names[0].split("/"), strict=True))
        if median := statistic == "median_woodruff":
            options["statistic"] = "quantile"
        found, rows = direct(sample, **options, **design).estimates, rows.sort_values(["area", "indicator"])
        np.testing.assert_allclose(found["estimate"], rows["estimate"], rtol=1e-8)
        # R counts a domain's degrees of freedom otherwise, which can move the end of Woodruff's interval.
        ratio = (found["rmse"].to_numpy() ** 2 / rows[column]).dropna()
        np.testing.assert_allclose(ratio.median() if median else ratio, 1, rtol=0.02 if median else 1e-8)


@pytest.mark.parametrize(
    ("file", "method"),
    [
        ("jk1.csv", {"method": "jackknife"}),
        ("jkn.csv.gz", {"method": "jackknife"}),
        ("fay_brr.csv.gz", {"method": "fay", "rho": 0.5}),
        ("bootstrap.csv.gz", {"method": "bootstrap", "centre": "replicates"}),
    ],
)
def test_replicate_weights_agree_with_r(cases, file, method):
    folder = cases.parent / "reference" / "direct-replicates"
    expected = pd.read_csv(folder / "expected.csv")
    column = "variance_about_replicate_mean" if "centre" in method else "variance"
    rows = expected[expected["design"] == file.partition(".")[0]].dropna(
        subset="variance_about_replicate_mean", how="all"
    )
    rows = rows[rows["statistic"] != "median_woodruff"]
    assert_agrees(pd.read_csv(folder / file), rows, column, replicate_weights={"prefix": "rep", **method})


@pytest.mark.parametrize(
    "design",
    [
        "stratified fpc",
        *(f"{sample} {kind}" for sample in ("stratified", "clustered") for kind in CALIBRATIONS),
    ],
)
def test_calibrated_weights_agree_with_r(cases, design):
    folder, (name, kind) = cases.parent / "reference" / "direct-calibrated", design.split()
    sample, expected = pd.read_csv(folder / f"{name}.csv"), pd.read_csv(folder / "expected.csv")
    sample = sample.assign(before=sample["weight"], weight=pd.read_csv(folder / f"{name}_weights.csv")[kind])
    options = {"calibration": CALIBRATIONS[kind] | {"design_weight": "before"}} if kind != "fpc" else {}
    sample = sample.rename(columns={"stratum_size": "fpc"} if kind == "fpc" else {})
    assert_agrees(sample, expected[expected["design"] == design], **options)


@pytest.mark.parametrize(("method", "multiplier"), [("sdr", 1), ("brr", 0.25), ("paired-jackknife", 1)])
def test_each_method_has_its_multiplier(method, multiplier):
    factors = {"f1": [1.5, 0.5], "f2": [0.5, 1.5], "f3": [1.5, 0.5], "f4": [0.5, 1.5]}
    sample = pd.DataFrame({"area": "A", "weight": 10.0, "y": [1.0, 5.0], **factors})
    found = direct(sample, target="y", replicate_weights={"prefix": "f", "method": method, "factors": True})
    assert found.estimates["rmse"].item() ** 2 == pytest.approx(multiplier * 4)


@pytest.mark.parametrize("fpc", [{"fpc": [40] * 4 + [2] * 2}, {"fpc": [0.1] * 4 + [1] * 2}, {}])
def test_a_fully_counted_stratum_adds_no_error(fpc):
    sample = pd.DataFrame({"area": "A", "stratum": list("ssssll"), "weight": [10] * 4 + [1] * 2, **fpc})
    found = direct(sample.assign(y=[1, 2, 3, 6, 500, 9000]), target="y", statistic="total").estimates
    assert found["rmse"].item() ** 2 == pytest.approx(40**2 * (0.9 if fpc else 1) * (14 / 3) / 4)


def test_blanks_shrink_no_total():
    sample = pd.DataFrame({"area": "A", "weight": 10.0, "x": [1.0, 2, 3, 6], "y": [2, np.nan, 4, np.nan]})
    found = direct(sample, target=["x", "y"], statistic="total", missing="drop").estimates
    assert found["estimate"].tolist() == [120, 120]
    assert found["respondents"].tolist() == [4, 2]
    assert found["largest_contribution"].tolist() == pytest.approx([0.5, 2 / 3])


def test_sums_of_weights_question_their_assumptions():
    sample = pd.DataFrame({"area": list("AAABB"), "weight": 10.0, "y": [4.0, 5, 6, 5, 7]})
    found = direct(sample, target="y", statistic="total")
    assert by_area(found)["rmse"]["A"] == pytest.approx(np.sqrt(5 * np.var([40, 50, 60, 0, 0], ddof=1)))
    assert warned(found, "one sample of all areas")
    assert by_area(direct(sample, target="y", statistic="total", strata="areas"))["rmse"][
        "A"
    ] == pytest.approx(300**0.5)
    assert warned(direct(sample.assign(weight=[9, 9, 9, 5, 5]), target="y", statistic="total"), "too small")
    assert "normalised" in refusal(
        direct, sample.assign(weight=[0.5, 1.5, 1, 1, 1]), target="y", statistic="total"
    )


def test_published_counts_keep_their_errors_and_add_up():
    table = pd.DataFrame({"area": list("AABB"), "category": list("xyxy"), "count": [200, 800, 50, 50]})
    found = arealis.estimate("direct", survey=table.assign(se=[30, 30, 40, 40]), statistic="total")
    np.testing.assert_allclose(found.estimates[["estimate", "rmse"]].T, [table["count"], [30, 30, 40, 40]])
    whole = found.tables["sums"].query("level == 'all' and category == 'x'")
    np.testing.assert_allclose(whole[["estimate", "rmse"]], [[250, 50]])


def test_bare_counts_say_which_design_effect_they_take():
    table = pd.DataFrame({"area": ["A", "B"], "count": [20, 0], "total": 100})
    assumed, given = direct(table), direct(table, design_effect=4)
    assert warned(assumed, "simple random sample") and not given.warnings
    assert (by_area(assumed)["rmse"]["A"], by_area(given)["rmse"]["A"]) == pytest.approx((0.04, 0.08))
    assert by_area(assumed)["upper"]["B"] == pytest.approx(3.8415 / 103.8415, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"statistic": "quantile", "quantiles": [0.25, 0.5]},
        {"statistic": "ratio", "denominator": "floor_area"},
    ],
)
def test_a_larger_area_is_estimated_from_its_own_records(options):
    sample = survey()["sample"].assign(stratum=lambda s: s["area"])
    geography = regions(sample["area"].unique())
    method = arealis.Method.resolve(
        arealis.Procedure(estimator="direct", options={"target": "income", **options})
    )
    found = method.fit(method.prepare({"sample": sample}), arealis.Context(areas=geography)).result
    merged = sample.assign(area=sample["area"].map(geography.set_index("area")["region"]))
    expected, columns = direct(merged, target="income", **options).estimates, ["estimate", "rmse", "lower"]
    np.testing.assert_allclose(found.tables["larger_areas"][columns], expected[columns])


def test_each_indicator_says_what_it_measures():
    sample = survey()["sample"].assign(rich=lambda s: (s["income"] > 600) * 1)
    found = direct(sample, target=["income", "rich", "tenure"]).estimates
    assert dict(zip(found["indicator"], found["measure"], strict=True)) == {
        "income": "mean",
        "rich": "proportion",
        "tenure": "share",
    }
