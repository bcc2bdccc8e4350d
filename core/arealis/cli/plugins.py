"""Commands about plugins."""

from pathlib import Path
from typing import Annotated, Any

import typer

from arealis.catalogue.plugins import installed_plugins
from arealis.cli.options import JsonOption
from arealis.support.terminal import print_json, print_table
from arealis_schemas.errors import InputError
from arealis_schemas.wording import suggestion


def list_plugins(as_json: JsonOption = False) -> None:
    """List the installed plugins, and what each provides."""
    rows = _plugin_rows()
    if as_json:
        print_json(rows)
    else:
        print_table(
            ["Plugin", "Version", "Provides"], [(r["name"], r["version"], _provided(r)) for r in rows]
        )


def describe(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="An estimator, check, generator, plugin or the like.")
    ],
    as_json: JsonOption = False,
) -> None:
    """Show a method's assumptions, inputs and options, or what a plugin provides."""
    from arealis.catalogue import descriptions

    catalogues = descriptions.catalogues()
    found = [descriptions.describe(catalogue, name) for catalogue in catalogues if name in catalogue]
    plugins = [{"kind": "plugin", **row} for row in _plugin_rows() if row["name"] == name]
    if not found and not plugins:
        known = [*installed_plugins().found, *(item for catalogue in catalogues for item in catalogue)]
        raise InputError(f'Nothing installed is named "{name}".', suggestion(name, dict.fromkeys(known)))
    if as_json:
        print_json([*found, *plugins])
        return
    for item in found:
        _print_description(item)
    for row in plugins:
        print(f"{name}: plugin of {row['distribution']} {row['version']}\n{_provided(row)}")


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The estimator's name, such as my-method.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. Default: arealis-NAME.")
    ] = None,
) -> None:
    """Write an installable package with a working estimator, its generator, an example and tests."""
    from arealis.authoring.scaffold import write_plugin

    folder = out or Path(f"arealis-{name}")
    print("Wrote:", *(folder / file for file in write_plugin(name, folder)), sep="\n  ")
    print(f'Next, in {folder}: pip install -e ".[test]", then pytest, then arealis run example/round.toml')


def _plugin_rows() -> list[dict[str, Any]]:
    from arealis.catalogue.descriptions import catalogues

    plugins = installed_plugins()
    kinds = [*catalogues(), plugins.commands]
    return [
        {
            "name": name,
            "distribution": plugin.distribution,
            "version": plugin.version,
            "failure": plugins.failures.get(name),
            "provides": {
                kind.kind: owned
                for kind in kinds
                if (owned := [item for item in kind if kind.owners[item] == name])
            },
        }
        for name, plugin in plugins.found.items()
    ]


def _provided(row: dict[str, Any]) -> str:
    lines = [f"{kind}s: {', '.join(names)}" for kind, names in row["provides"].items()]
    return "\n".join([f"could not be loaded: {row['failure']}", *lines] if row["failure"] else lines)


def _print_description(item: dict[str, Any]) -> None:
    print(f"{item['name']}: {item['kind']} of plugin {item['plugin']}\n\n{item['description']}")
    if item["inputs"]:
        rows = [
            (_marked(given), ", ".join(map(_marked, given["columns"])), given["description"])
            for given in item["inputs"]
        ]
        print_table(["Input", "Columns", "Meaning"], rows, title="Inputs (? marks what is optional)")
    for key, title in (
        ("options", "Options"),
        ("simulation_options", "Further options of a simulating `mse`"),
    ):
        if item[key]:
            print_table(
                ["Option", "Values", "Default", "Meaning"], [list(o.values()) for o in item[key]], title=title
            )
    print()


def _marked(part: dict[str, Any]) -> str:
    return str(part["name"]) + ("" if part["required"] else "?")
