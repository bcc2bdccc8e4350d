"""Killed processes, full disks and crowds: earlier work survives, and nothing half-written looks whole."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import arealis
from tests.conftest import ROOT
from tests.toy import COUNTS, ROUND, install, read, write_round

pytestmark = pytest.mark.slow
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="the faults are planted with fork and rlimit")

COMMANDS = {
    "run": ["run", "round.toml", "--out", "out", "--no-report"],
    "first-run": ["run", "round.toml", "--out", "out", "--no-report"],
    "load": ["load", "kept", "counts.csv"],
    "release": ["release", "latest", "--out", "release"],
}


def attempts(tmp_path, fault, points, command):
    """Prepare a folder with earlier work, and return how each doomed attempt on a copy of it ended."""
    folder = tmp_path / "template"
    folder.mkdir()
    round_file = write_round(folder, ROUND + '[release]\nformats = ["csv", "workbook"]')
    if command != "first-run":
        arealis.run(round_file, workspace=folder / "workspace", out=folder / "out", report=False)
    (folder / "counts.csv").write_text(COUNTS.replace("30", "35"))
    driver = [sys.executable, "-m", "tests.core.doomed", fault, str(points), str(folder), *COMMANDS[command]]
    return json.loads(subprocess.run(driver, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)


def assert_unharmed(cli, folder, command):
    workspace = arealis.Workspace(folder / "workspace")
    runs = {record.id: workspace.run(record.id) for record in workspace.runs()}
    if command != "first-run":
        assert next(iter(runs.values()))["first"].estimates["estimate"][0] == 60
    if runs:
        assert cli("verify", "--workspace", workspace.path).code == 0
    tables = [
        read(file) for name in ("first.csv", "first.areas.csv") if (file := folder / "out" / name).exists()
    ]
    assert len({table["estimate"].sum() for table in tables}) <= 1, "cut short, or of two runs"
    if (folder / "out/run.json").exists():
        run = runs[json.loads((folder / "out/run.json").read_text())["id"]]
        assert (
            len(tables) == 2 and tables[0]["estimate"].tolist() == run["first"].estimates["estimate"].tolist()
        )
    if (folder / "release").exists():
        assert cli("verify", folder / "release", "--workspace", workspace.path).code == 0
    else:
        again = [
            str(folder / word) if word in ("round.toml", "out", "counts.csv") else word
            for word in COMMANDS[command]
        ]
        again = [*again[:-1], folder / "release"] if command == "release" else again
        assert cli(*again, "--workspace", workspace.path).code == 0


@needs_fork
@pytest.mark.parametrize(("command", "points"), [("run", 16), ("first-run", 6), ("load", 6), ("release", 10)])
def test_kill_9_at_any_moment_loses_nothing(cli, toy, tmp_path, command, points):
    ended = attempts(tmp_path, "kill", points, command)
    assert sum(attempt["code"] == -9 for attempt in ended) >= points - 2
    for attempt in ended:
        assert_unharmed(cli, Path(attempt["folder"]), command)


@needs_fork
@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk_is_reported_and_loses_nothing(cli, toy, tmp_path, command):
    ended = attempts(tmp_path, "disk", 7, command)
    assert (ended[0]["code"], ended[-1]["code"]) == (2, 0)
    for attempt in ended:
        assert attempt["code"] == 0 or (attempt["code"] == 2 and "space" in attempt["err"]), attempt["err"]
        assert_unharmed(cli, Path(attempt["folder"]), command)


@pytest.mark.parametrize(
    "command", [["run", "round.toml"], ["release", "latest"], ["runs", "export", "latest"]]
)
def test_an_output_folder_that_cannot_be_written_is_reported(cli, toy, command):
    arealis.run(toy)
    refused = cli(*command, "--out", "counts.csv/inside")
    assert refused.code == 2 and "cannot be written" in refused.err
    assert len(arealis.Workspace().entries()) == 1


def start(tmp_path, *arguments):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), str(ROOT)])}
    command = [sys.executable, "-m", "arealis", *arguments]
    return subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.DEVNULL)


def test_eight_runs_at_once_on_a_new_workspace_are_all_recorded(cli, toy, tmp_path):
    install(tmp_path / "site", "toy", "tests.toy")
    processes = [start(tmp_path, "run", "round.toml", "--out", f"out-{n}", "--no-report") for n in range(8)]
    assert [process.wait() for process in processes] == [0] * 8
    assert [record.status for record in arealis.Workspace().runs()] == ["done"] * 8
    assert cli("verify").code == 0


WAITING = """
import pathlib, time, arealis
from tests.toy import Scaled

class Waiting(Scaled):
    def estimate(self, *arguments):
        pathlib.Path("fitting").touch()
        time.sleep(120)

@arealis.hookimpl
def arealis_estimators():
    return [Waiting()]
"""


@needs_fork
def test_the_workspace_is_free_during_a_fit_and_a_stop_request_is_recorded(cli, toy, tmp_path):
    earlier = arealis.run(toy)
    install(tmp_path / "site", "waiting", "waiting", WAITING)
    process = start(tmp_path, "run", "round.toml")
    try:
        while not (tmp_path / "fitting").exists():
            assert process.poll() is None
            time.sleep(0.05)
        assert earlier.id in cli("runs", "list").out
        assert cli("load", "kept", "counts.csv").code == 0
    finally:
        process.terminate()
    assert process.wait() == 130
    assert arealis.Workspace().run().record.status == "interrupted"


def test_a_backup_restores(cli, toy, tmp_path):
    run = arealis.run(toy)
    cli("release", "latest", "--out", "release")
    assert cli("backup", "--out", "backup").code == 0
    shutil.rmtree(tmp_path / "workspace")
    shutil.copytree(tmp_path / "backup", tmp_path / "workspace")
    assert "ledger entry 2" in cli("verify", "release").out
    assert "identically" in cli("runs", "reproduce", run.id).out
    assert cli("run", toy).code == 0
