"""Assemble the core's commands and the plugins' into one application."""

from collections.abc import Callable
from typing import Annotated

import typer

from arealis.catalogue.plugins import installed_plugins
from arealis.cli import audit, plugins, rounds, runs
from arealis_schemas.errors import PluginError

_GROUPS = {"runs": "Look into the recorded runs.", "plugins": "See what is installed, and start a plugin."}
_CORE: dict[str, Callable[..., None]] = {
    "init": rounds.init,
    "validate": rounds.validate,
    "run": rounds.run,
    "load": rounds.load,
    "schema": rounds.schema,
    "report": runs.report,
    "runs list": runs.list_runs,
    "runs show": runs.show,
    "runs diff": audit.diff,
    "runs reproduce": audit.reproduce,
    "runs export": audit.export,
    "runs import": audit.import_,
    "explain": audit.explain,
    "verify": audit.verify,
    "sql": audit.sql,
    "backup": audit.backup,
    "plugins list": plugins.list_plugins,
    "plugins describe": plugins.describe,
    "plugins new": plugins.new,
}


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"arealis {version('arealis')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Small area statistics: estimated, checked, released and reproducible.

    Start with `arealis init my-round`, then `arealis run my-round/round.toml`.
    """


def _application(help: str | None = None) -> typer.Typer:
    return typer.Typer(
        help=help,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def build_app() -> typer.Typer:
    """Return the application."""
    commands, contributed = dict(_CORE), installed_plugins().commands
    for name, command in contributed.items():
        if name in commands:
            raise PluginError(
                f'Arealis and plugin "{contributed.owners[name]}" both claim the command "{name}".'
            )
        commands[name] = command.function
    groups = {"": _application()}
    groups[""].callback()(_root)
    for name, function in commands.items():
        group, _, last = name.rpartition(" ")
        if group not in groups:
            groups[group] = _application(_GROUPS.get(group))
            groups[""].add_typer(groups[group], name=group)
        groups[group].command(last)(function)
    return groups[""]
