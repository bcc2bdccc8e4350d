"""An accessible workbook, after the UK Analysis Function's guidance on statistics in spreadsheets."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from arealis import Release, Writer
from arealis_publish.marks import MEANINGS
from arealis_publish.writers.v0_1.sheets import Sheet, sheets_of

_MOST_ROWS = 1_000_000  # a sheet holds 1,048,576
_FONT = {"font_name": "Arial", "font_size": 12}
_WIDEST = 90  # characters, beyond which text wraps
_ONE_TABLE = "This worksheet contains one table."
_SHORTHAND = "Some shorthand is used in this table, such as [c]. The Notes worksheet explains it."


class WorkbookWriter(Writer):
    """One Excel workbook with a cover, contents, notes, and a table on each further sheet."""

    name = "workbook"

    def write(self, release: Release, folder: Path) -> None:
        import xlsxwriter

        # In memory, since the library's own temporary files would put figures outside the release's folder.
        content = io.BytesIO()
        book = _Book(xlsxwriter.Workbook(content, {"in_memory": True, "default_format_properties": _FONT}))
        sheets = [part for table in release.tables for sheet in sheets_of(table) for part in _parts(sheet)]
        names = [f"Table_{number}" for number in range(1, len(sheets) + 1)]
        book.cover(release)
        contents = book.table(
            "Contents", _listed("Contents", {"Worksheet": names, "Title": [s.title for s in sheets]})
        )
        for row, name in enumerate(names, start=3):
            contents.write_url(row, 0, f"internal:'{name}'!A1", string=name)
        notes = [(f"[{mark}]", meaning) for mark, meaning in MEANINGS.items()]
        notes += [(table.title, note) for table in release.tables for note in table.notes]
        book.table(
            "Notes", _listed("Notes", {"Applies to": [n[0] for n in notes], "Note": [n[1] for n in notes]})
        )
        for number, (name, sheet) in enumerate(zip(names, sheets, strict=True), start=1):
            book.table(name, sheet, f"Table {number}: ", _SHORTHAND)
        book.close(release)
        (folder / f"{release.name}.xlsx").write_bytes(content.getvalue())


def _listed(title: str, columns: dict[str, list[str]]) -> Sheet:
    return Sheet(title, list(columns), [np.array(column, dtype=object) for column in columns.values()])


def _parts(sheet: Sheet) -> Iterator[Sheet]:
    starts = range(0, len(sheet.columns[0]), _MOST_ROWS)
    for part, start in enumerate(starts, start=1):
        title = f"{sheet.title}, part {part}" if len(starts) > 1 else sheet.title
        yield Sheet(title, sheet.headings, [column[start : start + _MOST_ROWS] for column in sheet.columns])


class _Book:
    """Everything is written as a string or a number, so no label is ever taken for a formula or a link."""

    def __init__(self, workbook: Any) -> None:
        self._workbook = workbook
        self._title = self._style(bold=True, font_size=16)

    def cover(self, release: Release) -> None:
        page, settings = self._page("Cover", release.title), release.settings
        by = f" by {settings['publisher']}" if settings["publisher"] else ""
        day = f"{release.time.day} {release.time:%B %Y}"
        sections = {
            "Publication": f"Release {release.number}, published on {day}{by}.",
            "Correction": release.supersedes
            and f"This supersedes release {release.supersedes}. {release.reason}",
            "About these figures": "They are estimates. The Notes worksheet says how precise they are, "
            "and how they are rounded. The Contents worksheet lists the tables.",
            **{f"Method: {t.title}": " ".join(t.method.split("\n\n")[0].split()) for t in release.tables},
            "Contact": settings["contact"],
        }
        page.set_column(0, 0, _WIDEST)
        heading, text = self._style(bold=True, font_size=14), self._style(text_wrap=True, valign="top")
        for at, (name, words) in enumerate(section for section in sections.items() if section[1]):
            page.write_string(2 * at + 1, 0, name, heading)
            page.write_string(2 * at + 2, 0, words, text)

    def table(self, name: str, sheet: Sheet, prefix: str = "", *remarks: str) -> Any:
        page = self._page(name, prefix + sheet.title)
        for row, remark in enumerate((_ONE_TABLE, *remarks), start=1):
            page.write_string(row, 0, remark)
        top, headers = len(remarks) + 2, []
        for at, (heading, values) in enumerate(zip(_distinct(sheet.headings), sheet.columns, strict=True)):
            look = self._column(page, top + 1, at, heading, values)
            headers.append({"header": heading, "header_format": self._style(**look, bold=True, bottom=1)})
        options = {"name": name, "columns": headers, "autofilter": False, "style": None, "banded_rows": False}
        page.add_table(top, 0, top + len(sheet.columns[0]), len(headers) - 1, options)
        return page

    def close(self, release: Release) -> None:
        created = release.time.replace(tzinfo=None)
        self._workbook.set_properties(
            {"title": release.title, "author": release.settings["publisher"] or "", "created": created}
        )
        self._workbook.close()

    def _column(self, page: Any, top: int, at: int, heading: str, values: np.ndarray) -> dict[str, Any]:
        """Write a column, and return how it is aligned."""
        cells = values.tolist()
        numbers = np.array([cell for cell in cells if isinstance(cell, float)])
        is_figures = len(numbers) > 0 or all(cell.startswith("[") and cell.endswith("]") for cell in cells)
        decimals = next(
            (n for n in range(10) if np.allclose(numbers, numbers.round(n), rtol=1e-13, atol=0)), 10
        )
        width = max(14, min(len(heading), 24)) if is_figures else max(map(len, [heading, *set(cells)]))
        look = {
            "align": "right" if is_figures else "left",
            "valign": "top",
            "text_wrap": is_figures or width > _WIDEST,
        }
        style = self._style(**look, num_format=f"#,##0.{'0' * decimals}".rstrip(".") if is_figures else "@")
        page.set_column(at, at, min(width, _WIDEST) + 3)
        for row, cell in enumerate(cells, start=top):
            (page.write_number if isinstance(cell, float) else page.write_string)(row, at, cell, style)
        return look

    def _page(self, name: str, title: str) -> Any:
        page = self._workbook.add_worksheet(name)
        page.hide_gridlines(2)
        page.write_string(0, 0, title, self._title)
        return page

    def _style(self, **properties: Any) -> Any:
        return self._workbook.add_format(_FONT | properties)


def _distinct(headings: list[str]) -> list[str]:
    """Excel refuses a table with two headings that differ only in case."""
    seen: dict[str, int] = {}
    distinct = []
    for heading in headings:
        seen[heading.lower()] = count = seen.get(heading.lower(), 0) + 1
        distinct.append(heading if count == 1 else f"{heading} ({count})")
    return distinct
