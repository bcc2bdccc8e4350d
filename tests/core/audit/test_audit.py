"""Verify, diff, reproduce, export and SQL."""

import hashlib
import json
import re
import shutil
import zipfile
from dataclasses import replace

import pandas as pd
import pytest
from rocrate.rocrate import ROCrate

import arealis
from arealis.store.views import VIEWS
from tests.toy import COUNTS, ROUND, Scaled, write_round


@pytest.fixture
def run(toy):
    return arealis.run(toy)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        (
            "UPDATE content.t_{estimates} SET c2 = c2 + 1e-9 WHERE c0 = '007' AND c1 = 'A'",
            'step "first", estimates',
        ),
        ("UPDATE content.t_{counts} SET c0 = '5' WHERE c0 = '005'", 'input "counts"'),
        ("UPDATE content.t_{estimates} SET c7 = NULL", "has been changed"),
        ("DELETE FROM content.t_{counts} WHERE c2 = 3", "has been changed"),
        ("DROP TABLE content.t_{counts}", "is missing"),
        ("UPDATE stored_tables SET columns = replace(columns, 'lower', 'other')", "has been changed"),
        ("UPDATE ledger SET \"user\" = 'other' WHERE number = 1", "Ledger entry 1 (run"),
        ("UPDATE ledger SET body = 'nonsense' WHERE number = 2", "Ledger entry 2 (run"),
        ("DELETE FROM ledger WHERE number = 1", "entry 1 is missing"),
        ("DELETE FROM ledger WHERE number = 2", "cut short"),
    ],
)
def test_verify_names_what_was_changed(cli, run, toy, tamper, statement, words):
    arealis.run(toy)
    assert cli("verify").code == 0
    step = run.record.steps["first"]
    tamper(statement.format(estimates=step.estimates, counts=step.inputs["counts"].table))
    verified = cli("verify")
    assert verified.code == 4 and words in verified.err


def test_a_changed_table_is_never_handed_out(cli, run, tamper):
    tamper(f"UPDATE content.t_{run.record.steps['first'].estimates} SET c2 = 1")
    assert cli("release", "latest", "--out", "release").code == 4
    assert cli("sql", "SELECT * FROM estimates").code == 4


def test_show_prints_every_hash_and_setting_of_the_record(cli, toy, tmp_path):
    run = arealis.run(write_round(tmp_path, ROUND + 'title = "Heads"\n[quality.ceiling]\nmost = 90.5'))
    shown = cli("runs", "show").out
    hashes = re.findall("[0-9a-f]{64}", run.record.model_dump_json())
    assert hashes and all(digest in shown for digest in hashes)
    assert all(words in shown for words in ("Heads", "most = 90.5", "Multiplies counts by a factor"))
    assert not any(line.endswith(" ") for line in shown.splitlines())


def test_show_gives_the_settings_of_a_step_that_failed(cli, toy, tmp_path):
    cli("run", write_round(tmp_path, ROUND + "options.factor = 7.25", "area\n1\n"))
    assert "factor = 7.25" in cli("runs", "show").out


def test_sql_loses_no_column_digit_or_type(cli, run):
    query = "SELECT 1 AS a, 2 AS a, sum(rows) AS total, list(input) AS names, 2449471e0 big FROM inputs"
    expected = {"a": 1, "a_1": 2, "total": 6, "names": ["counts"], "big": 2449471}
    assert json.loads(cli("sql", query, "--json").out) == [expected]
    assert "2449471" in cli("sql", query).out


def test_a_run_that_the_installed_estimator_refuses_does_not_reproduce(cli, run, monkeypatch):
    def refuse(*given):
        raise arealis.InputError("The margins cannot be met.")

    monkeypatch.setattr(Scaled, "estimate", refuse)
    assert cli("runs", "reproduce", "latest").code == 4


def test_diff_says_what_differs_and_what_moved_most(cli, run, tmp_path):
    second = arealis.run(write_round(tmp_path, ROUND + "options.factor = 3", COUNTS.replace("41", "141")))
    found = json.loads(cli("runs", "diff", run.id, second.id, "--json", "--top", 1).out)
    assert [change[0] for change in found["inputs"]] == ["first.counts"]
    assert (found["settings"], found["software"]) == ([["steps.first.options.factor", 2, 3]], [])
    (cell,) = found["figures"]["first"]["cells"]
    assert (cell["area"], cell["category"], cell["before"], cell["after"]) == ("007", "B", 82, 423)
    assert "6 of 6 estimates" in cli("runs", "diff", run.id, second.id).out


@pytest.mark.parametrize(
    ("drift", "code", "words"),
    [(0, 0, "identically"), (1e-9, 0, "within a relative tolerance of 1e-06"), (1e-4, 4, "differs")],
)
def test_reproduce_needs_no_file_and_says_how_well_it_agrees(
    cli, run, tmp_path, monkeypatch, drift, code, words
):
    (tmp_path / "counts.csv").unlink()
    (tmp_path / "round.toml").unlink()
    estimate = Scaled.estimate

    def later_version(*arguments):
        result = estimate(*arguments)
        cells = result.estimates
        return replace(result, estimates=cells.assign(upper=cells["upper"] * (1 + drift), added=1))

    monkeypatch.setattr(Scaled, "estimate", later_version)
    plugins = arealis.installed_plugins()
    plugins.register("toy", plugins.found["toy"].hooks, "2.0")
    again = cli("runs", "reproduce", run.id)
    assert again.code == code and words in again.out
    assert "plugin toy" in again.out and "1.2.0" in again.out


