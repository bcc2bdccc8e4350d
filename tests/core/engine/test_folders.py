"""A folder keeps its permissions, and a release's folder keeps everything."""

import os
from pathlib import Path

import pytest

import arealis


@pytest.mark.skipif(os.name == "nt", reason="POSIX permissions")
@pytest.mark.parametrize("words", [["backup"], ["runs", "export", "latest"], ["release", "latest"]])
def test_an_empty_folder_is_filled_and_not_replaced(cli, toy, tmp_path, words):
    arealis.run(toy)
    (folder := tmp_path / "private").mkdir(0o700)
    before = folder.stat()
    assert cli(*words, "--out", folder).code == 0
    assert (folder.stat().st_ino, folder.stat().st_mode) == (before.st_ino, before.st_mode)
    assert any(folder.iterdir()) and not list(folder.glob(".unfinished*"))


def test_a_draft_has_the_usual_permissions(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    with arealis.OutputFolder(tmp_path / "out") as folder:
        assert folder.draft.stat().st_mode == usual.stat().st_mode


def test_a_failure_while_filling_leaves_the_folder_empty(tmp_path, monkeypatch):
    rename = Path.rename

    def refuse(source, target):
        if source.name == "manifest.json":
            raise PermissionError(13, "Permission denied")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", refuse)
    with pytest.raises(arealis.WorkspaceError), arealis.new_folder(tmp_path) as draft:
        for name in ("a.csv", "manifest.json", "z.csv"):
            (draft / name).touch()
    assert not list(tmp_path.iterdir())


def test_no_command_writes_into_a_release(cli, toy, tmp_path):
    arealis.run(toy)
    assert cli("release", "latest", "--out", "public").code == 0
    before = sorted((tmp_path / "public").rglob("*"))
    commands = [["run", toy, "--out"], ["run", toy, "--workspace"], ["init"], ["backup", "--out"]]
    commands += [["plugins", "new", "mine", "--out"], ["runs", "export", "latest", "--out"]]
    for words in commands:
        for folder in ("public", "public/inner/most"):
            assert cli(*words, folder).code == 2, (words, folder)
    assert sorted((tmp_path / "public").rglob("*")) == before
    assert cli("verify", "public").code == 0


def test_another_programs_manifest_is_no_release(cli, toy, tmp_path):
    (tmp_path / "manifest.json").write_text('{"name": "a web page"}')
    assert cli("run", toy, "--out", "out", "--no-report").code == 0
