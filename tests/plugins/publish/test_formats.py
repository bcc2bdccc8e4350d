"""What the public receives, read by other people's software."""

import json
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pysdmx.io import get_datasets, read_sdmx

import arealis
from arealis_publish.writers import workbook
from arealis_publish.writers.sdmx_codes import time_periods
from tests.toy import COUNTS, ROUND, read, write_round

LABELS = ["Private rented", "private RENTED", "Rented\x0bfrom", "<r>&amp;</r>", "_x0041_", "=1+1", "Ж" * 300]
AREAS = "area,name\n005,Ash\n007,Birch\n009,Cedar\n"


@pytest.fixture
def release(cli, toy, tmp_path):
    def release(text=ROUND, counts=COUNTS, *flags, out="release"):
        (tmp_path / "areas.csv").write_text(AREAS, encoding="utf-8")
        arealis.run(write_round(tmp_path, text, counts))
        done = cli("release", "latest", "--out", out, *flags)
        assert done.code == 0, done.err
        return done

    return release


def odd_counts():
    rows = [(area, label, 10 + at) for area in ("a 1", "@2") for at, label in enumerate(LABELS)]
    return pd.DataFrame(rows, columns=["area", "category", "count"]).to_csv(index=False)


def test_pysdmx_loads_the_structure_and_finds_each_value_in_its_code_list(release, tmp_path):
    release('period = "2022"\n' + ROUND + "[release]\nsuppress_below = 21", odd_counts())
    structure = tmp_path / "release/sdmx-structure.xml"
    assert read_sdmx(structure, validate=True).get_dataflows()[0].id == "TOY_FIRST"
    (dataset,) = get_datasets(tmp_path / "release/first.sdmx.csv", structure)
    data, components = dataset.data, dataset.structure.components
    assert {component.id for component in components} == set(data.columns)
    for id in ("AREA_LEVEL", "REF_AREA", "CATEGORY", "OBS_STATUS", "CONF_STATUS"):
        assert set(data[id]) <= {code.id for code in components[id].enumeration}
    codes = {code.name: code.id for code in components["CATEGORY"].enumeration}
    assert len(set(codes.values())) == len(LABELS) + 1 and set(data["TIME_PERIOD"].astype(str)) == {"2022"}
    figures = data.set_index(["REF_AREA", "CATEGORY"])
    assert float(figures.loc[("_T", codes["Private rented"]), "OBS_VALUE"]) == 40
    assert set(data.loc[data["CONF_STATUS"] == "C", "OBS_STATUS"]) == {"Q"}


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["2020", "2021"], ["2020", "2021"]),
        (["Q4 2020", "2021Q1"], ["2020-Q4", "2021-Q1"]),
        (["2010-11", "2010-12", "2011-01"], ["2010-11", "2010-12", "2011-01"]),
        (["Jan 2020", "Dec 2020"], ["2020-01", "2020-12"]),
        (["2008-09", "2009-10"], None),
        (["2010-12"], None),
        (["2011-12", "2012-13"], None),
        (["2019/20"], None),
        (["wave 2020", "wave 2021"], None),
    ],
)
def test_only_calendar_periods_become_sdmx_time_periods(labels, expected):
    assert time_periods(labels) == expected


def test_an_sdmx_correction_replaces_what_it_withholds_and_deletes_what_is_gone(release, tmp_path):
    release(counts=COUNTS + "011,A,40\n011,B,40\n")
    release(ROUND + "[release]\nsuppress_below = 10", COUNTS, "--supersedes", 1, "--reason", "x", out="two")
    rows = pd.read_csv(tmp_path / "two/first.sdmx.csv").set_index(["REF_AREA", "CATEGORY"])
    assert rows.loc[("009", "A"), "ACTION"] == "R" and np.isnan(rows.loc[("009", "A"), "OBS_VALUE"])
    assert rows.loc["011", "ACTION"].tolist() == ["D"] * 3


