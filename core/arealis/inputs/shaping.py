"""Apply a source's `where`, `columns`, `wide` and `recode`, in that order."""

from pathlib import Path

import pandas as pd

from arealis.inputs.selecting import select
from arealis_schemas.source import Source
from arealis_schemas.tables import TableSchema


def shape(table: pd.DataFrame, source: Source, schema: TableSchema, folder: Path) -> pd.DataFrame:
    """Return the table under our column names, with a row per cell."""
    return select(table, source, schema, {})[0]
