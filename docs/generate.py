"""Write docs/reference/ from the declarations in the code. Run as `python -m docs.generate`."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import arealis
import arealis.numerics
from arealis.catalogue.descriptions import describe, option_rows
from arealis.cli.app import build_app
from arealis.engine.checking import Switches
from arealis.store.views import VIEWS
from arealis_schemas import round as rounds
from arealis_schemas import source
from benchmarks.common import markdown_table
from docs.python_reference import for_plugin_authors, for_users

FOLDER = Path(__file__).parent / "reference"


def options_table(rows: list[dict[str, str]], heading: str = "Option") -> str:
    cells = [(f"`{r['name']}`", r["values"], r["default"], r["description"]) for r in rows]
    return markdown_table([heading, "Values", "Default", "Meaning"], cells)


def round_file() -> Iterator[str]:
    yield "# The round file"
    models = {
        "Top level": rounds.Round,
        "`[geography]`": rounds.GeographySection,
        "`boundaries`": rounds.Boundaries,
        "`[steps.NAME]`": rounds.Step,
        "A step's `outside`": rounds.OutsideSource,
        "An input": source.Source,
        "`wide`": source.Wide,
        "A look-up file in `recode`": source.Lookup,
        "`[quality]`": rounds.QualitySection,
        "`[quality.CHECK]`": Switches,
        **{f"`[{name}]`": model for name, model in arealis.installed_plugins().round_sections.items()},
    }
    for title, model in models.items():
        yield from (f"## {title}", inspect.getdoc(model) or "", options_table(own_rows(model), "Key"))


def own_rows(model: Any) -> list[dict[str, str]]:
    """Return a model's keys, without those that it has as a kind of input."""
    inherited = source.Source.model_fields if model is rounds.OutsideSource else ()
    return [row for row in option_rows(model) if row["name"] not in inherited]


def contributions(title: str, *catalogues: Any) -> Iterator[str]:
    yield f"# {title}"
    for catalogue in catalogues:
        for name in catalogue:
            item = describe(catalogue, name)
            yield f"## `{name}`"
            yield f"{catalogue[name].summary} From plugin `{item['plugin']}`."
            if hasattr(catalogue[name], "blocking"):
                yield "It blocks by default." if catalogue[name].blocking else ""
            if item["inputs"]:
                yield markdown_table(["Input", "Columns", "Meaning"], map(input_row, item["inputs"]))
            for key, heading in (("options", "Option"), ("simulation_options", "In a bootstrap's `mse`")):
                yield options_table(item[key], heading) if item[key] else ""


def input_row(given: dict[str, Any]) -> tuple[str, str, str]:
    def marked(part: dict[str, Any]) -> str:
        return f"`{part['name']}`" + ("" if part["required"] else " (optional)")

    columns = [
        marked(column) + (f": {column['description']}" if column["description"] else "")
        for column in given["columns"]
    ]
    return (
        marked(given),
        "<br>".join(columns + ["further columns"] * given["further_columns"]),
        given["description"],
    )


def commands(command: Any = None, path: str = "arealis") -> Iterator[str]:
    if command is None:
        yield "# Commands"
        command = typer.main.get_command(build_app())
    if hasattr(command, "commands"):
        for name, inner in command.commands.items():
            yield from commands(inner, f"{path} {name}")
        return
    rows = []
    for given in command.params:
        flags = " / ".join([*given.opts, *given.secondary_opts]) if given.param_type_name == "option" else ""
        value = given.metavar or ("" if getattr(given, "is_flag", False) else given.name.upper())
        default = (
            "required" if given.required else "" if given.default in (None, False, True) else given.default
        )
        rows.append((f"`{f'{flags} {value}'.strip()}`", default, given.help or ""))
    yield from (f"## `{path}`", inspect.cleandoc(command.help))
    yield markdown_table(["Argument", "Default", "Meaning"], rows) if rows else ""


def views() -> Iterator[str]:
    yield "# The views of `arealis sql`"
    rows = [(f"`{name}`", view.meaning, ", ".join(view.types)) for name, view in VIEWS.items()]
    yield markdown_table(["View", "Rows", "Columns"], rows)


def pages() -> dict[str, str]:
    """Return the text of each reference page, by its file's name."""
    plugins = arealis.installed_plugins()
    parts = {
        "round-file": round_file(),
        "commands": commands(),
        "estimators": contributions("Estimators and MSE methods", plugins.estimators, plugins.mse_methods),
        "generators": contributions("Generators for studies", plugins.generators),
        "checks": contributions("Quality checks", plugins.checks),
        "views": views(),
        "python": for_users(),
        "python-plugins": for_plugin_authors(),
    }
    notice = "<!-- Generated from the code by `make docs`. -->"
    return {
        f"{name}.md": "\n\n".join([notice, *filter(None, blocks)]) + "\n" for name, blocks in parts.items()
    }


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
