"""How large a zipped workbook is, found without laying out its cells."""

import io
import re
import zipfile
from typing import IO
from xml.parsers import expat

from arealis import InputError, Limit
from arealis_readers import archives
from arealis_readers.grid import check_size

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]{1,7})(\d{1,10})"[^>]*(?<!/)>')
_BLOCK = 1 << 22


def check_extent(data: bytes) -> None:
    """Measure a workbook before it is parsed: one stray cell far away would claim memory for all between."""
    with archives.intact(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        Limit.UNPACKED_BYTES.check(sum(part.file_size for part in archive.infolist()), "The workbook")
        for part in archive.infolist():
            if "worksheets/" in part.filename and part.filename.endswith(".xml"):
                with archive.open(part) as sheet:
                    check_size(*_excel_extent(sheet))
            elif part.filename == "content.xml":
                with archive.open(part) as sheets:
                    _check_opendocument(sheets)


def _excel_extent(sheet: IO[bytes]) -> tuple[int, int]:
    rows, columns, rest = 0, 0, b""
    while block := sheet.read(_BLOCK):
        if cells := _FILLED_CELL.findall(rest + block):
            letters, numbers = zip(*cells, strict=True)
            rows = max(rows, *map(int, set(numbers)))
            columns = max(columns, *map(_column_number, set(letters)))
        rest = block[-200:]
    return rows, columns


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _check_opendocument(sheets: IO[bytes]) -> None:
    """Follow the rows and cells, any of which may stand for millions of copies of itself."""
    row = column = width = 0
    most = Limit.CELLS.most

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, width
        if tag == "table:table":
            row = width = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                width = max(width, column)
                if row * width > most:
                    check_size(row, width)

    parser = expat.ParserCreate()
    parser.StartElementHandler = enter
    try:
        parser.ParseFile(sheets)
    except expat.ExpatError as error:
        raise InputError(f"The workbook is damaged: {error}.", "Download or save it again.") from None
