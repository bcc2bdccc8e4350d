"""Text in another encoding reaches Python as lone surrogates. It must never spoil the ledger."""

import logging
import shutil
import sys

import pytest

import arealis
from arealis.store.views import VIEWS
from tests.toy import ROUND, write_round

LATIN = "révisés".encode("latin-1").decode(errors="surrogateescape")


def test_a_comment_or_reason_is_refused_before_it_is_recorded(cli, toy):
    arealis.run(toy)
    assert cli("release", "latest", "--out", "first").code == 0
    arealis.run(toy)
    entries = arealis.Workspace().entries()
    for words in (
        ["approve", "latest", "--comment", LATIN],
        ["release", "latest", "--out", "second", "--supersedes", 1, "--reason", LATIN],
    ):
        done = cli(*words)
        assert done.code == 2 and r"r\xe9vis\xe9s" in done.err, done.err
    assert arealis.Workspace().entries() == entries


def test_a_ledger_that_holds_such_text_already_can_be_read(toy, monkeypatch):
    run, workspace = arealis.run(toy), arealis.Workspace()
    monkeypatch.setattr("arealis.store.workspace._require_unicode", lambda details: None)
    monkeypatch.setenv("LOGNAME", LATIN)
    workspace.append("approval", run.id, {"comment": f"{LATIN} 𝛽"})
    workspace.append("run", "other", run.record.model_dump(mode="json") | {"id": "other", "error": LATIN})
    assert workspace.sql("SELECT user, comment FROM approvals").to_numpy().tolist() == [
        [r"r\xe9vis\xe9s", r"r\xe9vis\xe9s 𝛽"]
    ]
    assert workspace.run("other").record.error == r"r\xe9vis\xe9s"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_files_and_folders_may_have_such_names(cli, toy, tmp_path, monkeypatch):
    # pytest-xdist cannot send a report whose captured log holds such a name.
    monkeypatch.setattr(logging.getLogger("arealis"), "disabled", True)
    (folder := tmp_path / LATIN).mkdir()
    shutil.copy(tmp_path / "counts.csv", tmp_path / f"{LATIN}.csv")
    assert cli("run", write_round(folder, ROUND.replace("counts.csv", "absent.csv"))).code == 2
    for words in (
        ["load", "counts", f"{LATIN}.csv"],
        ["run", write_round(folder), "--out", folder / "out", "--no-report"],
        ["release", "latest", "--out", folder / "public"],
        ["runs", "list"],
    ):
        done = cli(*words)
        assert done.code == 0, (words, done.err)
    assert cli("verify").out.endswith("nothing has changed.\n")
    for view in VIEWS:
        assert cli("sql", f"SELECT * FROM {view}").code == 0
