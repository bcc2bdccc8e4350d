"""Fetch an input from a file, the store or another step, shape it and validate it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from arealis.catalogue import blamed_on, installed_plugins
from arealis.inputs.shaping import shape
from arealis.store.hashing import file_hash
from arealis.workspace import Workspace
from arealis_schemas.errors import InputError, located
from arealis_schemas.result import Result
from arealis_schemas.source import Source
from arealis_schemas.tables import TableSchema
from arealis_schemas.validation import validate_table
from arealis_schemas.wording import suggestion


@dataclass(frozen=True)
class Input:
    """A table, with where it came from and how it was read."""

    table: pd.DataFrame
    origin: str
    file_hash: str | None = None
    how: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    """Every file that was read for it."""


def read_input(
    source: Source,
    schema: TableSchema,
    *,
    folder: Path,
    workspace: Workspace,
    results: Mapping[str, Result] | None = None,
) -> Input:
    """Return a source's table, valid by `schema`. Paths are relative to `folder`."""
    with located(file=source.origin):
        if source.path is not None:
            given = read_file(folder / source.path, source)
        elif source.stored is not None:
            given = _from_store(source.stored, workspace)
        else:
            given = _from_step(source, schema, results or {})
        return replace(given, table=validate_table(shape(given.table, source, schema, folder), schema))


def read_file(path: Path, source: Source) -> Input:
    """Read a file as it stands, with the reader that claims its ending."""
    if not path.is_file():
        beside = [file.name for file in path.parent.iterdir()][:200] if path.parent.is_dir() else []
        raise InputError(
            f"There is no file {path}.", suggestion(path.name, beside) if beside else "Check the path."
        )
    readers = installed_plugins().readers
    claims = {suffix: reader for reader in readers.values() for suffix in reader.suffixes}
    endings = [suffix for suffix in claims if path.name.lower().endswith(suffix)]
    if not endings:
        raise InputError(
            f'No reader knows files that end in "{path.suffix}".', f"Known: {', '.join(claims)}."
        )
    reader = claims[max(endings, key=len)]
    with blamed_on(readers.owners[reader.name], f'reader "{reader.name}"'):
        reading = reader.read(path, source)
    how = {"reader": reader.name, **reading.how}
    return Input(reading.table, source.origin, file_hash(path), how, reading.warnings, (path,))


def _from_store(name: str, workspace: Workspace) -> Input:
    entry = workspace.stored(name)
    details = entry.details
    table = workspace.table(details["table"])
    origin = f'stored table "{entry.subject}@{details["version"]}"'
    return Input(table.set_axis(table.index + 1), origin, details["file_hash"], details["reading"])


def _from_step(source: Source, schema: TableSchema, results: Mapping[str, Result]) -> Input:
    if source.step is None or source.step not in results:
        raise InputError(f'There is no step "{source.step}" to take this from.', "Give a `path` instead.")
    result = results[source.step]
    tables = {"estimates": result.estimates, "parameters": result.parameters, **result.tables}
    name = source.table or "estimates"
    if name not in tables:
        raise InputError(f'That step has no table "{name}".', suggestion(name, tables))
    table = tables[name]
    # An estimate's uncertainty travels with it, under the names that inputs use.
    wanted = {column.name for column in schema.columns} - {*table.columns, *source.columns}
    if "count" in wanted and "estimate" in table and result.measure in ("count", "total"):
        table = table.assign(count=table["estimate"])
    if "variance" in wanted and "rmse" in table and table["rmse"].notna().any():
        table = table.assign(variance=table["rmse"] ** 2)
    return Input(table.set_axis(table.index + 2), source.origin)