def test_reproduce_names_a_plugin_that_is_no_longer_installed(cli, run):
    arealis.installed_plugins().unregister("toy")
    again = cli("runs", "reproduce", "latest")
    assert again.code == 4 and 'plugin "toy" of toy 1.2.0' in again.err


@pytest.mark.parametrize("zipped", [False, True])
def test_an_exported_run_reproduces_in_an_empty_workspace(cli, run, tmp_path, zipped):
    assert cli("runs", "export", "latest", "--out", "crate").code == 0
    crate = shutil.make_archive("crate", "zip", tmp_path, "crate") if zipped else "crate"
    shutil.rmtree(tmp_path / "workspace")
    assert "Imported" in cli("runs", "import", crate).out
    assert "already" in cli("runs", "import", crate).out
    assert "identically" in cli("runs", "reproduce", run.id).out
    assert cli("verify").code == 0
    assert "imported" in cli("release", run.id, "--out", "release").err


def test_another_library_reads_the_crate(cli, run, tmp_path):
    cli("runs", "export", "latest", "--out", "crate")
    crate = ROCrate(tmp_path / "crate")
    (source,) = crate.get("#run")["object"]
    assert pd.read_parquet(tmp_path / "crate" / source.id)["count"].sum() == 156
    for entity in crate.data_entities:
        assert hashlib.sha256((tmp_path / "crate" / entity.id).read_bytes()).hexdigest() == entity["sha256"]


def _forge(crate, old, new):
    before = (crate / "run.json").read_bytes()
    after = before.replace(old.encode(), new.encode())
    (crate / "run.json").write_bytes(after)
    metadata = crate / "ro-crate-metadata.json"
    metadata.write_text(
        metadata.read_text().replace(*(hashlib.sha256(text).hexdigest() for text in (before, after)))
    )


@pytest.mark.parametrize("fault", ["table", "record", "path", "step", "absent", "not-zip"])
def test_a_changed_or_misleading_crate_is_refused(cli, run, tmp_path, fault):
    cli("runs", "export", "latest", "--out", "crate")
    crate, digest = tmp_path / "crate", run.record.steps["first"].estimates
    table = crate / "tables" / f"{digest}.parquet"
    {
        "table": lambda: pd.read_parquet(table).assign(estimate=1.0).to_parquet(table),
        "record": lambda: (crate / "run.json").write_text(
            (crate / "run.json").read_text().replace("toy", "other")
        ),
        "path": lambda: _forge(crate, digest, "../../counts"),
        "step": lambda: _forge(crate, '"first"', '"../x\'; DROP TABLE ledger; --"'),
        "absent": table.unlink,
        "not-zip": lambda: None,
    }[fault]()
    imported = cli("runs", "import", "counts.csv" if fault == "not-zip" else crate, "--workspace", "other")
    assert imported.code == (4 if fault in ("table", "record", "path") else 2)
    assert not (tmp_path / "other").exists()


def test_no_name_in_a_zipped_crate_becomes_a_path(cli, run, tmp_path):
    cli("runs", "export", "latest", "--out", "crate")
    with zipfile.ZipFile(shutil.make_archive("crate", "zip", tmp_path / "crate"), "a") as archive:
        archive.writestr("../escaped.txt", "x")
    assert cli("runs", "import", "crate.zip", "--workspace", "other/inner").code == 0
    assert not list(tmp_path.parent.rglob("escaped.txt"))


def test_each_view_has_the_columns_that_it_declares(run):
    for name, view in VIEWS.items():
        assert list(arealis.Workspace().sql(f"SELECT * FROM {name}").columns) == list(view.types)


def test_sql_joins_figures_to_their_inputs(cli, toy, tmp_path):
    label = "x'); DROP TABLE ledger; --"
    run = arealis.run(write_round(tmp_path, counts=f"{COUNTS}{label},A,400\n"))
    query = (
        "SELECT run, cell, estimate, origin FROM estimates JOIN inputs USING (run, step) WHERE estimate > 500"
    )
    expected = {"run": run.id, "cell": f"{label} / A", "estimate": 800, "origin": "counts.csv"}
    assert json.loads(cli("sql", query, "--json").out) == [expected]
    assert (
        cli("sql", "SELECT value FROM parameters WHERE parameter = 'factor'", "--csv").out == "value\n2.0\n"
    )


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM main.ledger",
        "SELECT 1; DROP TABLE stored_tables",
        "COPY runs TO 'written.csv'",
        "ATTACH 'written.db'",
        "SET enable_external_access = true",
        "EXPORT DATABASE 'written'",
        "SELECT * FROM 'counts.csv'",
        "SELECT * FROM read_text('round.toml')",
        "SELECT * FROM glob('*')",
        "SELECT * FROM query('COPY runs TO ''written.csv''')",
        "SELECT nonsense FROM runs",
        "",
    ],
)
def test_sql_neither_writes_nor_touches_other_files(cli, run, toy, tmp_path, query):
    assert cli("sql", query).code == 2
    assert not list(tmp_path.glob("written*"))
    assert cli("verify").code == 0
