"""Formats whose columns have names and types of their own."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from arealis import InputError, Limit, Reading, as_labels

_PYREADSTAT = {
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".dta": "dta",
}


def read_parquet(path: Path) -> Reading:
    """Read a Parquet file. Rows are numbered from 1."""
    from pyarrow.parquet import ParquetFile

    try:
        with path.open("rb") as stream:
            file = ParquetFile(stream)
            groups = [file.metadata.row_group(at) for at in range(file.num_row_groups)]
            Limit.CELLS.check(file.metadata.num_rows * file.metadata.num_columns, "The table")
            Limit.UNPACKED_BYTES.check(sum(group.total_byte_size for group in groups), "The file")
            stored = file.read()
        stored.validate(full=True)
        # pandas keeps an index that has no name in a column of its own.
        stored = stored.select(
            [at for at, name in enumerate(stored.column_names) if "__index_level_" not in name]
        )
        columns = [_exact(column) for column in stored.columns]
        table = pa.table(columns, names=stored.column_names).to_pandas()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"It cannot be read as Parquet: {error}", "Download or write it again.") from None
    return Reading(table.set_axis(pd.RangeIndex(1, len(table) + 1)))


def _exact(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Give a column a type that pandas holds without loss or doubt."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_decimal(column.type):
        return column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_binary(column.type) or (pa.types.is_integer(column.type) and column.null_count):
        return column.cast(pa.string())
    return column.cast(pa.float64()) if pa.types.is_boolean(column.type) and column.null_count else column


def read_statistical(path: Path, encoding: str | None) -> Reading:
    """Read a SAS, SPSS or Stata file. A column keeps its codes, and `NAME_label` has their labels."""
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            "SAS, SPSS and Stata files need an extra.", 'Install it: pip install "arealis[stats-files]".'
        ) from None
    kind = _PYREADSTAT[path.suffix.lower()]
    read = getattr(pyreadstat, f"read_{kind}")
    settings = {"encoding": encoding} if encoding and kind != "por" else {}
    try:
        about = read(str(path), metadataonly=True, **settings)[1]
        Limit.CELLS.check((about.number_rows or 0) * about.number_columns, "The table")
        table, about = read(str(path), **settings)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        raise InputError(f"It cannot be read: {error}.", "Save it again, or set `encoding`.") from None
    labelled = [
        name for name in about.variable_value_labels if name in table and f"{name}_label" not in table
    ]
    for name in labelled:
        labels = table[name].map(about.variable_value_labels[name]).astype("str")
        table[f"{name}_label"] = labels.fillna(as_labels(table[name]))
    how = {"format": kind, "encoding": about.file_encoding, "value_labels": labelled}
    return Reading(table.set_axis(pd.RangeIndex(1, len(table) + 1)), how)