def test_the_period_is_in_every_format_and_the_next_one_is_no_correction(release, tmp_path):
    release('period = "2019/20"\n' + ROUND)
    folder = tmp_path / "release"
    assert set(read(folder / "first.csv")["period"]) == set(
        pd.read_parquet(folder / "first.parquet")["period"]
    )
    assert json.loads((folder / "first.csv-metadata.json").read_text())["dc:temporal"] == "2019/20"
    assert openpyxl.load_workbook(folder / "toy.xlsx")["Table_1"]["A1"].value.endswith("(2019/20)")
    for name in ("quality-statement.html", "sdmx-structure.xml"):
        assert "2019/20" in (folder / name).read_text(encoding="utf-8")
    assert "--supersedes" not in release('period = "2020/21"\n' + ROUND, out="next").err
    assert "Release 2 " in release('period = "2020/21"\n' + ROUND, out="again").err


def test_the_statement_names_sources_and_the_waivers_of_earlier_steps(cli, toy, tmp_path):
    second = (
        '[steps.second]\nestimator = "scaled"\ninputs.counts = { step = "first" }\noptions.factor = 0.5\n'
    )
    office = '[release]\nsteps = ["second"]\nsources."first.counts" = "Census 2021"\nlicence = "CC BY 4.0"\n'
    office += 'methods.second = "We halve it."\n[quality.ceiling]\nmost = 90'
    arealis.run(write_round(tmp_path, ROUND + second + office))
    cli("waive", "latest", "ceiling", "--reason", "Barracks.", "--public", "A new estate.")
    assert cli("release", "latest", "--out", "release").code == 0
    page = (tmp_path / "release/quality-statement.html").read_text(encoding="utf-8")
    for words in (
        "Census 2021",
        "We halve it.",
        "CC BY 4.0",
        "ceiling (in the earlier step",
        "A new estate.",
    ):
        assert words in page


def test_revisions_give_names_beside_codes(release, tmp_path):
    text = ROUND + '[geography]\nareas = "areas.csv"\n'
    release(text)
    release(text, COUNTS.replace("22", "27"), "--supersedes", 1, "--reason", "x", out="two")
    rows = list(openpyxl.load_workbook(tmp_path / "two/toy.xlsx").worksheets[-1].iter_rows(values_only=True))
    assert ("area", "007", "Birch", "A", 44, 54, 10) in rows


def test_a_table_beyond_a_worksheets_limits_goes_on_further_sheets(release, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_ROWS", 3)
    monkeypatch.setattr(workbook, "_MOST_COLUMNS", 2)
    release()
    book = openpyxl.load_workbook(tmp_path / "release/toy.xlsx")
    assert [book[f"Table_{n}"].tables[f"Table_{n}"].ref for n in (1, 2, 3, 4)] == [
        "A4:D7",
        "A4:C7",
        "A4:D5",
        "A4:C5",
    ]
    assert [cell.value for cell in book["Table_4"][5]] == ["all", "Total", 312]


@pytest.mark.slow
def test_libreoffice_opens_the_workbook_for_any_label_and_shows_shares_as_percentages(cli, tmp_path):
    if not (office := shutil.which("soffice")):
        pytest.skip("LibreOffice is not installed")
    (tmp_path / "totals.csv").write_text("area,count\na 1,910\n@2,910\n", encoding="utf-8")
    step = 'estimator = "spree"\ninputs.proxy = "counts.csv"\ninputs.area_totals = "totals.csv"\n'
    arealis.run(write_round(tmp_path, f'name = "toy"\n[steps.first]\n{step}', odd_counts()))
    cli("release", "latest", "--out", "release")
    as_shown = "csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,true,true,false,false,-1"
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [office, profile, "--headless", "--convert-to", as_shown, "release/toy.xlsx"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=300, capture_output=True)
    shares = pd.read_csv(tmp_path / "toy-Table_2.csv", skiprows=3).set_index("Area code")
    assert shares.loc["@2", ["=1+1", "Rented from"]].tolist() == ["16.48%", "13.19%"]  # 15 and 12 of 91


def test_a_lost_release_comes_back_from_the_store_whatever_the_writers_now_do(
    cli, release, tmp_path, monkeypatch
):
    release()
    before = {file.name: file.read_bytes() for file in (tmp_path / "release").iterdir()}
    shutil.rmtree(tmp_path / "release")
    monkeypatch.setattr(pd.DataFrame, "to_parquet", None)
    assert cli("release", "latest", "--out", "release").code == cli("verify").code == 0
    assert {file.name: file.read_bytes() for file in (tmp_path / "release").iterdir()} == before
