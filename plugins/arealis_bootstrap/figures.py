"""The figures whose errors the bootstrap follows: the cells, and sums of them in further tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import Result
from arealis.numerics import FloatArray
from arealis_bootstrap.cells import ADDITIVE, Cells, Grouping, is_composition, wholes

CELLS = "estimates"
LARGER_AREAS = "larger_areas"
ERROR_COLUMNS = ("rmse", "mse", "variance", "se", "lower", "upper", "cv")


@dataclass(frozen=True)
class Figures:
    """Rows of one table, as a function of the cells."""

    table: str
    rows: Cells
    grouping: Grouping | None = None
    wholes: Grouping | None = None
    """Given if the rows are a composition."""
    level: str | None = None
    """The kind of larger area."""

    def of(self, cells: FloatArray) -> FloatArray:
        """Turn (..., cells) into (..., rows)."""
        return cells if self.grouping is None else self.grouping.combine(cells)


def figures_of(result: Result, areas: pd.DataFrame | None) -> list[Figures]:
    """Return the cells, each further table that gives errors for sums of them, and the larger areas."""
    labels, composition = result.estimates[list(result.keys)], is_composition(result)
    figures = [Figures(CELLS, Cells(labels), wholes=wholes(labels) if composition else None)]
    weights = None
    if result.measure not in ADDITIVE:
        if "population" not in result.estimates or not (result.estimates["population"] >= 0).all():
            return figures
        weights = result.estimates["population"].to_numpy()
    figures += _further_tables(result, labels, weights)
    if areas is not None:
        figures += _larger_areas(labels, areas, weights, composition)
    return figures


def has_errors(table: pd.DataFrame) -> bool:
    """Return whether a further table gives estimates with their errors."""
    return bool({"estimate", "count"} & {*table.columns}) and any(name in table for name in ERROR_COLUMNS)


def _further_tables(result: Result, labels: pd.DataFrame, weights: FloatArray | None) -> Iterator[Figures]:
    for name, table in result.tables.items():
        keys = [key for key in result.keys if key in table]
        if name == LARGER_AREAS or not has_errors(table) or not keys or table.duplicated(keys).any():
            continue
        grouping = Grouping.by(labels, keys, weights)
        given = grouping.groups.values(table, "estimate" if "estimate" in table else "count")[0]
        combined = grouping.combine(result.estimates["estimate"].to_numpy())
        if np.allclose(given, combined, rtol=1e-6, equal_nan=True):
            yield Figures(name, grouping.groups, grouping)


def _larger_areas(
    labels: pd.DataFrame, areas: pd.DataFrame, weights: FloatArray | None, composition: bool
) -> Iterator[Figures]:
    for level in areas.columns.difference(["area", "name"], sort=False):
        larger = labels.assign(area=labels["area"].map(areas.set_index("area")[level]).astype("str"))
        grouping = Grouping.by(larger, list(labels.columns), weights)
        if len(grouping.groups):
            parts = wholes(grouping.groups.labels) if composition else None
            yield Figures(LARGER_AREAS, grouping.groups, grouping, parts, str(level))
