"""Parquet files."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arealis import InputError, Limit, Reading

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile


def read_parquet(path: Path) -> Reading:
    """Read a Parquet file. Rows are numbered from 1."""
    from pyarrow.parquet import ParquetFile

    try:
        with path.open("rb") as stream:
            layout = ParquetFile(stream).schema
            texts = [part.path for part in layout if part.physical_type == "BYTE_ARRAY"]
            file = ParquetFile(stream, read_dictionary=texts)
            groups = [file.metadata.row_group(at) for at in range(file.num_row_groups)]
            Limit.CELLS.check(file.metadata.num_rows * file.metadata.num_columns, "The table")
            Limit.UNPACKED_BYTES.check(sum(group.total_byte_size for group in groups), "The file")
            # pandas keeps an index that has no name in a column of its own.
            names = [name for name in file.schema_arrow.names if "__index_level_" not in name]
            if len(set(names)) < len(names):
                raise InputError("Column names repeat.", "Give each column its own name.")
            table = pd.DataFrame(dict(_parquet_columns(file, names)), copy=False)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"It cannot be read as Parquet: {error}", "Download or write it again.") from None
    return Reading(table.set_axis(pd.RangeIndex(1, len(table) + 1)))


def _parquet_columns(file: "ParquetFile", names: list[str]) -> Iterator[tuple[str, pd.Series]]:
    """Read a column at a time, so that the table is in memory only once."""
    decoded = 0
    for name in names:
        column = file.read([name], use_threads=False)[name]
        column.validate(full=True)
        decoded += _decoded_size(column)
        Limit.UNPACKED_BYTES.check(decoded, "The part of the file read so far")
        yield name, _exact(column).to_pandas()


def _decoded_size(column: pa.ChunkedArray) -> int:
    """Return a column's bytes once each use of a dictionary's text is spelt out."""
    if not pa.types.is_dictionary(column.type) or pa.types.is_primitive(column.type.value_type):
        return int(column.nbytes)
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
    return sum(pc.sum(part).as_py() or 0 for part in lengths)


def _exact(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Give a column a type that pandas holds without loss or doubt."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_decimal(column.type):
        return column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_binary(column.type) or (pa.types.is_integer(column.type) and column.null_count):
        return column.cast(pa.string())
    return column.cast(pa.float64()) if pa.types.is_boolean(column.type) and column.null_count else column
