"""Fetch an input from a file, the store or another step, shape it and validate it."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from arealis.inputs.files import Input as Input
from arealis.inputs.files import read_file
from arealis.inputs.keeping import kept_table
from arealis.inputs.reshape_input import reshape_input
from arealis.store.workspace import Workspace
from arealis_schemas.errors import InputError, located
from arealis_schemas.measure import Measure
from arealis_schemas.result import Result
from arealis_schemas.source import Source
from arealis_schemas.tables import TableSchema
from arealis_schemas.wording import suggestion


def read_input(
    source: Source,
    schema: TableSchema,
    *,
    folder: Path,
    workspace: Workspace,
    results: Mapping[str, Result] | None = None,
    areas: pd.DataFrame | None = None,
) -> Input:
    """Return a source's table, valid by `schema`. Paths are relative to `folder`.

    `areas` is the geography's table, which `only_geography` needs.
    """
    with located(file=source.origin):
        if source.path is not None:
            given = read_file(folder / source.path, source)
        elif source.stored is not None:
            given = kept_table(workspace, source.stored)
        else:
            given = _from_step(source, schema, results or {})
        return reshape_input(
            given, source, schema, folder, None if areas is None else pd.Index(areas["area"])
        )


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
    if "measure" in wanted and name == "estimates":
        table = table.assign(measure=result.measures)
    elif "measure" in table and table["measure"].isin(list(Measure)).all() and not _takes_measure(schema):
        table = table.drop(
            columns="measure"
        )  # an input that keeps every column would take it for a covariate
    if "count" in wanted and "estimate" in table and result.measure in ("count", "total"):
        table = table.assign(count=table["estimate"])
    if "variance" in wanted and "rmse" in table and table["rmse"].notna().any():
        table = table.assign(variance=table["rmse"] ** 2)
    return Input(table.set_axis(table.index + 2), source.origin)


def _takes_measure(schema: TableSchema) -> bool:
    return any(column.name == "measure" for column in schema.columns)
