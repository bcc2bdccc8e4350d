"""A table written in any form reads back the same, and any bytes give a table or our own error."""

import csv
import gzip
import io
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arealis import InputError
from tests.core.inputs.reading import COUNTS, RECORDS, read, rows, written
from tests.plugins.readers.writing import ods, xls, xlsx, zipped

HEADER = ["area", "category", "count"]
LABELS = st.sampled_from(
    [
        "005",
        "5",
        "1.100",
        "1.1",
        "NA",
        "-",
        "Köln",
        "Ayr, East",
        "a;b",
        'the "Isles"',
        "O'Hara",
        "White: Irish",
        "x",
    ]
)
TABLES = st.dictionaries(st.tuples(LABELS, LABELS), st.integers(0, 10**9), min_size=1, max_size=12).map(
    lambda cells: [(*key, hundredths / 100) for key, hundredths in cells.items()]
)
TITLES = st.sampled_from([[], [["Table 1"]], [["Persons, by area; 2021"], [], ["Units:", "persons"], []]])
NOTES = st.sampled_from([[], [["Source: a census"]], [[], ["Rounded"], ["© An office, 2021"]]])
NOTATIONS = st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), ("\u00a0", ","), ("'", ".")])
PACKINGS = {
    "t.csv": lambda data: data,
    "t.tsv.gz": gzip.compress,
    "t.zip": lambda data: zipped(**{"t.csv": data}),
}
WORKBOOKS = {"t.xlsx": xlsx, "t.xls": xls, "t.ods": ods}


@settings(max_examples=120)
@given(
    table=TABLES,
    titles=TITLES,
    notes=NOTES,
    notation=NOTATIONS,
    separator=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    name=st.sampled_from(list(PACKINGS)),
    padded=st.booleans(),
)
def test_text_in_any_form_reads_back_the_same(
    tmp_path, table, titles, notes, notation, separator, line_end, quoting, encoding, name, padded
):
    signs = str.maketrans(dict(zip(",.", notation, strict=True)))
    body = [[area, category, f"{count:,.2f}".translate(signs)] for area, category, count in table]
    lines = [*titles, [name.title() + " " for name in HEADER] if padded else HEADER, *body, *notes]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting)
    writer.writerows([line + [""] * (4 - len(line)) for line in lines] if padded else lines)
    found = read(written(tmp_path, PACKINGS[name](text.getvalue().encode(encoding)), name))
    assert rows(found) == sorted(table)
    assert found.table.index.min() == len(titles) + 2


@given(TABLES, TITLES, NOTES, st.sampled_from(list(WORKBOOKS)))
def test_a_workbook_in_any_format_reads_back_the_same(tmp_path, table, titles, notes, name):
    found = read(written(tmp_path, WORKBOOKS[name]([*titles, HEADER, *table, *notes]), name))
    assert rows(found) == sorted(table)


@given(TABLES)
def test_parquet_reads_back_the_same(tmp_path, table):
    pd.DataFrame(table, columns=HEADER).sample(frac=1, random_state=0).to_parquet(tmp_path / "t.parquet")
    assert rows(read(tmp_path / "t.parquet")) == sorted(table)


def assert_table_or_own_error(path):
    for schema in (COUNTS, RECORDS):
        with suppress(InputError):
            table = read(path, schema).table
            assert len(table) and table["area"].notna().all()


PIECES = [
    *',,,;;\t"\n\n\n\r :-.#=',
    "area",
    "category",
    "count",
    "area,category,count\n",
    "Total",
    "1",
    "2,5",
    "é",
]


@settings(max_examples=150)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_bytes_give_a_table_or_our_own_error(tmp_path, content):
    assert_table_or_own_error(written(tmp_path, content))


@pytest.mark.parametrize("name", [*WORKBOOKS, "t.tsv.gz", "t.zip", "t.parquet"])
@settings(max_examples=20)
@given(place=st.floats(0, 1), damage=st.binary(max_size=4), cut=st.booleans())
def test_a_damaged_file_gives_a_table_or_our_own_error(tmp_path, name, place, damage, cut):
    cells = [HEADER, ["a", "x", 1]]
    frame = pd.DataFrame(cells[1:], columns=HEADER)
    if name in PACKINGS:
        whole = PACKINGS[name](frame.to_csv().encode())
    else:
        whole = WORKBOOKS[name](cells) if name in WORKBOOKS else frame.to_parquet()
    at = int(place * len(whole))
    assert_table_or_own_error(
        written(tmp_path, whole[:at] + damage + (b"" if cut else whole[at + len(damage) :]), name)
    )


@pytest.mark.parametrize("name", ["t.sav", "t.dta", "t.sas7bdat", "t.xpt"])
@settings(max_examples=5)
@given(content=st.binary(max_size=400))
def test_other_bytes_named_as_a_statistical_file_are_refused(tmp_path, name, content):
    with pytest.raises(InputError):
        read(written(tmp_path, content, name))
