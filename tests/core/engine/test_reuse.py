"""A step is taken from the store only when nothing that decides its figures has changed."""

import os
import subprocess
import sys

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arealis
from arealis.engine import reuse
from tests import toy as plugin
from tests.conftest import ROOT
from tests.toy import COUNTS, install, write_round

ROUND = """name = "toy"
seed = 1
level = 0.95
period = "2020"
geography.areas = "areas.csv"
[steps.first]
estimator = "scaled"
options.factor = 2
inputs.counts = "counts.csv"
[steps.second]
estimator = "scaled"
inputs.counts = { step = "first" }
[release]
publisher = "Office"
"""
AREAS = "area,region\n005,N\n007,N\n009,S\n"
CHANGES = [
    ("seed = 1", "seed = 2"),
    ("level = 0.95", "level = 0.9"),
    ('"2020"', '"2021"'),
    ("factor = 2", "factor = 3"),
    ("005,A,30", "005,A,31"),
    ("007,N", "007,S"),
    ('"counts.csv"', '{ path = "counts.csv", where.category = "A" }'),
    ("options.factor = 2", "options.factor = 2\nthresholds = [50]"),
]


def run(folder, changes=(), **settings):
    files = [ROUND, COUNTS, AREAS]
    for old, new in changes:
        files = [text.replace(old, new) for text in files]
    (folder / "areas.csv").write_text(files[2])
    return arealis.run(write_round(folder, *files[:2]), **settings)


def tables(run):
    return {name: (s.estimates, s.parameters, s.tables, s.warnings) for name, s in run.record.steps.items()}


def sources(run):
    return [step.reused_from for step in run.record.steps.values()]


def test_a_change_to_the_release_alone_refits_nothing_and_still_reproduces(toy, tmp_path, cli, monkeypatch):
    first = run(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(plugin.Scaled, "estimate", None)
        again, third = run(tmp_path, [("Office", "Ofice")]), run(tmp_path)
    assert sources(again) == sources(third) == [first.id, first.id] and tables(again) == tables(first)
    assert "reproduces identically" in cli("runs", "reproduce", again.id).out
    assert cli("verify").code == 0
    assert sources(run(tmp_path, reuse=False)) == [None, None]


@pytest.mark.parametrize("change", CHANGES)
def test_each_change_refits(toy, tmp_path, change):
    run(tmp_path)
    assert sources(run(tmp_path, [change]))[0] is None


@pytest.mark.slow
@settings(max_examples=8)
@given(changes=st.lists(st.sampled_from(CHANGES), max_size=2, unique=True))
def test_whatever_the_store_holds_reuse_gives_the_tables_of_a_fresh_fit(toy, tmp_path, changes):
    assert tables(run(tmp_path, changes)) == tables(run(tmp_path, changes, reuse=False))


def test_other_software_refits(toy, tmp_path, monkeypatch):
    run(tmp_path)
    arealis.installed_plugins().register("toy", plugin, "1.3.0")
    assert sources(run(tmp_path)) == [None, None]
    (tmp_path / "site/some_library-2.0.dist-info").mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setattr(reuse, "_libraries", reuse._libraries.__wrapped__)  # as a new process would see it
    assert sources(run(tmp_path)) == [None, None]
    assert None not in sources(run(tmp_path))


def test_code_that_has_no_file_is_never_reused(toy, tmp_path, plug):
    plug("notebook", arealis_checks=lambda: iter(()))
    run(tmp_path)
    assert sources(run(tmp_path)) == [None, None]


def test_a_failed_run_resumes_after_its_last_finished_step(toy, tmp_path):
    with pytest.raises(arealis.InputError):
        run(tmp_path, [('step = "first"', 'step = "first", table = "nothing"')])
    assert sources(run(tmp_path)) == [arealis.Workspace().runs()[0].id, None]


KILLER = """
import os
from tests.toy import *

class Killed(Scaled):
    def estimate(self, tables, options, context):
        if "variance" in tables["counts"] and os.environ.get("KILL"):
            os._exit(9)
        return super().estimate(tables, options, context)

@arealis.hookimpl
def arealis_estimators():
    return [Killed()]
"""


@pytest.mark.slow
def test_a_killed_run_resumes_after_its_last_finished_step(tmp_path):
    install(tmp_path / "site", "killer", "killer", KILLER)
    (tmp_path / "areas.csv").write_text(AREAS)
    command = [sys.executable, "-m", "arealis", "run", write_round(tmp_path, ROUND), "--no-report"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), str(ROOT)])}
    assert subprocess.run(command, cwd=tmp_path, env=environment | {"KILL": "1"}).returncode == 9
    assert not arealis.Workspace().runs()
    assert subprocess.run(command, cwd=tmp_path, env=environment).returncode == 0
    resumed = arealis.Workspace().run()
    assert [bool(source) for source in sources(resumed)] == [True, False]
    assert (
        resumed["second"].estimates["estimate"].tolist()
        == (4 * pd.read_csv(tmp_path / "counts.csv")["count"]).tolist()
    )
