"""A large text file with a numbered series of columns, such as replicate weights, read in blocks.

Held as text, 3 million records with 80 such columns would take three times the memory of their numbers.
"""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from arealis import InputError, Reading, Source, as_labels
from arealis_readers.delimited import read_delimited
from arealis_readers.grid import check_size

LARGE = 1 << 26
"""The size in bytes from which a file is worth reading in this way."""

_SAMPLE = 1 << 20
_SHORTEST_SERIES = 10  # fewer columns save little, and may be codes such as q1, q2
_SURE_OF_POINT = r"\.(?:\d{1,2}|\d{4,})$|^(?:0|\d{4,})\."


def read_large_text(path: Path, source: Source) -> Reading | None:
    """Return the table, or None if anything about the file needs the general reader."""
    with path.open("rb") as file:
        head = file.read(_SAMPLE).rpartition(b"\n")[0]
    try:
        sample = read_delimited(head, source)
    except InputError:
        return None
    plain = {"encoding": sample.how["encoding"], "separator": sample.how["separator"], "header": [1]}
    is_plain = sample.how == plain and plain["encoding"] in ("utf-8", "utf-8-sig") and not sample.warnings
    if not is_plain or b'="' in head or source.last_row or source.decimal == ",":
        return None
    if not (series := _series(sample.table)):
        return None
    try:
        table = _in_blocks(path, list(sample.table.columns), series, plain["separator"])
    except pa.ArrowInvalid:
        return None
    return None if table is None else Reading(table, plain)


def _series(sample: pd.DataFrame) -> list[str]:
    """Return the numbered columns whose text is a number and can be nothing else."""
    stems = {name: re.sub(r"\d+$", "#", name) for name in sample.columns}
    sizes = Counter(stems.values())
    found = []
    for name in (name for name, stem in stems.items() if sizes[stem] >= _SHORTEST_SERIES):
        cells = sample[name].dropna()
        is_number = cells.str.fullmatch(r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][+-]?\d+)?").all()
        in_doubt = cells.str.contains(".", regex=False).any() and not cells.str.contains(_SURE_OF_POINT).any()
        if len(cells) and is_number and not in_doubt:
            found.append(name)
    return found


def _in_blocks(path: Path, names: list[str], series: list[str], separator: str) -> pd.DataFrame | None:
    with path.open("rb") as file:
        lines = sum(block.count(b"\n") for block in iter(lambda: file.read(_SAMPLE), b""))
    check_size(lines, len(names))
    numbers = {name: np.empty(lines) for name in series}
    texts: dict[str, list[pa.Array]] = {name: [] for name in names if name not in numbers}
    types = dict.fromkeys(texts, pa.large_string()) | dict.fromkeys(series, pa.float64())
    rows = 0
    with path.open("rb") as file:
        for batch in pyarrow.csv.open_csv(
            file,
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=1, use_threads=False, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=[""]),
        ):
            if rows + len(batch) > lines:
                return None
            for name, values in numbers.items():
                if pc.all(pc.is_finite(batch[name])).as_py() is False:
                    return None
                values[rows : rows + len(batch)] = batch[name].to_numpy(zero_copy_only=False)
            for name, parts in texts.items():
                parts.append(batch[name])
            rows += len(batch)
    # Blank lines or notes at the end would upset the rows' numbers or pass for records.
    if rows < lines - 1 or all(np.isnan(values[rows - 1]) for values in numbers.values()):
        return None
    columns = {
        name: numbers[name][:rows]
        if name in numbers
        else as_labels(pd.Series(pd.array(pa.chunked_array(texts[name]), dtype="str"))).array
        for name in names
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(2, rows + 2), copy=False)
