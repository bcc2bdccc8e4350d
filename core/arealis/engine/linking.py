"""The joint errors of an input that comes from an earlier step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from arealis.geography.sums import Summing, rows_in
from arealis.inputs.files import Input
from arealis.numerics import divide
from arealis_schemas.joint_errors import JointErrors
from arealis_schemas.result import Result
from arealis_schemas.source import Source
from arealis_schemas.tables import Column, TableSchema
from arealis_schemas.validation import key_columns

_FIRST_ROW = 2  # a step's table is numbered as its file would be
_ORIGIN = "row of the earlier step"


def linked(
    given: Input,
    source: Source,
    schema: TableSchema,
    result: Result,
    areas: pd.DataFrame | None,
    read: Callable[[TableSchema, Result], Input],
) -> tuple[Input, JointErrors | None]:
    """Return the input and its joint errors. Rows that `recode` merged get the variance of their sum.

    `read` reads the same source again, by another schema and from another result.
    """
    result = replace(result, joint_errors=as_stored(result.joint_errors))
    name, merged = source.table or "estimates", "merged_rows" in given.how
    table = result.estimates if name == "estimates" else result.tables.get(name)
    errors = None if table is None or source.wide else _errors_of(result, name, table, areas)
    if table is not None and errors is not None:
        if not merged and given.table.index.is_unique:
            return given, errors.take(given.table.index - _FIRST_ROW)
        traced = table.assign(**{_ORIGIN: pd.array(np.arange(len(table)).astype(str), dtype="str")})
        again = (
            replace(result, estimates=traced)
            if name == "estimates"
            else replace(result, tables={name: traced})
        )
        apart = {"columns": (*schema.columns, Column.label(_ORIGIN)), "keys": (*schema.keys, _ORIGIN)}
        parts = read(schema.model_copy(update=apart), again).table
        if (weights := _weights(given.table, parts, table, key_columns(given.table, schema))) is not None:
            errors = errors.mapped(weights)
            own = given.table.assign(variance=errors.variance()) if "variance" in given.table else given.table
            return replace(given, table=own), errors
    if merged and "variance" in given.table:
        warning = (
            "The variances of the merged rows were added as if their errors were independent, because the "
            "earlier step gives no joint errors for this table. They may be too small."
        )
        return replace(given, warnings=(*given.warnings, warning)), None
    return given, None


def _errors_of(
    result: Result, name: str, table: pd.DataFrame, areas: pd.DataFrame | None
) -> JointErrors | None:
    if result.joint_errors is None or name == "estimates":
        return result.joint_errors
    sums = [one for one in Summing(result, areas).all() if one.table == name]
    if not sums or not {*sums[0].labels} <= {*table.columns}:
        return None
    labels = pd.concat([one.labels for one in sums])
    if ((rows := rows_in(labels, table[labels.columns])) < 0).any():
        return None
    errors = result.joint_errors.mapped(csr_array(vstack([one.weights for one in sums]))[rows])
    # The table's own errors can be the more exact, as after a bootstrap.
    if "rmse" in table or "variance" in table:
        return errors.with_rmse(table["rmse"] if "rmse" in table else np.sqrt(table["variance"]))
    return errors


def _weights(
    final: pd.DataFrame, parts: pd.DataFrame, source: pd.DataFrame, keys: list[str]
) -> csr_array | None:
    """Return the (final rows, source rows) shares in which `recode` merged and split the rows."""
    if not keys or ((rows := rows_in(final, parts[keys])) < 0).any():
        return None
    origins, shares = parts[_ORIGIN].astype(np.int64).to_numpy(), np.ones(len(parts))
    if "count" in parts:
        counts = parts["count"].to_numpy()
        shares = divide(counts, np.bincount(origins, counts)[origins], 1.0)
    return csr_array((shares, (rows, origins)), shape=(len(final), len(source)))


def as_stored(errors: JointErrors | None) -> JointErrors | None:
    """Give errors the form that the store returns, so that reuse and reproduction agree to the last digit."""
    return None if errors is None else JointErrors.from_table(errors.to_table())
