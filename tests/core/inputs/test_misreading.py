"""Codes that are no values, inexact totals, settings that match nothing, and labels in two forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as for_all
from hypothesis import settings
from hypothesis import strategies as st

from arealis import InputError, Labels, Source, Workspace, read_input
from arealis.inputs.matching import matched
from arealis.inputs.sums import perturbed_subtotals
from tests.core.inputs.reading import RATES, RECORDS, TOTALS, rows, said, written

HOURS = "area,hours,job\na,37.5,x\nb,-9.0,-9\nc,20.0,y\n"
CODES = "area,count\nE01,1\nE02,2\nW01,:\n"
WIDE = {"wide": {"into": "category"}}


def test_a_mark_matches_its_number_in_any_notation_and_in_text(given):
    table = given(HOURS, RECORDS, marks={"-9": "empty"}).table
    assert (table["hours"].sum(), table["job"].count()) == (57.5, 2)
    assert len(given(HOURS, RECORDS, where={"hours": {"not": -9}}).table) == 2
    assert given(HOURS, RECORDS, recode={"hours": {"-9": "none"}}).table["hours"].iloc[1] == "none"
    assert rows(given("area,category,count\na,x,1\na,DK,2\n", marks={"DK": "drop"})) == [("a", "x", 1)]


def test_a_code_for_a_missing_number_spares_the_area_of_that_code(given):
    assert rows(given("area,count\n99,1\n98,99\n", TOTALS, marks={"99": "drop"})) == [("99", 1)]


@pytest.mark.parametrize(
    "setting",
    [
        {"marks": {"-99": "empty"}},
        {"where": {"job": {"not": ["x", "-99"]}}},
        {"recode": {"job": {"-99": "z"}}},
    ],
    ids=str,
)
def test_a_setting_that_matches_no_cell_is_reported(given, setting):
    assert '"-99"' in said(given(HOURS, RECORDS, **setting))


@pytest.mark.parametrize("code", ["-666666666", "-999999999.0"])
def test_a_census_code_for_no_value_is_a_mark(given, code):
    found = given(f"area,rate\na,1.5\nb,{code}\n", RATES)
    assert found.table["rate"].count() == 1 and code in said(found)
    assert rows(given(f"area,rate\nb,{code}\n", RATES, marks={code[:10]: 0})) == [("b", 0)]


@pytest.mark.parametrize(
    ("value", "named"), [(-9, True), (999, True), (4_000_000, True), (700, False), (-3, False)]
)
def test_a_number_far_outside_the_others_is_named(given, value, named):
    text = "area,rate\n" + "".join(
        f"a{at},{rate}\n" for at, rate in enumerate([value, 20, 35, 37, 40, 40, 60])
    )
    found = matched({"x": given(text, RATES)}, {"x": RATES}, {}, None)["x"]
    assert (f"{value} (row 2)" in said(found)) == named


def test_where_and_wide_take_patterns(given):
    assert len(given(CODES, TOTALS, where={"area": "e0?"}).table) == 2
    assert len(given(CODES, TOTALS, where={"area": {"not": "W*"}}).table) == 2
    assert len(given("area,count\nE*,1\nE1,2\n", TOTALS, where={"area": "E*"}).table) == 1
    found = given("area,n_a,n_b,m\nA,1,2,3\n", wide={"into": "category", "columns": ["n_*"]})
    assert rows(found) == [("A", "n_a", 1), ("A", "n_b", 2)]


def test_where_warns_of_blanks_under_a_label_that_is_written_once(given):
    assert "blank" in said(given("area,region\na,N\nb,\nc,S\n", RECORDS, where={"region": "N"}))


def test_an_input_is_cut_down_to_the_geography(tmp_path):
    def cut(text, *areas, **more):
        source = Source(path=written(tmp_path, text).name, only_geography=True, **more)
        geography = pd.DataFrame({"area": areas}) if areas else None
        return rows(read_input(source, TOTALS, folder=tmp_path, workspace=Workspace(), areas=geography))

    assert cut(CODES, "E01", "E02") == [("E01", 1), ("E02", 2)]
    assert cut("area,count\na,1\nb,2\nc,3\n", "b", recode={"area": {"a": "b"}}) == [("b", 3)]
    with pytest.raises(InputError, match="leading zeros"):
        cut("area,count\n9001,1\n10001,2\n", "09001", "10001")
    with pytest.raises(InputError, match="needs the round's areas"):
        cut(CODES)


def test_no_hint_points_to_an_area_with_other_digits():
    areas = Labels(pd.Series(["E06000001", "E06000002"], name="area"), source="proxy")
    for label, hinted in (("E06000003", False), ("F06000002", True)):
        with pytest.raises(InputError) as error:
            areas.codes(pd.Series([label]), input="survey")
        assert ("nearest" in str(error.value)) == hinted


def test_codes_with_and_without_zeros_are_joined_only_if_that_is_the_tables_habit(given):
    found = given("area\n101\n102\n00101\n00102\n", RECORDS)
    assert found.table["area"].tolist() == ["00101", "00101", "00102", "00102"]
    found = given("area\n1\n01\n2\n3\n1\n", RECORDS)
    assert found.table["area"].nunique() == 4 and "kept apart" in said(found)


@pytest.mark.parametrize(
    ("label", "named"), [("Owned.", True), ("Ownde", True), ("Öwned", True), ("Shared", False)]
)
def test_a_mistyped_label_is_named(given, label, named):
    text = f"area,category,count\nz,{label},9\nz,Rented,4\n"
    text += "".join(f"{area},Owned,5\n{area},Rented,7\n" for area in "abcde")
    assert (f'"{label}" (row 2)' in said(given(text))) == named


def census(seed, areas=30, spread=30):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(3000, 9000, areas)
    return rng, rng.multinomial(sizes, rng.dirichlet(np.array([1, 2, 3, 6, 0.5]) * spread, areas))


def as_text(table):
    return pd.DataFrame(table, columns=[*"abcdefg"[: table.shape[1]]]).rename_axis("area").to_csv()


def test_perturbed_totals_and_subtotals_are_left_out(given):
    rng, cells = census(1)
    table = np.column_stack([cells, cells[:, :4].sum(axis=1), cells.sum(axis=1)])
    table = (table + rng.integers(-4, 5, table.shape)).clip(0)
    assert set(given(as_text(table), **WIDE).table["category"]) == set("abcde")


def test_a_total_that_includes_an_unknown_group_is_named(given):
    rng, cells = census(2)
    table = np.column_stack([cells, cells.sum(axis=1) * rng.uniform(1.01, 1.04, len(cells)) // 1])
    assert '"f" is always within 4%' in said(given(as_text(table), **WIDE))


@settings(max_examples=60)
@for_all(st.integers(0, 10**6), st.integers(10, 60), st.sampled_from([1, 30, 1e3, 1e6]), st.booleans())
def test_categories_that_only_happen_to_add_up_are_no_subtotals(seed, areas, spread, large):
    # On average the third category is the sum of the first two, and the fourth of the first three.
    assert not perturbed_subtotals(census(seed, areas, spread)[1] * (1000.0 if large else 1.0)).any()
