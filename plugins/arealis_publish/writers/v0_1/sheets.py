"""Released tables, arranged as a person reads them: one table a sheet, and no empty cell."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from arealis import ReleasedTable
from arealis_publish import marks

_HEADINGS = {
    "level": "Kind of area",
    "area": "Area code",
    "name": "Area name",
    "lower": "Lower limit",
    "upper": "Upper limit",
    "cv": "Coefficient of variation",
}
_WIDE_SHEETS = {"estimate": "estimates", "share": "shares", "lower": "lower limits", "upper": "upper limits"}


@dataclass(frozen=True)
class Sheet:
    """A table whose cells are floats or text."""

    title: str
    headings: list[str]
    columns: list[np.ndarray]


def sheets_of(table: ReleasedTable) -> Iterator[Sheet]:
    """Put the categories side by side, with a sheet for each measure; with none, put the measures there."""
    if "indicator" in table.keys:  # each has its own scale and categories
        keys = [key for key in table.keys if key != "indicator"]
        for label, cells in table.cells.groupby("indicator", sort=False):
            own = [key for key in keys if key != "category" or cells[key].nunique() > 1]
            yield from _figure_sheets(
                replace(table, title=f"{table.title}: {label}", keys=tuple(own), cells=cells)
            )
    else:
        yield from _figure_sheets(table)
    if table.revisions is not None and len(revisions := table.revisions):
        columns = {name: revisions[name].to_numpy(dtype=object) for name in ("level", *table.keys)}
        columns["previous"] = _marked(
            revisions.assign(mark=revisions["previous_mark"].fillna(revisions["mark"])), "previous"
        )
        columns |= {name: _marked(revisions, name) for name in ("revised", "change")}
        yield Sheet(f"{table.title}: revisions", [_heading(name) for name in columns], list(columns.values()))


def _figure_sheets(table: ReleasedTable) -> Iterator[Sheet]:
    cells = table.cells
    across = [key for key in table.keys if key in marks.SUMMED_KEYS]
    down = ["level", "area", *(["name"] if "name" in cells else [])]
    down += [key for key in table.keys if key not in (*down, *across)]
    if across:
        yield from _wide_sheets(table, down, across)
        return
    columns = {name: cells[name].to_numpy(dtype=object) for name in down}
    columns |= {name: _marked(cells, name) for name in ("estimate", "lower", "upper", "cv")}
    words = cells["reliability"].replace("unreliable", "unreliable [u]")
    columns["reliability"] = np.where(words.isna(), columns["cv"], words.to_numpy(dtype=object))
    yield Sheet(table.title, [_heading(name) for name in columns], list(columns.values()))


def _wide_sheets(table: ReleasedTable, down: list[str], across: list[str]) -> Iterator[Sheet]:
    cells = table.cells
    row = cells.groupby(down, sort=False).ngroup().to_numpy()
    labels = cells[across[0]]
    for key in across[1:]:
        labels = labels + ", " + cells[key]
    labels = labels.mask(cells[across[0]] == marks.TOTAL, marks.TOTAL)
    names = pd.Index(sorted(labels.unique(), key=lambda label: label == marks.TOTAL))
    column = names.get_indexer(pd.Index(labels))
    stubs = cells[down].take(np.unique(row, return_index=True)[1])
    flags = {}
    for heading, band, mark in (
        ("Use with caution", "caution", ""),
        ("Low reliability", "unreliable", " [u]"),
    ):
        if (chosen := (cells["reliability"] == band).to_numpy()).any():
            listed = np.full(len(stubs), "", dtype=object)
            for at, name in enumerate(names):
                listed[row[chosen & (column == at)]] += f"{name}{mark}; "
            flags[heading] = np.array([text.removesuffix("; ") or "none" for text in listed], dtype=object)
    for measure, words in _WIDE_SHEETS.items():
        if measure == "estimate" or (measure in cells and cells[measure].notna().any()):
            grid = np.full((len(names), len(stubs)), f"[{marks.NOT_APPLICABLE}]", dtype=object)
            grid[column, row] = _marked(cells, measure)
            noted = flags if measure in ("estimate", "share") else {}
            yield Sheet(
                f"{table.title}: {words}",
                [*map(_heading, down), *names, *noted],
                [*(stubs[name].to_numpy(dtype=object) for name in down), *grid, *noted.values()],
            )


def _heading(name: str) -> str:
    return _HEADINGS.get(name, name.replace("_", " ").capitalize())


def _marked(cells: pd.DataFrame, measure: str) -> np.ndarray:
    """Return a column's numbers, with a mark in place of each that is absent or rounded to nothing."""
    values, mark = cells[measure], cells["mark"].fillna(marks.NOT_AVAILABLE)
    if "estimate" in cells:
        # The figure itself is shown, so what is absent beside it is merely unknown, or a share of nothing.
        unknown = np.where(
            (measure == "share") & (cells["estimate"] == 0), marks.NOT_APPLICABLE, marks.NOT_AVAILABLE
        )
        mark = mark.where(cells["estimate"].isna(), pd.Series(unknown, index=cells.index))
    if measure in ("estimate", "share"):
        low = (values == 0) & ((cells["mark"] == marks.LOW) | (cells["estimate"] != 0))
        values, mark = values.mask(low), mark.mask(low, marks.LOW)
    column, absent = values.to_numpy(dtype=object), values.isna().to_numpy()
    return np.where(absent, ("[" + mark + "]").to_numpy(dtype=object), column)
