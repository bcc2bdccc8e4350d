import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arealis_schemas.errors import InputError
from arealis_schemas.tables import Column, TableSchema
from arealis_schemas.validation import validate_table

AREA = Column.label("area")
TOTALS = TableSchema(description="", columns=(AREA, Column.count()), keys=("area",))
PANEL = TableSchema(description="", columns=(AREA, Column.label("period")), keys=("area", "period"))
RECORDS = TableSchema(description="", columns=(AREA,), further_columns=True)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (pd.Series([2, 10]), ["10", "2"]),
        (pd.Series([2.0, 1.5]), ["1.5", "2"]),
        (pd.Series([2, 2**60 + 1], dtype="Int64"), [str(2**60 + 1), "2"]),
        (pd.Series([2, 1], dtype="Float32"), ["1", "2"]),
        (pd.Series([2, 1], dtype="int64[pyarrow]"), ["1", "2"]),
        (pd.Series([" b", "005"], dtype="string[python]"), ["005", "b"]),
        (pd.Series([1, "NA"], dtype=object), ["1", "NA"]),
        (pd.Series(pd.Categorical(["b", "a"], ["z", "b", "a"], ordered=True)), ["a", "b"]),
        (pd.Series([2.0, 1.0], dtype="category"), ["1", "2"]),
        (pd.Series(pd.to_datetime(["2021-03-21", "2011-03-27"])), ["2011-03-27", "2021-03-21"]),
        (pd.Series([datetime.date(2021, 3, 21), datetime.date(2011, 3, 27)]), ["2011-03-27", "2021-03-21"]),
        (pd.Series(pd.period_range("2021Q1", periods=2, freq="Q")), ["2021Q1", "2021Q2"]),
        (pd.Series(pd.cut([1, 7], [0, 5, 9])), ["(0, 5]", "(5, 9]"]),
        (pd.Series([True, False]), ["False", "True"]),
    ],
)
def test_labels_of_any_type_become_sorted_text(values, labels):
    table = validate_table(pd.DataFrame({"area": values, "count": 1}), TOTALS)
    assert (list(table["area"]), table["area"].dtype) == (labels, "str")


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([1, 0], dtype=kind)
        for kind in ("uint8", "Int64", "Float64", "float32", "boolean", "category", "str", "double[pyarrow]")
    ]
    + [pd.Series([Decimal(1), Decimal(0)]), pd.Series([True, False], dtype=object)],
)
def test_numbers_of_any_type_become_floats(values):
    table = validate_table(pd.DataFrame({"area": ["a", "b"], "count": values}), TOTALS)
    assert (list(table["count"]), table["count"].dtype) == ([1, 0], "float64")


@pytest.mark.parametrize("kind", ["Int64", "Float64", "boolean", "category", "string", object])
def test_a_missing_value_of_any_type_is_reported_with_its_row(kind):
    values = pd.Series([1, None], dtype=kind)
    with pytest.raises(InputError) as raised:
        validate_table(pd.DataFrame({"area": values, "count": values}), TOTALS)
    assert [problem.cause[-22:] for problem in raised.value.problems] == [" is empty in 1 row: 1."] * 2


def test_an_index_may_repeat_or_hold_columns():
    frame = pd.DataFrame({"area": ["b", "a"], "count": [1, 2]}, index=[0, 0])
    for form in (
        frame,
        frame.set_index("area"),
        frame.set_index("area", append=True),
        frame.set_index("area", drop=False),
    ):
        assert validate_table(form, TOTALS).to_numpy().tolist() == [["a", 2], ["b", 1]]


def test_undeclared_columns_are_numbers_unless_they_are_codes_or_categorical():
    frame = pd.DataFrame(
        {"area": "a", 2011: ["1.5", "2"], "zip": ["01", "12"], "class": pd.Categorical([1, 2])}
    )
    assert validate_table(frame, RECORDS).iloc[0].to_dict() == {
        "area": "a",
        "2011": 1.5,
        "class": "1",
        "zip": "01",
    }


def test_periods_sort_by_time():
    table = validate_table(pd.DataFrame({"area": "a", "period": [10, 9, 100]}), PANEL)
    assert list(table["period"]) == ["9", "10", "100"]


def test_all_problems_are_raised_at_once():
    frame = pd.DataFrame({"area": ["a", "a", " ", "c", "d"], "count": [1, -2, 3, "x", np.inf]})
    with pytest.raises(InputError) as raised:
        validate_table(frame, TOTALS)
    for part in ("empty in 1 row: 2", '"x" (row 3), inf (row 4)', "-2 (row 1)", "a (rows 0 and 1)"):
        assert part in str(raised.value)


def test_further_columns_are_keys_only_where_the_schema_says_so():
    frame = pd.DataFrame({"area": "a", "count": 1, "region": ["N", "S"]})
    labelled = TOTALS.model_copy(update={"further_columns": "labels"})
    assert len(validate_table(frame, labelled.model_copy(update={"further_keys": True}))) == 2
    with pytest.raises(InputError, match="comes again"):
        validate_table(frame, labelled)


@given(st.lists(st.tuples(st.text("abAé1", min_size=1, max_size=2), st.integers(0, 3)), min_size=1))
def test_records_sort_as_python_sorts_them_and_the_frame_is_unchanged(records):
    frame = pd.DataFrame(records, columns=["area", "y"])
    before = frame.copy()
    assert list(validate_table(frame, RECORDS).itertuples(index=False, name=None)) == sorted(records)
    pd.testing.assert_frame_equal(frame, before)


def test_long_runs_of_one_label_are_kept_in_their_rows():
    areas = np.repeat(["b", "a", "c", "a"], [700, 1, 500, 300])
    table = validate_table(pd.DataFrame({"area": areas, "y": np.arange(len(areas))}), RECORDS)
    assert list(table.sort_values("y")["area"]) == list(areas)
