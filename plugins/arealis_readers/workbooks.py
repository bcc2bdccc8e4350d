"""Excel and OpenDocument workbooks."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time
from typing import Any

import pandas as pd
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from arealis import InputError, Reading, Source
from arealis_readers import archives
from arealis_readers.grid import Grid, check_size
from arealis_readers.layout import table_in
from arealis_readers.workbook_parts import Cell, prepared

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # xls, and any workbook that has a password
_CONTENTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def is_workbook(data: bytes) -> bool:
    """Say whether a file's bytes are those of a workbook."""
    if not data.startswith(archives.ZIP):
        return data.startswith(_COMPOUND_FILE)
    with archives.intact(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return not _CONTENTS.isdisjoint(archive.namelist())


def read_workbook(data: bytes, source: Source) -> Reading:
    """Read the table on a sheet."""
    parts = prepared(data)
    with _readable(), CalamineWorkbook.from_filelike(io.BytesIO(parts.data)) as book:
        sheet = book.get_sheet_by_name(_sheet_name(book, source.sheet))
        check_size(sheet.total_height + 1, sheet.total_width + 1)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        merged = sheet.merged_cell_ranges or parts.merged[sheet.name]
    _put_back(rows, parts.errors[sheet.name])
    for (top, left), (bottom, _) in sorted(merged):
        _fill_down(rows, top, bottom, left)
    filled = [at for at, row in enumerate(rows) if row.count("") < len(row)]
    rows, decimal = [rows[at] for at in filled], source.decimal or "."
    cells = Grid.of_rows([_text(cell, decimal) for cell in row] for row in rows).cells
    cells = cells.set_axis(pd.Index(filled, dtype="int64") + 1)
    values = [[cell if type(cell) in (float, int) else math.nan for cell in row] for row in rows]
    numbers = pd.DataFrame(values, index=cells.index, dtype="float64")
    reading = table_in(Grid(cells, numbers=numbers), source)
    if "" in source.marks and not parts.shows_errors:
        parts.warnings.append(
            "In an .xls or .xlsb file, an error such as #REF! is read as a blank, to which `marks` gives a "
            "meaning. Check the sheet for errors, or save it as .xlsx."
        )
    how = {"sheet": sheet.name, **reading.how}
    # Fractions in a column that also has text have been written out, and their 1.234 is in no doubt.
    numbers, cells = numbers.loc[reading.table.index], cells.loc[reading.table.index]
    if ((numbers % 1 > 0).any() & (numbers.count() < cells.count())).any():
        how["decimal"] = decimal
    return Reading(reading.table, how, (*parts.warnings, *reading.warnings))


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except PasswordError:
        raise InputError("The workbook has a password.", "Save a copy without one.") from None
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a damaged file can make the library panic, which is no Exception
        raise InputError(f"The workbook is damaged: {error}.", "Download or save it again.") from None


def _sheet_name(book: CalamineWorkbook, wanted: str | None) -> str:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if wanted or sheet.visible == SheetVisibleEnum.Visible]
    if wanted is None and len(names) > 1:
        names = [name for name in names if book.get_sheet_by_name(name).height]
    if not names:
        raise InputError("The workbook is empty.", "Check that this is the right file.")
    return archives.choose(names, wanted, "sheets")


def _put_back(rows: list[list[Any]], errors: dict[Cell, str]) -> None:
    if errors:
        height, width = (max(places) + 1 for places in zip(*errors, strict=True))
        rows += [[] for _ in range(height - len(rows))]
        width = max(width, len(rows[0]))
        for row in rows:
            row += [""] * (width - len(row))
    for (at, column), text in errors.items():
        rows[at][column] = text


def _fill_down(rows: list[list[Any]], top: int, bottom: int, column: int) -> None:
    """Repeat a merged label in each of its rows.

    A number is a label, such as a year, if it stands in column A or before a column of text.
    Any other stays single, or a count would be counted twice.
    """
    if top >= len(rows) or column >= len(rows[top]):
        return
    value, below = rows[top][column], [row for row in rows[top + 1 : bottom + 1] if row.count("") < len(row)]
    before_text = (
        all(isinstance(cell, str) and sum(map(str.isalnum, cell)) > 1 for cell in cells)
        for cells in list(zip(rows[top], *below, strict=True))[column + 1 : -1]
    )
    if type(value) not in (int, float) or column == 0 or any(before_text):
        for row in below:
            row[column] = value


def _text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell).replace(".", decimal)
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return str(cell)
