"""What calamine would lose or choke on in a zipped workbook: error cells, merged cells and stray cells."""

import io
import re
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from arealis import InputError, Limit, listing
from arealis_readers import archives
from arealis_readers.grid import check_size

Cell = tuple[int, int]
"""A row and a column, from 0."""

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]{1,7})(\d{1,10})"[^>]*(?<!/)>')
_WHOLE_CELL = re.compile(_FILLED_CELL.pattern + rb".*?</(?:\w+:)?c>", re.DOTALL)
_ERROR_TYPE = re.compile(rb'(<(?:\w+:)?c\s[^>]*?\bt=)"e"')
_CHEAP = 2_000_000  # cells that can be laid out in a moment, however few are filled
_SPARSE = 100  # no table has so many cells for each one that is filled
_FAR = (1000, 100)  # blank rows, and blank columns, that no table has within it
_MOST_STRAYS = 20


@dataclass
class Workbook:
    """A workbook's bytes, made fit to parse, and by sheet what must be put back afterwards."""

    data: bytes
    warnings: list[str] = field(default_factory=list)
    merged: dict[str, list[tuple[Cell, Cell]]] = field(default_factory=lambda: defaultdict(list))
    errors: dict[str, dict[Cell, str]] = field(default_factory=lambda: defaultdict(dict))
    shows_errors: bool = False


def prepared(data: bytes) -> Workbook:
    """Measure a workbook before it is parsed: one stray cell far away would claim memory for all between."""
    book, changed = Workbook(data), {}
    if not data.startswith(archives.ZIP):
        return book
    with archives.intact(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        Limit.UNPACKED_BYTES.check(sum(part.file_size for part in archive.infolist()), "The workbook")
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                book.shows_errors, sheet = True, archive.read(name)
                mended = _without_strays(sheet, book.warnings)
                if b't="e"' in mended:  # as text, an error keeps its name, such as #REF!
                    mended = _ERROR_TYPE.sub(rb'\1"str"', mended)
                if mended is not sheet:
                    changed[name] = mended
            elif name == "content.xml":
                book.shows_errors = True
                _OpenDocument(book).scan(archive.read(name))
        if changed:
            packed = io.BytesIO()
            with zipfile.ZipFile(packed, "w") as copy:
                for name in dict.fromkeys(archive.namelist()):
                    copy.writestr(name, changed.get(name) or archive.read(name))
            book.data = packed.getvalue()
    return book


def _without_strays(sheet: bytes, warnings: list[str]) -> bytes:
    cells = _FILLED_CELL.findall(sheet)
    if not cells:
        return sheet
    numbers = {letters: _column_number(letters) for letters in {letters for letters, _ in cells}}
    rows = np.fromiter((int(row) for _, row in cells), np.int64)
    columns = np.fromiter((numbers[letters] for letters, _ in cells), np.int64)
    extent = int(rows.max()), int(columns.max())
    if _is_sparse(*extent, len(cells)):
        far = (rows > _end_of_table(rows, _FAR[0])) | (columns > _end_of_table(columns, _FAR[1]))
        if 0 < far.sum() <= _MOST_STRAYS and not far.all():
            strays = [cells[at] for at in np.flatnonzero(far)]
            shown = listing(b"".join(cell).decode() for cell in strays)
            warnings.append(f"A sheet has stray cells far from all others, which are left out: {shown}.")
            sheet = _WHOLE_CELL.sub(lambda cell: b"" if cell.groups() in strays else cell[0], sheet)
            extent = int(rows[~far].max()), int(columns[~far].max())
    _check_extent(*extent, len(cells))
    return sheet


def _end_of_table(positions: np.ndarray, gap: int) -> int:
    used = np.unique(positions)
    return int(used[np.append(np.diff(used) > gap, True).argmax()])


def _is_sparse(rows: int, columns: int, filled: int) -> bool:
    return rows * columns > max(_CHEAP, _SPARSE * filled)


def _check_extent(rows: int, columns: int, filled: int) -> None:
    if _is_sparse(rows, columns, filled) and rows * columns > 10 * _CHEAP:
        raise InputError(
            f"A sheet has only {filled:,} filled cells, but they reach row {rows:,} and column {columns:,}.",
            "Delete the stray cells below and to the right of the table.",
        )
    check_size(rows, columns)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


class _OpenDocument:
    """Follows the rows and cells, any of which may stand for millions of copies of itself."""

    def __init__(self, book: Workbook) -> None:
        self._book, self._most, self._sheet = book, Limit.CELLS.most, ""
        self._row = self._copies = self._column = self._height = self._width = self._filled = 0
        self._errors: list[Cell] = []

    def scan(self, content: bytes) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._enter, self._leave
        parser.CharacterDataHandler = self._text
        try:
            parser.Parse(content, True)
        except (expat.ExpatError, LookupError) as error:
            raise InputError(f"The workbook is damaged: {error}.", "Download or save it again.") from None

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._sheet = attributes.get("table:name", "")
            self._row = self._copies = self._height = self._width = self._filled = 0
        elif tag == "table:table-row":
            self._row, self._column = self._row + self._copies, 0
            self._copies = int(attributes.get("table:number-rows-repeated", 1))
        elif tag.endswith("table-cell"):
            first, self._errors = self._column, []
            self._column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                self._filled_cells(range(first, self._column), attributes)

    def _filled_cells(self, columns: range, attributes: dict[str, str]) -> None:
        self._height, self._width = self._row + self._copies, max(self._width, self._column)
        self._filled += self._copies * (columns.stop - columns.start)
        if self._height * self._width > self._most:
            _check_extent(self._height, self._width, self._filled)
        if (span := int(attributes.get("table:number-rows-spanned", 1))) > 1:
            corners = (self._row, columns.start), (self._row + span - 1, columns.start)
            self._book.merged[self._sheet].append(corners)
        if attributes.get("calcext:value-type") == "error":
            self._errors = [(row, column) for row in range(self._row, self._height) for column in columns]

    def _text(self, text: str) -> None:
        if self._errors and text.strip():
            self._book.errors[self._sheet] |= dict.fromkeys(self._errors, text)
            self._errors = []

    def _leave(self, tag: str) -> None:
        if tag == "table:table":
            _check_extent(self._height, self._width, self._filled)
