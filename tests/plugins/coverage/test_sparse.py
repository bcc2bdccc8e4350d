import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.plugins.coverage.samples import MODELS, adjust, areas, cells, drawn, warned, without, written


def sources(result):
    return result.tables["fallbacks"].set_index(["area", "stratum", "group"])["ratio_from"]


@pytest.mark.parametrize("dual_system", ["chapman", "petersen"])
def test_a_cluster_with_no_match_is_kept_and_named(dual_system):
    tables = written(
        [("E", "A", "H", "g", 1030)], [("A", "H", "c1", "g", 100, 0, 0), ("A", "H", "c2", "g", 0, 3, 2)]
    )
    result = adjust(tables, dual_system=dual_system)
    assert cells(result).item() == pytest.approx(10 * (100 + 4 * 3 - 1))
    assert warned(result, "Nobody was matched", "A / H / c2")
    assert warned(result, "Petersen") == (dual_system == "petersen")


@pytest.mark.parametrize("model", MODELS)
def test_a_census_count_of_0_or_left_out_stays_0_but_may_hide_somebody(model):
    tables = drawn()
    cell = tables["census"].eval("area == 'North1' and stratum == 'H1' and group == 'M 80+'")
    absent = adjust(tables | {"census": tables["census"][~cell]}, model=model)
    tables["census"].loc[cell, "count"] = 0
    result = adjust(tables, model=model)
    assert absent.estimates.equals(result.estimates)
    assert cells(result)["North1", "H1", "M 80+"] == 0 < cells(result, "upper")["North1", "H1", "M 80+"]
    assert warned(result, "count is 0", "North1 / H1 / M 80+")
    assert warned(result, "more census persons", "North1 / H1 / M 80+")


@pytest.mark.parametrize("model", MODELS)
def test_an_area_of_population_0_harms_no_other(model):
    tables = without(drawn(), "area == 'North3'")
    empty = tables["census"]["area"] == "North3"
    alone = adjust(tables | {"census": tables["census"][~empty]}, model=model)
    tables["census"].loc[empty, "count"] = 0
    result = adjust(tables, model=model)
    assert list(areas(result).loc["North3", ["count", "variance"]]) == [0, 0]
    np.testing.assert_allclose(cells(result).drop("North3"), cells(alone))


@pytest.mark.parametrize("model", MODELS)
def test_an_unsampled_area_takes_its_estimation_areas_ratios(model):
    result = adjust(without(drawn(), "area == 'North2'"), model=model)
    assert not cells(result, "sampled")["North2"].any()
    assert cells(result, "direct")["North2"].isna().all()
    assert areas(result)["count"]["North2"] == pytest.approx(
        cells(result, "synthetic")["North2"].sum(), rel=0.005
    )
    assert sources(result)["North2"].value_counts().to_dict() == {"estimation area, stratum and group": 70}
    assert warned(result, "no sample", "North2 / H1, North2 / H2")


def test_each_fallback_takes_the_sample_that_the_manual_says():
    census = [(area, area, stratum, group, 1000) for area in "AB" for stratum in "HK" for group in "abcd"]
    matches = [
        ("A", "H", "1", "a", 100, 0, 10),
        ("A", "H", "2", "c", 100, 0, 20),
        ("B", "H", "1", "a", 100, 0, 60),
    ]
    tables = written(census, matches)
    tables["groups"] = tables["census"][["group"]].drop_duplicates().assign(collapsed=["ab", "ab", "c", "d"])
    result = adjust(tables)
    expected = {
        ("A", "H", "b"): (1100, "estimation area, stratum and collapsed group"),
        ("B", "H", "c"): (1200, "stratum and group"),
        ("B", "K", "a"): (1600, "estimation area and group"),
        ("B", "K", "c"): (1200, "group"),
        ("A", "H", "d"): (1300, "whole survey"),
    }
    for cell, (estimate, source) in expected.items():
        assert (cells(result)[cell], sources(result)[cell]) == (pytest.approx(estimate), source)
    assert ("A", "H", "a") not in sources(result)
    assert warned(result, "13 cells", "fallbacks")


def test_one_cluster_in_every_stratum_still_has_intervals_but_no_test():
    result = adjust(drawn(clusters=1))
    assert (cells(result, "sampling_variance") > 0).all()
    assert set(result.tables["model_comparison"]["reason"]) == {
        "too few sampled areas or clusters for a test"
    }
    assert warned(result, "Only one cluster", "12 strata")


def test_a_survey_of_one_cluster_says_why_it_has_no_errors():
    result = adjust(written([("E", "A", "H", "g", 1000)], [("A", "H", "1", "g", 50, 0, 5)]))
    assert cells(result).item() == pytest.approx(1100)
    assert cells(result, "rmse").isna().all()
    assert "One cluster" in result.no_mse_reason


@pytest.mark.parametrize("model", ["direct", "local-effects", "auto"])
def test_an_estimation_area_of_one_area_keeps_its_ratio_estimates(model):
    result = adjust(drawn(coverage_rates={"City": [0.85], "North": [0.9, 0.97]}), model=model)
    np.testing.assert_allclose(cells(result)["City1"], cells(result, "direct")["City1"])
    assert result.tables["model_comparison"]["reason"][0] == "the estimation area has one area"
    assert warned(result, "only one area", "City")


def test_areas_whose_samples_share_no_group_get_no_local_effects():
    tables = written(
        [("E", area, "H", group, 1000) for area in "AB" for group in "gh"],
        [("A", "H", "1", "g", 100, 0, 10), ("B", "H", "1", "h", 100, 0, 30), ("A", "H", "1", "h", 0, 0, 1)],
    )
    result = adjust(tables, model="local-effects")
    assert list(cells(result)) == pytest.approx([1100, 1310] * 2)
    assert "does not determine" in result.tables["model_comparison"]["reason"].item()
    assert len(sources(result)) == 4


def test_estimates_below_the_census_count_are_flagged():
    tables = written(
        [("E", "A", "H", "g", 3000), ("E", "B", "H", "g", 1000)],
        [("A", "H", "1", "g", 100, 0, 20), ("B", "H", "1", "g", 100, 0, 0)],
    )
    result = adjust(tables, model="direct")
    assert list(cells(result, "below_census")) == list(areas(result)["below_census"]) == [False, True]
    assert warned(result, "estimate is below", "B / H / g")
    assert warned(result, "total is below", "B")


_CELL = st.tuples(
    st.sampled_from("ABC"), st.sampled_from("HK"), st.sampled_from("123"), st.sampled_from("gh")
)


@given(
    st.dictionaries(_CELL, st.tuples(*[st.integers(0, 3)] * 3), min_size=1, max_size=14),
    st.lists(st.sampled_from([0, 1, 7, 500]), min_size=12, max_size=12),
    st.sampled_from(MODELS),
)
def test_any_scrap_of_a_survey_gives_finite_calibrated_figures(matches, counts, model):
    assume(any(both for both, _, _ in matches.values()))
    labels = [("F" if a == "C" else "E", a, h, g) for a in "ABC" for h in "HK" for g in "gh"]
    census = [(*cell, count) for cell, count in zip(labels, counts, strict=True)]
    result = adjust(written(census, [(*cell, *found) for cell, found in matches.items()]), model=model)
    table = result.estimates
    assert table["estimate"].sum() == pytest.approx(table["synthetic"].sum())
    assert table["estimate"].min() >= 0
    if not result.no_mse_reason:
        assert table["estimate"].between(table["lower"], table["upper"]).all()
        assert (table["rmse"][table["census"] > 0] > 0).all()
        assert np.isfinite(areas(result)["variance"]).all()
