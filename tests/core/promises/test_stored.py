"""What earlier releases stored still opens, and the rounds and plugins written for them still run."""

import importlib
import json
import shutil
import sys
import tarfile

import pytest

import arealis
from arealis.store.migrations import MIGRATIONS
from arealis.store.views import VIEWS
from arealis.testing import CHECKS
from tests.core.promises.surface import HERE, output_columns, read_lines

FIRST = HERE / "0.1.0"
COLUMNS = read_lines(FIRST / "outputs.txt")
ESTIMATORS = sorted(
    words[1] for words in map(str.split, read_lines(FIRST / "surface.txt")) if words[:-1] == ["estimator"]
)

pytestmark = pytest.mark.filterwarnings("ignore:.*extracted tar archives:DeprecationWarning")


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kept")
    for name in ("workspace", "examples"):
        with tarfile.open(FIRST / f"{name}.tar.xz") as archive:
            archive.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def records(kept):
    return {record.name: record for record in arealis.Workspace(kept / "workspace").runs()}


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, len(MIGRATIONS) + 1))
def test_a_workspace_of_each_format_opens_whole(cli, toy, tmp_path, number):
    """Each holds a load, a failed run, two runs that were approved, waived and released, and a study."""
    shutil.unpack_archive(HERE / f"workspaces/format-{number}.tar.xz", tmp_path)
    workspace = arealis.Workspace()
    failed, first, second, study = workspace.runs()
    assert (failed.status, first.status, study.kind) == ("failed", "checks-failed", "study")
    # The proxy's odds ratio of 3, with margins of 60, 40 and 70, 30: x(x − 30) = 3(60 − x)(70 − x).
    x = 90 - 1800**0.5
    assert workspace.run(first.id)["tenure"].estimates["estimate"].tolist() == pytest.approx(
        [x, 60 - x, 70 - x, x - 30]
    )
    assert workspace.run(first.id).geography.areas["name"].tolist() == ["Ashby", "Brindle"]
    assert len(workspace.table(workspace.stored("national").details["table"])) == 2
    assert all(len(workspace.sql(f"SELECT * FROM {view}")) for view in VIEWS)
    commands = [
        ["verify"],
        ["verify", "release-1"],
        ["verify", "release-2"],
        ["runs", "diff", first.id, second.id],
    ]
    commands += [["runs", "show", record.id] for record in (failed, first, study)]
    commands += [["release", second.id, "--out", "again"], ["runs", "export", first.id, "--out", "crate"]]
    for command in [*commands, ["runs", "reproduce", first.id], ["run", toy], ["verify"]]:
        assert cli(*command).code == 0, command


@pytest.mark.slow
def test_the_kept_workspace_verifies_and_holds_every_kind_of_act(cli, kept, records, monkeypatch):
    monkeypatch.chdir(kept)
    workspace = arealis.Workspace("workspace")
    assert {entry.kind for entry in workspace.entries()} == {"run", "study", "waiver", "approval", "release"}
    assert len(ESTIMATORS) == 12
    assert set(records) >= set(ESTIMATORS)
    assert workspace.sql("SELECT supersedes FROM releases WHERE release = 2").iat[0, 0] == 1
    for folder in ([], ["release-1"], ["release-2"]):
        done = cli("verify", *folder, "--workspace", "workspace")
        assert (done.code, done.out.splitlines()[-1]) == (0, "Verified: nothing has changed."), done.err
    for record in records.values():
        assert cli("runs", "show", record.id, "--workspace", "workspace").code == 0


@pytest.mark.parametrize("name", [*ESTIMATORS, "bootstrap"])
def test_a_stored_run_reproduces(cli, kept, records, name):
    """Only a table listed in corrected/NAME.txt may differ, and the estimator must name the correction."""
    done = cli("runs", "reproduce", records[name].id, "--json", "--workspace", kept / "workspace")
    assert done.out, done.err
    found = json.loads(done.out)
    differing = {
        f"{t['step']} {t['table']}": t["detail"] for t in found["tables"] if t["verdict"] == "differs"
    }
    listed = HERE / "corrected" / f"{name}.txt"
    assert set(differing) == (read_lines(listed) if listed.exists() else set()), differing
    assert not differing or found["corrections"]


@pytest.mark.parametrize("name", sorted({line.partition("/")[0] for line in COLUMNS}))
def test_an_example_round_still_writes_its_columns(cli, kept, tmp_path, name):
    done = cli("run", kept / "examples" / name / "round.toml", "--out", name, "--no-report")
    assert done.code == 0, done.out + done.err
    written = {f"{name}/{line}" for line in output_columns(tmp_path / name)}
    assert {line for line in COLUMNS if line.startswith(f"{name}/")} - written == set()


@pytest.mark.slow
def test_the_example_study_still_runs(cli, kept, tmp_path):
    text = (kept / "examples/study/study.toml").read_text(encoding="utf-8")
    shorter = text.replace("repetitions = 50", "repetitions = 3").replace(
        "replicates = 100", "replicates = 10"
    )
    (tmp_path / "study.toml").write_text(shorter, encoding="utf-8")
    assert cli("evaluate", "study.toml", "--out", "out").code == 0


@pytest.fixture
def scaffolded(kept, monkeypatch):
    monkeypatch.syspath_prepend(kept / "plugin/src")
    arealis.installed_plugins().register("kept-method", importlib.import_module("arealis_kept_method"))
    yield kept / "plugin"
    arealis.installed_plugins().unregister("kept-method")
    for name in [name for name in sys.modules if name.startswith("arealis_kept_method")]:
        del sys.modules[name]


@pytest.mark.slow
def test_the_scaffolded_plugin_still_runs_and_passes_its_own_tests(cli, scaffolded):
    own = {}
    exec((scaffolded / "tests/test_estimator.py").read_text(encoding="utf-8"), own)
    own["test_a_worked_example"]()
    for check in CHECKS:
        own["test_conforms"](check)
    assert cli("run", scaffolded / "example/round.toml", "--out", "out", "--no-report").code == 0


@pytest.mark.slow
@pytest.mark.parametrize("updated", [False, True])
def test_a_kept_release_is_restored_even_after_a_library_update(cli, kept, tmp_path, monkeypatch, updated):
    workspace = shutil.copytree(kept / "workspace", tmp_path / "copy")
    if updated:
        monkeypatch.setattr("pandas.__version__", "99.0")
    run = arealis.Workspace(workspace).entries("release")[-1].subject
    assert cli("release", run, "--out", tmp_path / "again", "--workspace", workspace).code == 0
    assert cli("verify", tmp_path / "again", "--workspace", workspace).code == 0
    for file in (kept / "release-2").iterdir():
        if file.suffix not in (".parquet", ".xlsx") and file.name != "manifest.json":
            assert (tmp_path / "again" / file.name).read_bytes() == file.read_bytes(), file.name
