"""Inputs as a round sees them: matched between tables, stored, recorded and within limits."""

import json

import pandas as pd
import pytest

from arealis import InputError, Limit, Source, Workspace, read_input
from tests.core.inputs.reading import COUNTS, RECORDS, TOTALS, read, rows, said, written

ROUND = """name = "r"
[steps.s]
estimator = "spree"
inputs.proxy = "proxy.csv"
inputs.area_totals = "totals.csv"
"""


def run(cli, folder, proxy, totals):
    written(folder, proxy, "proxy.csv")
    written(folder, totals, "totals.csv")
    outcome = cli("run", written(folder, "\ufeff" + ROUND, "round.toml"), "--out", "out", "--no-report")
    return outcome, pd.read_csv("out/s.csv") if outcome.code != 2 else None


def test_a_label_takes_its_most_frequent_spelling(given):
    found = given("area,category,count\na,white  irish,1\nb,White Irish,2\nc, White Irish\u00a0,3\n")
    assert set(found.table["category"]) == {"White Irish"}
    assert '"white  irish" as "White Irish"' in said(found)


def test_of_spellings_as_frequent_the_choice_does_not_depend_on_row_order(given):
    one, other = given("area\nx\nX\nx\nX\n", RECORDS), given("area\nX\nx\nX\nx\n", RECORDS)
    assert rows(one) == rows(other) == [("X",)] * 4


def test_codes_that_case_alone_tells_apart_stay_apart(given):
    found = given("area,count\naB,1\nAb,2\n", TOTALS)
    assert rows(found) == [("Ab", 2), ("aB", 1)]
    assert "kept apart" in said(found)


def test_accents_are_the_same_however_they_are_stored(given):
    assert rows(given("area,count\nLu\u0308beck,1\n", TOTALS)) == [("Lübeck", 1)]


def test_labels_match_between_tables_and_take_the_first_inputs_spelling(cli, tmp_path):
    proxy = "area,category,count\nLeeds,x,1\nLeeds,y,3\nYork,x,1\nYork,y,1\n"
    outcome, result = run(cli, tmp_path, proxy, "AREA,Count\nyork,10\nLEEDS ,100\n")
    assert dict(result.groupby("area")["estimate"].max()) == pytest.approx({"Leeds": 75, "York": 5})
    assert '"LEEDS" as "Leeds"' in outcome.err


def test_a_total_found_in_one_table_is_left_out_of_the_others(cli, tmp_path):
    proxy = "area,category,count\n" + "".join(
        f"{area},{category},{count}\n"
        for area, counts in {
            "North": (701_234, 555_556, 900_001),
            "a": (500_001, 222_223, 600_000),
            "b": (201_233, 333_333, 300_001),
            "c": (5, 6, 7),
        }.items()
        for category, count in zip("xyz", counts, strict=True)
    )
    outcome, result = run(cli, tmp_path, proxy, "area,count\nNorth,30\na,10\nb,20\nc,5\n")
    assert result["estimate"].sum() == pytest.approx(35)
    assert "from another input" in outcome.err


def test_codes_that_lost_their_zeros_are_recognised(cli, tmp_path):
    outcome, _ = run(cli, tmp_path, "area,category,count\n0901,x,1\n0901,y,1\n", "area,count\n901,5\n")
    assert outcome.code == 2 and "leading zeros" in outcome.err


def test_a_covariate_is_found_whatever_the_case_of_its_header(cli, tmp_path):
    cli("init", "fh", "--example", "fay-herriot")
    assert cli("run", "fh/round.toml", "--out", "one", "--no-report").code in (0, 3)
    for path in (tmp_path / "fh").glob("*.csv"):
        header, _, body = path.read_text(encoding="utf-8").partition("\n")
        path.write_text(f"{header.upper()}\n{body}", encoding="utf-8")
    assert cli("run", "fh/round.toml", "--out", "two", "--no-report").code in (0, 3)
    tables = sorted((tmp_path / "one").glob("*.parameters.csv"))
    assert tables and all(path.read_bytes() == (tmp_path / "two" / path.name).read_bytes() for path in tables)


def test_how_a_file_was_read_is_in_the_run_record(cli, tmp_path):
    run(cli, tmp_path, "Census\n\narea;category;count\na;x;1,5\na;y;2\n", "area,count\na,5\n")
    record = json.loads((tmp_path / "out" / "run.json").read_text(encoding="utf-8"))
    reading = record["steps"]["s"]["inputs"]["proxy"]["reading"]
    assert (reading["separator"], reading["header"], reading["decimal_marks"]) == (";", [3], {"count": ","})


def stored(folder, **settings):
    return read_input(Source(stored="kept", **settings), COUNTS, folder=folder, workspace=Workspace())


def test_a_stored_table_reads_as_its_file_does(cli, tmp_path):
    text = "Titel\n\narea;category;count\n005;ä;1.234\n\n1.10;NA;-\nTotal;;1.234\n\nQuelle: Amt\n"
    path = written(tmp_path, text.encode("cp1252"))
    assert cli("load", "kept", path).code == 0
    kept, direct = stored(tmp_path, marks={"-": 0}), read(path, marks={"-": 0})
    pd.testing.assert_frame_equal(kept.table, direct.table)
    assert (kept.how, kept.warnings, kept.file_hash) == (direct.how, direct.warnings, direct.file_hash)
    with pytest.raises(InputError, match=r'"-" \(row 6\)'):
        stored(tmp_path)


def test_load_takes_the_reading_settings_and_a_change_of_them_is_a_new_version(cli, tmp_path):
    path = written(tmp_path, "area,category,count\na,x,1.234\n")
    for decimal, version, count in ((".", 1, 1.234), (",", 2, 1234), (",", 2, 1234)):
        assert f"kept@{version}" in cli("load", "kept", path, "--decimal", decimal).out
        assert rows(stored(tmp_path)) == [("a", "x", count)]


@pytest.mark.parametrize("limit", [Limit.FILE_BYTES, Limit.CELLS, Limit.CATEGORIES])
def test_a_limit_refuses_with_the_setting_that_raises_it(given, monkeypatch, limit):
    text = "area,category,count\na,x,1\na,y,2\na,z,4\n"
    monkeypatch.setenv(limit.setting, "2")
    with pytest.raises(InputError, match=rf"(?s)the limit is 2\..*{limit.setting}"):
        given(text)
    monkeypatch.setenv(limit.setting, "1e3")
    assert len(given(text).table) == 3


@pytest.mark.parametrize("value", ["many", "0", "inf"])
def test_a_limit_must_be_a_positive_number(monkeypatch, value):
    monkeypatch.setenv("AREALIS_MAX_REPLICATES", value)
    with pytest.raises(InputError, match="AREALIS_MAX_REPLICATES cannot be"):
        Limit.REPLICATES.check(1, "The bootstrap")
