"""PC-Axis, JSON-stat and SDMX-CSV become long tables."""

import gzip
from contextlib import suppress
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arealis import InputError
from tests.core.inputs.reading import RECORDS, read, rows, said, written
from tests.plugins.readers.writing import json_stat, pc_axis, sdmx_csv, zipped

HOMES = {"area": {"005": "Alajärvi", "009": "Łąkowo"}, "category": {"o": "Owned", "r": "Rented"}}
VALUE = {"columns": {"count": "value"}}
FORMS = {
    "t.px": pc_axis,
    "t.json": json_stat,
    "t1.json": lambda *cube: json_stat(*cube, version=1),
    "t.csv": sdmx_csv,
    "t1.csv": lambda *cube: sdmx_csv(*cube, version=1),
}
AXES = st.dictionaries(
    st.sampled_from(["005", "1.10", "E06", "NA", "b_2"]),
    st.sampled_from(["Köln", "Ayr, East", "a;b", "White: Irish", "DATA=1", "(x)", "15-24"]),
    min_size=1,
    max_size=3,
)


def counts(found):
    return found.table["count"].tolist()


@pytest.mark.slow
@settings(max_examples=25)
@given(areas=AXES, categories=AXES, name=st.sampled_from(list(FORMS)), data=st.data())
def test_a_cube_in_any_format_reads_back_the_same(tmp_path, areas, categories, name, data):
    size = len(areas) * len(categories)
    values = data.draw(st.lists(st.integers(0, 10**6).map(lambda n: n / 1000), min_size=size, max_size=size))
    path = written(tmp_path, FORMS[name]({"area": areas, "category": categories}, values), name)
    count = "OBS_VALUE" if name.endswith("csv") else "value"
    expected = sorted((*key, value) for key, value in zip(product(areas, categories), values, strict=True))
    assert rows(read(path, columns={"count": count}, totals="keep")) == expected
    table = read(path, RECORDS).table
    assert dict(zip(table["area"], table["area_label"], strict=True)) == areas


@settings(max_examples=60)
@given(
    name=st.sampled_from(list(FORMS)),
    place=st.floats(0, 1),
    cut=st.integers(0, 30),
    damage=st.binary(max_size=3) | st.sampled_from([b"null", b"[]", b"{}", b'"', b";", b"-1", b"1e999"]),
)
def test_a_damaged_cube_gives_a_table_or_our_own_error(tmp_path, name, place, cut, damage):
    whole = FORMS[name](HOMES, [1, 2, 3, 4]).encode()
    at = int(place * len(whole))
    with suppress(InputError):
        assert len(read(written(tmp_path, whole[:at] + damage + whole[at + cut :], name), RECORDS).table)


@pytest.mark.parametrize(
    ("declared", "actual", "warns"),
    [
        ("windows-1250", "cp1250", False),
        ("utf-8", "utf-8", False),
        ("iso-8859-1", "utf-8", True),
        ("utf-8", "cp1250", True),
    ],
)
def test_pc_axis_is_read_in_its_true_code_page(tmp_path, declared, actual, warns):
    cube = {"area": {"1": "Łąkowo", "2": "Świętochłowice"}, "category": {"o": "Własność"}}
    text = pc_axis(cube, [1, 2], f'CODEPAGE="{declared}";')
    found = read(written(tmp_path, text.encode(actual), "t.px"), RECORDS)
    assert found.table["area_label"].tolist() == ["Łąkowo", "Świętochłowice"]
    assert ("declares" in said(found)) == warns


def test_rows_that_pc_axis_leaves_out_under_keys_are_zeros(tmp_path):
    text = pc_axis(HOMES, [], 'KEYS("area")=VALUES;', data='"Łąkowo",3 4')
    assert counts(read(written(tmp_path, text, "t.px"), **VALUE)) == [0, 0, 3, 4]


@pytest.mark.parametrize("name", ["t.px", "t.json"])
def test_too_few_values_are_refused_and_not_shifted(tmp_path, name):
    with pytest.raises(InputError, match="4 values, but it has 3"):
        read(written(tmp_path, FORMS[name](HOMES, [1, 2, 3]), name), **VALUE)


@pytest.mark.parametrize(
    ("name", "text", "mark"),
    [
        ("t.px", pc_axis(HOMES, [1.234, "..", 3, 4]), ".."),
        ("t.json", json_stat(HOMES, [1.234, None, 3, 4], status={"1": ":", "2": "p"}), ":"),
        ("t.json", json_stat(HOMES, {"0": 1.234, "2": 3, "3": 4}, status=[None, "c", None, None]), "[c]"),
    ],
    ids=["px", "symbol", "letter"],
)
def test_a_missing_value_keeps_the_files_own_mark(tmp_path, name, text, mark):
    path = written(tmp_path, text, name)
    with pytest.raises(InputError, match="marks in place of numbers"):
        read(path, **VALUE)
    assert counts(read(path, **VALUE, marks={mark: 2})) == [1.234, 2, 3, 4]


@pytest.mark.parametrize("name", ["t.px.gz", "t.zip", "t.txt"])
def test_a_cube_may_be_packed_or_misnamed(tmp_path, name):
    data = pc_axis(HOMES, [1, 2, 3, 4]).encode()
    packed = {"t.px.gz": gzip.compress(data), "t.zip": zipped(**{"t.px": data}), "t.txt": data}
    assert counts(read(written(tmp_path, packed[name], name), **VALUE)) == [1, 2, 3, 4]


def test_a_sparse_cube_too_large_when_filled_out_is_refused(tmp_path):
    cube = {name: {str(at): "x" for at in range(1000)} for name in "abc"}
    with pytest.raises(InputError, match="1,000,000,000 cells when filled out"):
        read(written(tmp_path, json_stat(cube, {"0": 1}), "t.json"))


def test_sdmx_deletions_and_multipliers_are_reported(tmp_path):
    text = "STRUCTURE,STRUCTURE_ID,ACTION,area,category,OBS_VALUE,UNIT_MULT\nd,X,I,a,x,1.234,3\nd,X,D,a,y,,\n"
    found = read(written(tmp_path, text), columns={"count": "OBS_VALUE"})
    assert rows(found) == [("a", "x", 1.234)]
    assert "deletes 1 row" in said(found) and "power 3" in said(found)


def test_a_setting_for_another_format_is_reported(tmp_path):
    found = read(written(tmp_path, pc_axis(HOMES, [1, 2, 3, 4]), "t.px"), **VALUE, header=2)
    assert "`header` has no effect" in said(found)
