"""Text with a separator between its columns."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from arealis import InputError, Reading, Source
from arealis_readers.encodings import as_utf8
from arealis_readers.grid import Grid, check_size
from arealis_readers.layout import table_in
from arealis_readers.rows import GLANCE

_SEPARATORS = ("\t", ";", "|", ",")  # the rarer a character is within cells, the earlier it comes
_DECLARATION = re.compile(rb'"?sep=([\t -~])"?[,;\t]*(?=\r?\n|\r)', re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^\s,;|=])"(?:[^"]|"")*"')
_MARKUP = re.compile(rb"\s*(<[!?a-zA-Z]|[\[{]\s*[\[{\"]|%PDF)")
_GUARDED = re.compile(rb"'[=@+-]")  # as Arealis writes a label that a spreadsheet would take for a formula
_SAMPLE = 1 << 18
_END = "\0"  # no text file has it


def read_delimited(data: bytes, source: Source) -> Reading:
    """Read the table in a text file's bytes."""
    if source.sheet is not None:
        raise InputError("It is a text file, which has no sheets.", "Leave `sheet` out.")
    data, encoding, warnings = as_utf8(data, source.encoding)
    if _MARKUP.match(data) and source.separator is None:
        raise InputError(
            "It holds a web page, XML, JSON or PDF, and not a table.", "Download or save it as CSV or xlsx."
        )
    separator = source.separator
    if (declared := _DECLARATION.match(data)) and declared[1] != b'"':
        data, separator = data[declared.end() :], separator or declared[1].decode()
    separator = separator or find_separator(data[:_SAMPLE].decode(errors="ignore"))
    grid = _regular_grid(data, separator) or Grid.of_rows(_rows(data, separator))
    if b'"' in data and b'="' in data[:_SAMPLE]:  # a code kept from Excel's conversion, as ="005"
        cells = grid.cells.apply(lambda column: column.str.replace(r'^="(.+)"$', r"\1", regex=True))
        grid = replace(grid, cells=cells)
    if b"'" in data and _GUARDED.search(data):
        cells = grid.cells.apply(lambda column: column.str.replace(r"^'([=@+-])", r"\1", regex=True))
        grid = replace(grid, cells=cells)
    reading = table_in(grid, source)
    how = {"encoding": encoding, "separator": separator, **reading.how}
    return Reading(reading.table, how, (*warnings, *reading.warnings))


def find_separator(sample: str) -> str:
    """Return the character that divides the longest run of lines equally.

    Decimal commas or commas in names may divide the data as equally, but seldom the header above it.
    """
    unquoted = _QUOTED.sub("q", sample) if '"' in sample else sample
    lines = [line for line in re.split("[\r\n]+", unquoted, maxsplit=GLANCE)[:GLANCE] if line.strip()]
    runs = {separator: _longest_run([line.count(separator) for line in lines]) for separator in _SEPARATORS}
    best = max(runs.values(), key=len)
    if len(best) < 2:
        spaced = _longest_run([len(line.split()) - 1 for line in lines])
        if 1 < len(spaced) == len(lines) and re.search(r" [\d.]+\s*$", lines[-1]):
            return " "
        return max(reversed(_SEPARATORS), key=lambda separator: sum(separator in line for line in lines))
    rivals = [s for s, run in runs.items() if 2 * len(run) >= len(best) and run.stop > best.start + 1]
    # Among lines of unequal length, a separator that is on every line still beats one that the header lacks.
    around = lines[max(best.start - 1, 0) : best.stop]
    ragged = [s for s in _SEPARATORS[:3] if best.start and all(s in line for line in around)]
    first = min(rivals, key=lambda separator: runs[separator].start)
    return ragged[0] if ragged and first == "," and "," not in around[0] else first


def _longest_run(counts: list[int]) -> range:
    longest, start = range(0), 0
    for count, group in groupby(counts):
        run = range(start, start + len(list(group)))
        if count and len(run) > len(longest):
            longest = run
        start = run.stop
    return longest


def _regular_grid(data: bytes, separator: str) -> Grid | None:
    """Parse quickly a file whose lines each hold one row of the same length; else return None."""
    first = data[:_SAMPLE].partition(b"\n")[0].decode(errors="ignore")
    has_quotes = b'"' in data
    if separator == " " or len(data) < _SAMPLE or "\r" in first[:-1]:
        return None
    last = data[-_SAMPLE:].rstrip().rpartition(b"\n")[2]
    if has_quotes and (f'{separator} "'.encode() in data[:_SAMPLE] or last.count(b'"') % 2):
        return None
    width = _QUOTED.sub("q", first).count(separator) + 1
    lines = _line_count(data)
    check_size(lines, width)
    names = [str(at) for at in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator, quote_char=has_quotes and '"', ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != lines:
        return None
    # Labels and numbers are trimmed later anyway. Here, spaces matter if they hide a blank or the layout.
    ends = pa.concat_tables([table[:GLANCE], table[-GLANCE:]])
    padded = any(
        pc.any(pc.not_equal(pc.utf8_trim_whitespace(column), column)).as_py() for column in ends.columns
    )
    return Grid.of_columns(table.columns, trim=padded or bool(pc.any(pc.starts_with(table[0], " ")).as_py()))


def _line_count(data: bytes) -> int:
    blocks = np.array_split(np.frombuffer(data, np.uint8), len(data) // _SAMPLE + 1)
    return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks) + (not data.endswith(b"\n"))


def _rows(data: bytes, separator: str) -> Iterator[list[str]]:
    """Yield each row, and refuse a quotation mark that would swallow the rows after it."""
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            if row == [_END]:
                return
            if reader.line_num > line + 1 and _swallows_rows(row, separator):
                break
            line = reader.line_num
            yield row
    except csv.Error:
        if b'"' not in data:
            raise InputError(
                f"Line {line + 1} has a cell too long for a table.", "Check `separator`."
            ) from None
    raise InputError(
        f"A quotation mark in line {line + 1} is not closed.",
        "Close it or take it out. If the file was cut short, download it again.",
    )


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Say whether the lines of a quoted cell are rows of their own, with as many separators as the whole."""
    if row[-1].endswith(_END):
        return True
    lines = separator.join(cell if "\n" in cell or "\r" in cell else "" for cell in row).splitlines()
    return len(row) > 1 and all(line.count(separator) >= len(row) - 1 for line in lines if line)
