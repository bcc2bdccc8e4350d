"""The figures whose errors the bootstrap follows: the cells, and their sums and changes in other tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from arealis import Context, Result
from arealis.numerics import FloatArray
from arealis_bootstrap.cells import ADDITIVE, Cells, Grouping, combined, is_composition, value_column, wholes

CELLS = "estimates"
LARGER_AREAS = "larger_areas"
ERROR_COLUMNS = ("rmse", "mse", "variance", "se", "lower", "upper", "cv")


@dataclass(frozen=True)
class Figures:
    """Rows of one table, as a linear function of the cells."""

    table: str
    rows: Cells
    measure: str
    matrix: csr_array | None = None
    """(rows, cells), or None for the cells themselves."""
    wholes: Grouping | None = None
    """Given if the rows are a composition."""
    level: str | None = None
    """The kind of larger area."""

    def of(self, cells: FloatArray) -> FloatArray:
        """Turn (..., cells) into (..., rows)."""
        return cells if self.matrix is None else combined(self.matrix, cells)


def figures_of(result: Result, context: Context) -> list[Figures]:
    """Return the cells, each further table whose estimates follow from them, and the larger areas."""
    cells = Cells(result.estimates[list(result.keys)])
    parts = wholes(cells.labels) if is_composition(result) else None
    figures = [Figures(CELLS, cells, result.measure, wholes=parts)]
    weights = _weights(result)
    for name, table in result.tables.items():
        if name != LARGER_AREAS and has_errors(table):
            guess = _changes(name, table, cells) or _sums(name, table, result, weights)
            figures += [guess] if guess and _reproduces(guess, table, result) else []
    if weights is not None or result.measure in ADDITIVE:
        figures += _larger_areas(figures[0], context, weights)
    return figures


def has_errors(table: pd.DataFrame) -> bool:
    """Return whether a further table gives estimates with their errors."""
    return value_column(table) is not None and any(name in table for name in ERROR_COLUMNS)


def _weights(result: Result) -> FloatArray | None:
    """Return the sizes that weight means and proportions into larger areas, if the result has them all."""
    sizes = result.estimates.get("population")
    if result.measure in ADDITIVE or sizes is None or not (sizes >= 0).all():
        return None
    return np.asarray(sizes, dtype=np.float64)


def _sums(name: str, table: pd.DataFrame, result: Result, weights: FloatArray | None) -> Figures | None:
    """Read a table as sums, or weighted means, over the labels that it shares with the cells."""
    labels: pd.DataFrame = result.estimates.select_dtypes(include="str")
    keys = [key for key in labels.columns if key in table]
    if not keys or table.duplicated(keys).any():
        return None
    grouping = Grouping.by(labels, keys, weights)
    return Figures(name, grouping.groups, result.measure, grouping.matrix)


def _changes(name: str, table: pd.DataFrame, cells: Cells) -> Figures | None:
    """Read a table with a column like `from_period` as each cell minus the cell that this column names."""
    moving = next((key for key in cells.keys if f"from_{key}" in table), None)
    keys = [*cells.keys, f"from_{moving}"]
    if moving is None or not {*keys} <= {*table.columns} or table.duplicated(keys).any():
        return None
    ends = table[cells.keys]
    places = np.concatenate(
        [Cells(labels).rows(cells.labels) for labels in (ends, ends.assign(**{moving: table[keys[-1]]}))]
    )
    if (places < 0).any():
        return None
    signs, rows = np.repeat([1.0, -1.0], len(table)), np.tile(np.arange(len(table)), 2)
    matrix = csr_array((signs, (rows, places)), shape=(len(table), len(cells)))
    return Figures(name, Cells(table[keys]), "change", matrix)


def _reproduces(figures: Figures, table: pd.DataFrame, result: Result) -> bool:
    given = figures.rows.values(table, str(value_column(table)))[0]
    ours = figures.of(result.estimates["estimate"].to_numpy())
    return len(table) == len(figures.rows) and bool(np.allclose(given, ours, rtol=1e-6, equal_nan=True))


def _larger_areas(cells: Figures, context: Context, weights: FloatArray | None) -> Iterator[Figures]:
    labels = cells.rows.labels
    for level, parents in context.larger_areas(labels["area"]).items():
        larger = labels.assign(area=parents.astype("str").array)
        grouping = Grouping.by(larger, cells.rows.keys, weights)
        if len(grouping.groups):
            parts = wholes(grouping.groups.labels) if cells.wholes else None
            yield Figures(LARGER_AREAS, grouping.groups, cells.measure, grouping.matrix, parts, str(level))
