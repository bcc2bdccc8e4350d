"""What earlier releases stored still opens, and what they made public is still there."""

import shutil
from pathlib import Path

import pytest
import typer

import arealis
import arealis.numerics
import arealis.testing
from arealis import hookspecs
from arealis.cli.app import build_app
from arealis.store.migrations import MIGRATIONS
from arealis.store.views import VIEWS

HERE = Path(__file__).parent


@pytest.mark.filterwarnings("ignore:.*extracted tar archives:DeprecationWarning")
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


def _commands(command, path="arealis"):
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")
    yield path
    yield from (f"{path} {flag}" for given in command.params for flag in given.opts if flag.startswith("--"))


def public_surface():
    """Return a line for each name that a program, a round file or a script can rely on."""
    lines = {
        f"{m.__name__}.{name}" for m in (arealis, arealis.numerics, arealis.testing) for name in m.__all__
    }
    lines |= {f"hook {name}" for name in vars(hookspecs) if name.startswith("arealis_")}
    lines |= set(_commands(typer.main.get_command(build_app())))
    lines |= {f"view {name}.{column}" for name, view in VIEWS.items() for column in view.types}
    plugins = arealis.installed_plugins()
    for catalogue in (
        plugins.estimators,
        plugins.mse_methods,
        plugins.generators,
        plugins.checks,
        plugins.writers,
    ):
        for name, item in catalogue.items():
            owner = f"{catalogue.kind} {name}"
            lines |= {owner, *(f"{owner}: options.{option}" for option in item.options.model_fields)}
            lines |= {f"{owner}: inputs.{input}" for input in getattr(item, "inputs", ())}
    models = {"source": arealis.Source, **plugins.round_sections}
    return lines | {f"{name}.{key}" for name, model in models.items() for key in model.model_fields}


def test_nothing_public_has_gone_and_nothing_became_public_by_accident():
    promised = set((HERE / "public_surface.txt").read_text(encoding="utf-8").splitlines())
    assert promised - public_surface() == set(), "these were released, and must keep working"
    assert public_surface() - promised == set(), (
        "if these are to be kept for good, add them to public_surface.txt"
    )
