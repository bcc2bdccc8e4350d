"""Fill a workbook's tables with their rows, a whole column at a time.

XlsxWriter handles each cell in Python, which takes most of a large release's time. So it writes each table
with one blank row, which shows the columns' styles, and the rows take that one's place in the finished file.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arealis_publish.writers.sheets import Column
from arealis_publish.writers.xml_text import allowed_in_xml

LONGEST_TEXT = 32_767  # in one cell
_CELLS_AT_ONCE = 200_000
_LAST_ROW = re.compile(r'<row r="(\d+)"[^>]*>((?:<c [^>]*/>)+)</row></sheetData>')
_RANGE_END = re.compile(r'(<(?:dimension|table) [^>]*?\bref="A\d+:[A-Z]+)(\d+)')


def write_filled(frame: bytes, tables: Mapping[int, Sequence[Column]], path: Path) -> None:
    """Write the workbook `frame` with its tables' rows.

    `tables` goes by the number of the worksheet. Each worksheet but the first must have one table.
    """
    sheets = {f"xl/worksheets/sheet{number}.xml": columns for number, columns in tables.items()}
    ranges = {f"xl/tables/table{number - 1}.xml": columns for number, columns in tables.items()}
    with (
        zipfile.ZipFile(io.BytesIO(frame)) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
    ):
        for name in source.namelist():
            text, columns = source.read(name).decode(), sheets.get(name) or ranges.get(name)
            text = _lengthened(text, len(columns[0].codes) - 1) if columns else text
            with book.open(name, "w") as member:
                for part in _filled(text, sheets[name]) if name in sheets else [text.encode()]:
                    member.write(part)


def _lengthened(text: str, rows: int) -> str:
    return _RANGE_END.sub(lambda end: f"{end[1]}{int(end[2]) + rows}", text, count=1)


def _filled(text: str, columns: Sequence[Column]) -> Iterator[bytes | memoryview]:
    blank = _LAST_ROW.search(text)
    assert blank is not None
    styles = re.findall(r' s="(\d+)"', blank[2])
    texts = [_text_cells(column.texts, style) for column, style in zip(columns, styles, strict=True)]
    yield text[: blank.start()].encode()
    length, step = len(columns[0].codes), max(1, _CELLS_AT_ONCE // len(columns))
    for start in range(0, length, step):
        rows = slice(start, min(start + step, length))
        numbers = pa.array(np.arange(rows.start, rows.stop) + int(blank[1])).cast(pa.string())
        cells = [_cells(*column, rows) for column in zip(columns, styles, texts, strict=True)]
        joined = pc.binary_join_element_wise('<row r="', numbers, '">', *cells, "</row>", "")
        yield memoryview(joined.buffers()[2])[: pc.sum(pc.binary_length(joined)).as_py()]
    yield f"</sheetData>{text[blank.end() :]}".encode()


def _cells(column: Column, style: str, texts: pa.Array, rows: slice) -> pa.Array:
    words = texts.take(column.codes[rows])
    if column.numbers is None:
        return words
    digits = pa.array(column.numbers[rows], from_pandas=True).cast(pa.string())
    return pc.coalesce(pc.binary_join_element_wise(f'<c s="{style}"><v>', digits, "</v></c>", ""), words)


def _text_cells(texts: Sequence[str], style: str) -> pa.Array:
    """An inline string is never read as a formula or a link."""
    safe = pa.array([escape(allowed_in_xml(text[:LONGEST_TEXT])) for text in texts], pa.string())
    # A spreadsheet reads _x0041_ as the letter A, unless its underscore is written in that way too.
    safe = pc.replace_substring_regex(safe, "_(x[0-9A-Fa-f]{4}_)", r"_x005F_\1")
    start = f'<c s="{style}" t="inlineStr"><is><t xml:space="preserve">'
    return pc.binary_join_element_wise(start, safe, "</t></is></c>", "")
