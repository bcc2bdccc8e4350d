"""The cells of a text file or a sheet, before it is known which of them are the table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arealis import Limit, as_labels
from arealis.numerics import IntArray

_BATCH = 20_000
_COLUMN_COST = 2_000  # a column takes the memory of about this many cells, however short it is


@dataclass(frozen=True)
class Grid:
    """Text cells, NaN where blank. Rows are numbered from 1, as a spreadsheet shows them; columns from 0."""

    cells: pd.DataFrame
    lengths: IntArray | None = None
    """How many cells each line of a text file has, if they differ."""
    numbers: pd.DataFrame | None = None
    """The value of each cell that a workbook holds as a number."""

    @classmethod
    def of_columns(
        cls, columns: Sequence[pa.ChunkedArray], lengths: IntArray | None = None, *, trim: bool = True
    ) -> "Grid":
        texts = {at: pd.Series(pd.array(column, dtype="str")) for at, column in enumerate(columns)}
        for at, column in enumerate(columns):
            if trim or pc.min(pc.binary_length(column)).as_py() == 0:
                texts[at] = as_labels(texts[at])
        cells = pd.DataFrame(texts, copy=False)
        return cls(cells.set_axis(pd.RangeIndex(1, len(cells) + 1)), lengths)

    @classmethod
    def of_rows(cls, rows: Iterable[Sequence[str]]) -> "Grid":
        """Gather rows of any lengths, a batch at a time so that few cells are Python objects at once."""
        rows, batches, lengths, width = iter(rows), [], [], 0
        while batch := list(islice(rows, _BATCH)):
            lengths.append(np.fromiter(map(len, batch), np.int64))
            width = max(width, int(lengths[-1].max()))
            check_size(sum(map(len, lengths)), width)
            batches.append([pa.array(column, pa.large_string()) for column in zip_longest(*batch)])
        columns = [
            pa.chunked_array(
                batch[at] if at < len(batch) else pa.nulls(len(sizes), pa.large_string())
                for batch, sizes in zip(batches, lengths, strict=True)
            )
            for at in range(width)
        ]
        return cls.of_columns(columns, np.concatenate(lengths) if lengths else None)

    def typed(self, part: pd.DataFrame) -> pd.DataFrame:
        """Return part of the grid, with numbers for each column that the workbook holds as numbers alone."""
        if self.numbers is None:
            return part
        numbers = self.numbers.loc[part.index, part.columns]
        return pd.DataFrame(
            {at: numbers[at] if 0 < numbers[at].count() == part[at].count() else part[at] for at in part}
        )

    def length(self, row: int) -> int:
        """Return how many cells a row has, blank or not."""
        return self.cells.shape[1] if self.lengths is None else int(self.lengths[row - 1])


def check_size(rows: int, columns: int) -> None:
    """Refuse a grid past the limit on cells."""
    Limit.CELLS.check(rows * columns, "The table")
    if columns > _COLUMN_COST:
        Limit.CELLS.check(
            columns * _COLUMN_COST, f"At {_COLUMN_COST:,} for each of its {columns:,} columns, it"
        )
