import datetime
import gzip
import sys
from decimal import Decimal

import pandas as pd
import pyreadstat
import pytest

from arealis import InputError
from tests.core.inputs.reading import RATES, RECORDS, TOTALS, read, rows, said, written
from tests.plugins.readers.writing import ods, xlsx, zipped

TEXT = "area,count\n005,1.5\nNA,2\n"
CELLS = [["area", "count"], ["005", 1.5], ["NA", 2]]
ROWS = [("005", 1.5), ("NA", 2)]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Lübeck", "Saint-Étienne", "Århus", "Côte-d’Or", "Ávila"]),
        ("cp1250", ["Łódź", "Wrocław", "Gdańsk"]),
        ("cp1250", ["Plzeň", "České Budějovice", "Třebíč", "Děčín"]),
        ("cp1254", ["İstanbul", "Şanlıurfa", "Muğla", "Çanakkale", "Kütahya", "Gümüşhane", "Düzce", "Çorum"]),
        (
            "cp1257",
            ["Rīga", "Jēkabpils", "Liepāja", "Ķekava", "Mārupe", "Ādaži", "Jūrmala", "Krāslava", "Līvāni"],
        ),
        ("cp1251", ["Москва", "Новосибирская область", "Республика Татарстан"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη", "Δυτική Μακεδονία"]),
        ("cp932", ["北海道", "東京都", "さいたま市", "神奈川県"]),
        ("mac_roman", ["Lübeck", "Köln", "Gießen"]),
        ("cp850", ["Lübeck", "Köln", "Gießen"]),
    ],
)
def test_a_code_page_is_recognised_and_the_guess_is_reported(tmp_path, encoding, names):
    text = "area,count\n" + "".join(f"{name},1\n" for name in names)
    found = read(written(tmp_path, text.encode(encoding)), TOTALS)
    assert list(found.table["area"]) == sorted(names)
    assert "`encoding`" in said(found)


def test_a_stated_encoding_is_used_without_a_warning(tmp_path):
    found = read(written(tmp_path, "area,count\nGyőr,1\n".encode("cp1250")), TOTALS, encoding="cp1250")
    assert (rows(found), found.warnings) == ([("Győr", 1)], ())


def test_a_stray_byte_in_utf8_is_named_and_does_not_garble_the_rest(tmp_path):
    with pytest.raises(InputError, match="Line 3 is not utf-8"):
        read(written(tmp_path, "area,count\nKöln,1\n".encode() + b"L\xfcbeck,2\n"), TOTALS)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "t.zip",
            zipped(**{"data/t.csv": TEXT, "t-Metadata.csv": "x", "__MACOSX/._t.csv": "x", "a.pdf": "x"}),
        ),
        ("t.zip", zipped(**{"t.xlsx": xlsx(CELLS)})),
        ("T.CSV", xlsx(CELLS)),
        ("t.xls", TEXT.replace(",", "\t")),
    ],
    ids=["zip with notes", "zipped workbook", "workbook named csv", "text named xls"],
)
def test_content_decides_how_a_download_is_read(tmp_path, name, content):
    assert rows(read(written(tmp_path, content, name), TOTALS)) == ROWS


def test_one_of_several_files_in_an_archive_is_named_by_sheet(tmp_path):
    path = written(tmp_path, zipped(**{"a.csv": "area,count\nx,1", "in/b.csv": TEXT}), "t.zip")
    with pytest.raises(InputError, match=r"2 files: a.csv, in/b.csv"):
        read(path, TOTALS)
    assert rows(read(path, TOTALS, sheet="b.csv")) == ROWS


def test_a_workbooks_own_numbers_are_never_in_doubt(tmp_path):
    path = written(tmp_path, xlsx([["area", "x", "y"], [1, 1.234, "2,5"], [2, 5, 7.125]]), "t.xlsx")
    assert rows(read(path, TOTALS, columns={"count": "x"})) == [("1", 1.234), ("2", 5)]
    assert list(read(path, wide={"into": "category"}, decimal=",").table["count"]) == [1.234, 2.5, 5, 7.125]
    path = written(tmp_path, xlsx([["area", "rate"], ["a", 1.234], ["b", "[c]"]]), "t.xlsx")
    assert read(path, RATES).table["rate"].iloc[0] == 1.234


