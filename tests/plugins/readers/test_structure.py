"""Structure is not taken for data, nor data for structure, in text or in a workbook."""

import json
import tomllib

import pandas as pd
import pyreadstat
import pytest

from arealis import InputError, write_csv
from tests.core.inputs.reading import RECORDS, read, rows, said, written
from tests.plugins.readers.writing import ods, xls, xlsx

HEADER, BODY = ["area", "Owned", "Rented"], [["Northam", 50, 30], ["Eastby", 41, 22]]
LONG = [
    ("Eastby", "Owned", 41),
    ("Eastby", "Rented", 22),
    ("Northam", "Owned", 50),
    ("Northam", "Rented", 30),
]
WIDE = {"wide": {"into": "category", "columns": ["Owned", "Rented"]}}


def text(lines):
    return "\n".join(",".join(map(str, line)) for line in lines)


WRITERS = {"t.csv": text, "t.xlsx": xlsx, "t.ods": ods}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    "second",
    [
        [1, 2, 3],
        ["(1)", "(2)", "(3)"],
        ["A", 1, 2],
        ["District", "Persons", "Persons"],
        ["", "%", 1000],
        ["", "-", "-"],
    ],
    ids=str,
)
def test_a_row_of_column_numbers_or_units_is_part_of_the_header(tmp_path, name, second):
    assert rows(read(written(tmp_path, WRITERS[name]([HEADER, second, *BODY]), name), **WIDE)) == LONG


@pytest.mark.parametrize("name", WRITERS)
def test_a_second_line_names_the_rows_of_a_cross_table(tmp_path, name):
    lines = [["area by Tenure"], [], ["Tenure", "Owned", "Rented"], ["area"], *BODY]
    assert rows(read(written(tmp_path, WRITERS[name](lines), name), **WIDE)) == LONG


@pytest.mark.parametrize("first", [["1", 2, 3], ["A", 1, 2], ["A", "", ""]], ids=str)
def test_a_first_row_of_data_that_looks_like_those_stays(tmp_path, first):
    path = written(tmp_path, text([HEADER, first, ["2", 5, 7], ["B", 6, 9]]))
    assert read(path, **WIDE, marks={"": 0}).table["area"].nunique() == 3


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    "note", [["Data extracted on 3 May", 2021], ["1) provisional"], ["Rounded to the nearest ten."]], ids=str
)
def test_a_last_line_of_notes_is_left_out(tmp_path, name, note):
    assert rows(read(written(tmp_path, WRITERS[name]([HEADER, *BODY, note]), name), **WIDE)) == LONG


@pytest.mark.parametrize("name", WRITERS)
def test_outer_labels_that_are_written_once_fill_their_rows(tmp_path, name):
    lines = [["year", "region", *HEADER]]
    for year in (2011, 2021):
        lines += [
            [year, "North", *BODY[0]],
            ["", "", *BODY[1]],
            ["", "South", "Southby", 1, 2],
            ["", "", "Westby", 3, 4],
        ]
    path = written(tmp_path, WRITERS[name](lines), name)
    assert rows(read(path, **WIDE, where={"year": 2021, "region": "North"})) == LONG


def test_blanks_that_are_missing_values_are_not_filled(tmp_path):
    path = written(tmp_path, "sex,area\nf,a\n,b\nm,c\n,d\nf,e\n,g\n")
    assert read(path, RECORDS).table["sex"].count() == 3


def test_a_merged_year_fills_its_rows_but_a_merged_count_does_not(tmp_path):
    def merge(book):
        book.active.merge_cells("B2:B3")
        book.active.merge_cells("E2:E3")

    lines = [["unit", "year", *HEADER], ["n", 2021, *BODY[0]], ["n", None, *BODY[1]], ["n", 2011, *BODY[0]]]
    found = read(written(tmp_path, xlsx(lines, merge), "t.xlsx"), **WIDE, where={"year": 2021}, marks={"": 0})
    assert found.table["count"].tolist() == [41, 0, 50, 30]


def ods_row(*cells):
    return f"<table:table-row>{''.join(cells)}</table:table-row>"


def ods_text(label, attributes=""):
    start = f'<table:table-cell office:value-type="string" {attributes}>'
    return f"{start}<text:p>{label}</text:p></table:table-cell>"


def test_merged_cells_of_an_opendocument_sheet_fill_their_rows(tmp_path):
    more = ods_row(ods_text("b"), ods_text("South", 'table:number-rows-spanned="2"'))
    more += ods_row(ods_text("c"), "<table:covered-table-cell/>")
    found = read(written(tmp_path, ods([["area", "region"], ["a", "North"]], more), "t.ods"), RECORDS)
    assert found.table["region"].tolist() == ["North", "South", "South"]


