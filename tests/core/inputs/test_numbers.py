import numpy as np
import pytest

from arealis import InputError
from tests.core.inputs.reading import RATES, RECORDS, TOTALS, rows, said


def lines(values, name="count", separator=";"):
    return "\n".join([f"area{separator}{name}", *(f'a{n}{separator}"{v}"' for n, v in enumerate(values))])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1.234.567", 1234567),
        ("12,34,567", 1234567),
        ("1 234", 1234),
        ("1\u202f234,567", 1234.567),
        ("1'234.5", 1234.5),
        ("0,123", 0.123),
        ("1234,567", 1234.567),
        ("−2,5", -2.5),
        ("1,5E+03", 1500),
        ("£1,200.50", 1200.5),
        ("６.５", 6.5),
        ("6.4 bu", 6.4),
        ("12 [p]", 12),
        ("12**", 12),
        ("12.5E", 12.5),
    ],
)
def test_numbers_are_read_in_any_usual_notation(given, text, value):
    assert rows(given(lines([text], "rate"), RATES)) == [("a0", value)]


@pytest.mark.parametrize(
    "text", ["12k", "3 m", "12%", "(12)", "1,23,4", "1 2", "1.2.3", "inf", "0x10", "1e999"]
)
def test_what_might_mean_another_number_is_refused_with_its_row(given, text):
    with pytest.raises(InputError, match=r"should hold numbers.*\(row 3\)"):
        given(lines(["5", text, "7"], "rate"), RATES)


def test_labels_that_look_like_numbers_or_marks_survive(given):
    found = given("area;category;count\n1.100;NA;1.234,5\n1.1;-;2\n005;null;3\n")
    assert rows(found) == [("005", "null", 3), ("1.1", "-", 2), ("1.100", "NA", 1234.5)]


@pytest.mark.parametrize(
    ("separator", "text", "name"),
    [(",", "1.234", "count"), (";", "1,234", "count"), ("\t", "1.234", "count"), (";", "1.234", "rate")],
)
def test_a_sign_that_could_be_either_is_refused_until_decimal_is_set(given, separator, text, name):
    content, schema = lines([text, "12"], name, separator), TOTALS if name == "count" else RATES
    with pytest.raises(InputError, match=r"(?s)\(row 2\) could mark decimals or thousands.*`decimal"):
        given(content, schema)
    for decimal in ".,":
        found = given(content, schema, decimal=decimal)
        assert (rows(found)[0][1], found.warnings) == (1.234 if decimal in text else 1234, ())


@pytest.mark.parametrize(
    ("separator", "text", "name", "value"),
    [(",", "1,234", "count", 1234), (";", "1.234", "count", 1234), (",", "1.234", "rate", 1.234)],
)
def test_a_sign_that_the_separator_and_the_column_agree_on_is_read_with_a_warning(
    given, separator, text, name, value
):
    found = given(lines([text], name, separator), TOTALS if name == "count" else RATES)
    assert rows(found) == [("a0", value)]
    assert "`decimal" in said(found)


def test_one_clear_value_settles_its_column_however_late_it_comes(given):
    found = given(lines(["1.234"] * 1200 + ["0.5"]), TOTALS)
    assert (found.table["count"].max(), found.warnings) == (1.234, ())


def test_two_notations_in_one_column_are_refused(given):
    with pytest.raises(InputError, match=r'decimal point, but has "3,5" \(row 4\)'):
        given(lines(["1.5", "2.5", "3,5"]), TOTALS)


@pytest.mark.parametrize("mark", [":", "..", "-", "[c]", "*****", "x", ": c", "(D)", "<5", "NA"])
def test_a_suppressed_count_is_zero_only_if_the_round_says_so(given, mark):
    content = lines(["4", mark, "6"])
    with pytest.raises(InputError, match=r"(?s)marks in place of numbers.*\(row 3\).*marks = "):
        given(content, TOTALS)
    assert list(given(content, TOTALS, marks={mark.split()[0]: 0}).table["count"]) == [4, 0, 6]


def test_a_mark_is_empty_with_a_warning_where_cells_may_be_empty(given):
    found = given(lines(["4", ".."], "rate"), RATES)
    np.testing.assert_array_equal(found.table["rate"], [4, np.nan])
    assert '".." (row 3)' in said(found)


def test_marks_can_drop_rows_and_name_codes_and_blanks(given):
    found = given(lines(["4", "k.A.", "-99", "", "5"]), TOTALS, marks={"k.A.": "drop", "-99": "drop", "": 0})
    assert rows(found) == [("a0", 4), ("a3", 0), ("a4", 5)]
    assert "rows 3" in said(found) and "rows 4" in said(found)


def test_undeclared_columns_are_numbers_only_if_nothing_is_lost(given):
    found = given("area;pay;zip;rooms;land\na;1,5;01;1;NA\nb;NA;12;>2;DE\n", RECORDS).table
    np.testing.assert_array_equal(found["pay"], [1.5, np.nan])
    assert found[["zip", "rooms", "land"]].to_numpy().tolist() == [["01", "1", "NA"], ["12", ">2", "DE"]]


def test_an_undeclared_column_in_doubt_stays_text(given):
    found = given("area\tpay\na\t1.234\nb\t2.345\n", RECORDS)
    assert list(found.table["pay"]) == ["1.234", "2.345"]
    assert "`decimal" in said(found)


def test_problems_with_numbers_and_keys_come_together(given):
    with pytest.raises(InputError) as raised:
        given("area,count\na,1\na,2\nb,:\nc,many\nd,-1\n", TOTALS)
    assert len(raised.value.problems) == 4
