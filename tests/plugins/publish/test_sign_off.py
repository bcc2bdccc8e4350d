"""Who must have seen and said what, before a run is released."""

import json

import pytest

import arealis
from tests.toy import ROUND, write_round

FAILING = ROUND + "[quality.ceiling]\nmost = 90\n"
ADVISORY = FAILING + "blocking = false\n"


def listed(cli):
    return json.loads(cli("runs", "list", "--json").out)[-1]


def test_approve_and_release_show_the_title_the_verdict_and_each_failure(cli, toy, tmp_path):
    arealis.run(write_round(tmp_path, 'title = "Homes by kind"\n' + ADVISORY))
    for done in (cli("approve", "latest"), cli("release", "latest", "--out", "release")):
        assert done.code == 0
        assert all(words in done.out for words in ("Homes by kind", "Review before publishing", "1 above."))


def test_a_round_can_require_an_explanation_of_each_failure(cli, toy, tmp_path):
    arealis.run(write_round(tmp_path, ADVISORY + "[release]\nrequire_explanations = true"))
    refused = cli("release", "latest", "--out", "release")
    assert refused.code == 2 and "arealis explain-check" in refused.err
    assert 'Did you mean "ceiling"' in cli("explain-check", "latest", "celing", "--reason", "x").err
    assert cli("explain-check", "latest", "ceiling", "--reason", " ").code == 2
    cli("explain-check", "latest", "ceiling", "--reason", "Barracks in 009.", "--public", "A new estate.")
    done = cli("release", "latest", "--out", "release")
    assert done.code == 0 and "Barracks in 009." in done.out
    assert "A new estate." in (tmp_path / "release/quality-statement.html").read_text(encoding="utf-8")
    assert not any(b"Barracks" in file.read_bytes() for file in (tmp_path / "release").iterdir())


def test_an_approval_covers_only_the_waivers_that_stood_when_it_was_given(cli, toy, tmp_path, act_as):
    act_as("author")
    arealis.run(write_round(tmp_path, FAILING + "[release]\nindependent_approver = true"))
    act_as("colleague")
    assert "approved again" in cli("approve", "latest").out
    act_as("author")
    assert "do not cover this waiver: colleague" in cli("waive", "latest", "ceiling", "--reason", "x").out
    assert 'given before "ceiling" was waived' in cli("release", "latest", "--out", "release").err
    act_as("colleague")
    cli("approve", "latest")
    cli("waive", "latest", "ceiling", "--reason", "The same waiver in other words.")
    assert cli("release", "latest", "--out", "release").code == 0


def test_names_that_differ_only_in_case_are_one_person(cli, toy, tmp_path, act_as):
    act_as("ASmith")
    arealis.run(write_round(tmp_path, ROUND + "[release]\napprovals = 2\nindependent_approver = true"))
    for name in ("asmith", "BJones", "bjones"):
        act_as(name)
        cli("approve", "latest")
    assert "and has 1." in cli("release", "latest", "--out", "release").err


def test_an_approval_can_be_withdrawn_and_a_rejection_stops_a_release(cli, toy, tmp_path, act_as):
    arealis.run(write_round(tmp_path, ROUND + "[release]\napprovals = 1"))
    act_as("ann")
    cli("approve", "latest")
    assert cli("withdraw", "latest").code == 0 and listed(cli)["approvals"] == []
    assert "That of ann was withdrawn" in cli("release", "latest", "--out", "release").err
    cli("approve", "latest")
    act_as("bob")
    assert cli("withdraw", "latest").code == 2
    cli("reject", "latest", "--reason", "Last year's file.")
    assert "rejected by bob" in cli("runs", "list").out
    assert "Last year's file." in cli("release", "latest", "--out", "release").err
    cli("withdraw", "latest")
    assert cli("release", "latest", "--out", "release").code == 0
    assert [listed(cli)[key] for key in ("verdict", "approvals", "release")] == ["Fit to publish", ["ann"], 1]
    standing = arealis.Workspace().sql("SELECT kind FROM sign_off WHERE ended = 'withdrawn'")
    assert standing["kind"].tolist() == ["approval", "rejection"]
    assert "--supersedes 1" in cli("reject", "latest", "--reason", "Too late.").err


def test_a_stored_runs_report_and_crate_show_its_sign_off(cli, toy, tmp_path, act_as):
    first = arealis.run(write_round(tmp_path, FAILING))
    act_as("ann")
    cli("waive", "latest", "ceiling", "--reason", "<b>Barracks</b>", "--public", "A new estate.")
    cli("approve", "latest")
    cli("release", "latest", "--out", "release")
    arealis.run(write_round(tmp_path))
    assert cli("report", first.id, "--out", "again").code == 0
    assert cli("runs", "export", first.id, "--out", "crate").code == 0
    for folder in ("again", "crate"):
        page = (tmp_path / folder / "report.html").read_text(encoding="utf-8")
        assert all(words in page for words in ("&lt;b&gt;Barracks", "A new estate.", "Approval", "Release 1"))
    acts = json.loads((tmp_path / "crate/sign-off.json").read_text())
    assert [act["kind"] for act in acts] == ["waiver", "approval", "release"]


def test_the_report_of_a_run_that_failed_says_so(cli, toy, tmp_path):
    cli("run", write_round(tmp_path, counts="area\n1\n"))
    assert cli("report", "latest", "--out", "again").code == 0
    assert "The run did not finish" in (tmp_path / "again/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("folder", ["release", "release/inside"])
def test_no_command_writes_into_a_released_folder(cli, toy, tmp_path, folder):
    arealis.run(toy)
    cli("release", "latest", "--out", "release")
    for command in (
        ("run", toy, "--out"),
        ("run", toy, "--workspace"),
        ("report", "latest", "--out"),
        ("release", "latest", "--out"),
        ("runs", "export", "latest", "--out"),
        ("backup", "--out"),
        ("init",),
    ):
        refused = cli(*command, folder)
        assert refused.code == 2, command
    assert cli("verify", "release").code == 0


@pytest.mark.parametrize(
    "text", ["[release]\nsuppress_below = true", "[release]\nrounding = true", "options.factor = false"]
)
def test_true_is_never_the_number_one(cli, toy, tmp_path, text):
    refused = cli("validate", write_round(tmp_path, ROUND + text))
    assert refused.code == 2 and text.split()[-3].removeprefix("options.") in refused.err