def test_an_error_cell_is_no_blank(tmp_path):
    error = ods_text("#REF!", 'office:string-value="" calcext:value-type="error"')
    books = {
        "t.xlsx": xlsx([HEADER, *BODY, ["Midby", 1, "#REF!"]]),
        "t.ods": ods([HEADER, *BODY], ods_row(ods_text("Midby"), ods_text("1"), error)),
    }
    for name, content in books.items():
        with pytest.raises(InputError, match=r'"#REF!" \(row 4\)'):
            read(written(tmp_path, content, name), **WIDE, marks={"": 0})
    assert "#REF!" in said(read(written(tmp_path, xls([HEADER, *BODY]), "t.xls"), **WIDE, marks={"": 0}))


def test_our_own_output_reads_back(tmp_path):
    table = pd.DataFrame(
        {"area": "@home", "category": ["+65 ans", "-15 ans", "=1", "'s-Hertogenbosch"], "count": 1.0}
    )
    write_csv(table, tmp_path / "t.csv")
    assert set(rows(read(tmp_path / "t.csv"))) == set(table.itertuples(index=False, name=None))


def test_a_declared_missing_code_is_a_label_or_an_empty_number(tmp_path):
    path = tmp_path / "t.sav"
    frame = pd.DataFrame({"area": ["a", "b"], "vote": [1.0, 8.0], "count": 1.0})
    pyreadstat.write_sav(
        frame,
        str(path),
        variable_value_labels={"vote": {8.0: "Undecided"}},
        missing_ranges={"vote": [{"lo": 8.0, "hi": 9.0}]},
    )
    assert read(path, columns={"category": "vote"}).table["category"].tolist() == ["1", "8"]
    table = read(path, RECORDS).table
    assert (table["vote"].count(), table["vote_label"].iloc[1]) == (1, "Undecided")
    assert read(path, RECORDS, marks={"8": 0}).table["vote"].tolist() == [1, 0]


def test_a_lettered_missing_value_of_stata_is_empty_unless_it_has_a_meaning(tmp_path):
    path = tmp_path / "t.dta"
    frame = pd.DataFrame({"area": ["a", "b"], "hours": [1.234, "a"]})
    pyreadstat.write_dta(frame, str(path), missing_user_values={"hours": ["a"]})
    assert read(path, RECORDS).table["hours"].fillna(-1).tolist() == [1.234, -1]
    assert read(path, RECORDS, marks={".a": 0}).table["hours"].tolist() == [1.234, 0]


@pytest.mark.parametrize(
    ("ending", "style", "number", "label"),
    [
        ("dta", "%tq", 245, "2021-Q2"),
        ("dta", "%tmCCYY-NN", 734, "2021-03"),
        ("dta", "%tdDDmonCCYY", 22_281, "2021-01-01"),
        ("sav", "QYR8", 13_828_838_400, "2021-Q1"),
        ("sav", "MOYR8", 13_828_838_400, "2021-01"),
        ("xpt", "YYQ6", 22_371, "2021-Q2"),
    ],
)
def test_a_date_format_gives_the_label_that_the_package_shows(tmp_path, ending, style, number, label):
    path, write = tmp_path / f"t.{ending}", getattr(pyreadstat, f"write_{ending.replace('xpt', 'xport')}")
    write(pd.DataFrame({"area": ["a"], "q": [float(number)]}), str(path), variable_format={"q": style})
    assert read(path, RECORDS).table["q"].tolist() == [label]


@pytest.mark.parametrize("ending", ["sav", "dta"])
def test_text_that_belies_the_declared_encoding_is_read_with_a_warning(tmp_path, ending):
    path = tmp_path / f"t.{ending}"
    getattr(pyreadstat, f"write_{ending}")(pd.DataFrame({"area": ["K?ln", "Bonn"]}), str(path))
    path.write_bytes(path.read_bytes().replace(b"K?ln", "Köln".encode("cp1252")))
    found = read(path, RECORDS)
    assert found.table["area"].tolist() == ["Bonn", "Köln"]
    assert "not in the encoding that it declares" in said(found)


@pytest.mark.slow
def test_inspect_stays_short_for_many_columns_and_its_lines_work(cli, tmp_path):
    columns = {
        f"B{at:03}{kind}": ["1,234" if at < 3 else 5, 7, 8]
        if kind == "M"
        else [at + 1, 1, "-" if at < 3 else 0]
        for at in range(100)
        for kind in "EM"
    }
    table = pd.DataFrame({"Cód.": [9100015, 9100023, 9100031], "name": list("abc"), **columns})
    path = written(tmp_path, table.to_csv(index=False))
    outcome = cli("inspect", path)
    assert len(outcome.out) < 4000 and outcome.err.count("could mark decimals") == 1
    lines = json.loads(cli("inspect", path, "--json").out)["round"]
    settings = tomllib.loads("\n".join(lines))["steps"]["STEP"]["inputs"]["INPUT"]
    found = read(path, **settings, totals="keep").table
    assert (set(found["area"]), found["count"].sum()) == (
        {"9100015", "9100023", "9100031"},
        100 * 101 / 2 + 100,
    )