def test_merged_labels_fill_their_rows_and_dates_are_labels(tmp_path):
    day = datetime.datetime(2021, 3, 21)
    cells = [["area", "category", "count"], ["a", day, 1], [None, "y", 2]]
    path = written(tmp_path, xlsx(cells, lambda book: book.active.merge_cells("A2:A3")), "t.xlsx")
    assert rows(read(path)) == [("a", "2021-03-21", 1), ("a", "y", 2)]


def test_empty_and_hidden_sheets_need_not_be_chosen_among(tmp_path):
    def add_sheets(book):
        book.create_sheet("Sheet2", 0)
        book.create_sheet("Lists").append(["x"])
        book["Lists"].sheet_state = "hidden"

    assert rows(read(written(tmp_path, xlsx(CELLS, add_sheets), "t.xlsx"), TOTALS)) == ROWS


def test_parquet_keeps_types_and_a_named_index(tmp_path):
    frame = pd.DataFrame({"area": pd.Categorical(["005", "NA"]), "count": [Decimal("1.125"), Decimal(2)]})
    frame.set_index("area").to_parquet(tmp_path / "t.parquet")
    assert rows(read(tmp_path / "t.parquet", TOTALS)) == [("005", 1.125), ("NA", 2)]


@pytest.mark.parametrize(
    ("name", "kind"), [("t.sav", "sav"), ("t.dta", "dta"), ("t.xpt", "xport"), ("t.por", "por")]
)
def test_statistical_packages_files_are_read(tmp_path, name, kind):
    frame = pd.DataFrame(ROWS, columns=["area", "count"]).astype({"area": object})
    getattr(pyreadstat, f"write_{kind}")(frame, str(tmp_path / name))
    assert rows(read(tmp_path / name, TOTALS)) == ROWS


def test_value_labels_come_beside_their_codes_and_missing_codes_are_empty(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"area": [1.0, 2.0, 3.0], "sex": [1.0, 2.0, 9.0]}),
        str(tmp_path / "t.sav"),
        variable_value_labels={"sex": {1.0: "male"}},
        missing_ranges={"sex": [9.0]},
    )
    table = read(tmp_path / "t.sav", RECORDS).table.fillna({"sex": -1, "sex_label": "none"})
    assert table.to_numpy().tolist() == [["1", 1, "male"], ["2", 2, "2"], ["3", -1, "none"]]


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"arealis\[stats-files\]"):
        read(written(tmp_path, "", "t.sav"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.csv.gz", gzip.compress(b"a,1\n" * 9999)),
        ("t.zip", zipped(**{"t.csv": "a,1\n" * 9999})),
        ("t.xlsx", xlsx(CELLS)),
    ],
    ids=["gzip", "zip", "xlsx"],
)
def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch, name, content):
    monkeypatch.setenv("AREALIS_MAX_UNPACKED_BYTES", "1000")
    with pytest.raises(InputError, match="AREALIS_MAX_UNPACKED_BYTES"):
        read(written(tmp_path, content, name))


def test_a_stray_cell_far_away_is_named_and_left_out(tmp_path):
    content = xlsx(CELLS, lambda book: book.active.cell(1_048_576, 16_384, "x"))
    found = read(written(tmp_path, content, "t.xlsx"), TOTALS)
    assert rows(found) == ROWS
    assert "XFD1048576" in found.warnings[0]


def test_repeated_rows_of_an_opendocument_sheet_count_against_the_limit(tmp_path, monkeypatch):
    def repeated(cell):
        return (
            '<table:table-row table:number-rows-repeated="1000">'
            f'<table:table-cell table:number-columns-repeated="100" {cell}/></table:table-row>'
        )

    monkeypatch.setenv("AREALIS_MAX_CELLS", "5000")
    assert rows(read(written(tmp_path, ods(CELLS, repeated("")), "t.ods"), TOTALS)) == ROWS
    monkeypatch.setattr("arealis_readers.workbooks.CalamineWorkbook", None)
    with pytest.raises(InputError, match="AREALIS_MAX_CELLS"):
        read(written(tmp_path, ods(CELLS, repeated('office:value-type="float" office:value="1"')), "t.ods"))
