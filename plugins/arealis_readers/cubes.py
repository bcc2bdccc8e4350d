"""A cube of values, as PC-Axis and JSON-stat hold one, laid out as a long table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import InputError, Limit, as_labels

_OFFSET_BYTES = 8  # what a cell of text takes besides its letters


@dataclass(frozen=True)
class Dimension:
    """One axis of a cube. `codes` and `labels` have an entry for each position."""

    name: str
    codes: Sequence[str]
    labels: Sequence[str] | None = None

    @property
    def columns(self) -> list[tuple[str, Sequence[str]]]:
        """`NAME` has the codes, and `NAME_label` the labels if they say more."""
        if self.labels is None or list(self.labels) == list(self.codes):
            return [(self.name, self.codes)]
        return [(self.name, self.codes), (f"{self.name}_label", self.labels)]


def checked_size(dimensions: Sequence[Dimension]) -> int:
    """Return the number of values, if the long table is within the limits."""
    size = math.prod(len(dimension.codes) for dimension in dimensions)
    if not dimensions or not size:
        raise InputError("It holds no values.", "Check the selection, and download it again.")
    columns = [texts for dimension in dimensions for _, texts in dimension.columns]
    Limit.FILLED_CELLS.check(size, "The table")
    Limit.CELLS.check(size * (len(columns) + 1), "As a long table, it")
    row = sum(_OFFSET_BYTES + sum(map(len, texts)) // len(texts) for texts in columns)
    Limit.UNPACKED_BYTES.check(size * row, "As a long table, it")
    return size


def long_table(dimensions: Sequence[Dimension], cells: dict[str, pd.Series]) -> pd.DataFrame:
    """Return a row for each value, numbered from 1. In `cells`, the last dimension varies fastest."""
    size = run = checked_size(dimensions)
    columns = []
    for dimension in dimensions:
        run //= len(dimension.codes)
        places = np.arange(size) // run % len(dimension.codes)
        for name, texts in dimension.columns:
            labels = as_labels(pd.Series(texts, dtype="str"))
            columns.append(pd.Series(labels.array.take(places), name=name))
    taken = {column.name for column in columns}
    columns += [values.rename(f"cell {name}" if name in taken else name) for name, values in cells.items()]
    return pd.concat(columns, axis="columns").set_axis(pd.RangeIndex(1, size + 1))
