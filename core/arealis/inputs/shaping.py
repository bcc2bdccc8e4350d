"""Apply a source's `where`, `columns`, `wide` and `recode`, in that order."""

from pathlib import Path

import pandas as pd

from arealis_schemas.cells import as_labels
from arealis_schemas.source import Source
from arealis_schemas.tables import TableSchema


def shape(table: pd.DataFrame, source: Source, schema: TableSchema, folder: Path) -> pd.DataFrame:
    """Return the table under our column names, with a row per cell."""
    for name, wanted in source.where.items():
        table = table[as_labels(table[name]).isin([wanted] if isinstance(wanted, str) else wanted)]
    return table.assign(**{ours: table[theirs] for ours, theirs in source.columns.items()})
