"""Which rows of a grid are titles, header, data and notes."""

import re
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pandas as pd

from arealis import numeric_cells
from arealis.numerics import BoolArray, IntArray

GLANCE = 300
"""How many rows are studied at each end of a grid."""

_MOST_HEADER_ROWS = 4
_MOST_TITLE_ROWS = 12
_DIGIT = re.compile(r"\d")
_COLUMN_NUMBER = re.compile(r"[(\[-]?(\d{1,4})[)\].]?(?: ?=.*)?")
_UNIT = re.compile(
    r"(in )?(%|‰|['’]?000s?|1[ ,.]?000|per ?cent(age)?|thousands?|millions?|number|no\.|count|persons?|people"
    r"|households|dwellings|anzahl|personen|prozent|nombre|personnes|n[úu]mero|personas|pessoas|eur|usd|[€$£])",
    re.IGNORECASE,
)
_NOTE = re.compile(
    r"(#\s|#$|©|\(c\)|[_=-]{4,}|```|\*+\s|[\[(]\d{1,2}[\])]\s|\d{1,2}\)\s)|.*:$"
    r"|(sources?|notes?|footnotes?|quellen?|stand|fuente|fonte|bron|källa|kilde|lähde|źródło|copyright"
    r"|generated|exported|last updated?)\b[^:]{0,20}:"
    r"|(data )?(extracted|downloaded|generated|exported|retrieved|last updated) (on|at|from) ",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Rows:
    """Some of a grid's rows that are not blank. Each array is (rows, columns)."""

    numbers: IntArray
    text: np.ndarray
    filled: BoolArray
    numeric: BoolArray

    @classmethod
    def of(cls, cells: pd.DataFrame) -> "Rows":
        text = cells.to_numpy(dtype=object, na_value="")
        codes, distinct = pd.factorize(text.ravel())
        numeric = numeric_cells(pd.Series(distinct, dtype="str"))[codes].reshape(text.shape)
        return cls(cells.index.to_numpy(), text, text != "", numeric)

    def follows_gap(self, at: int) -> bool:
        """Say whether a blank row comes just before this one."""
        return at > 0 and bool(self.numbers[at] > self.numbers[at - 1] + 1)

    def is_remark(self, at: int) -> bool:
        """Say whether a row opens as titles and notes do: "Source: ...", "Units:", "# ..."."""
        first = self.text[at][self.filled[at]][0]
        # "Total:" and "White:" are labels, if a number follows them in the last column.
        is_label = first.endswith(":") and self.numeric[at, -1] and self.filled.shape[1] > 2
        return not is_label and bool(_NOTE.match(first))

    def is_prose(self, at: int) -> bool:
        """Say whether a row holds a sentence."""
        return any(
            len(words := cell.split()) > 5 or (len(words) > 2 and cell.endswith("."))
            for cell in self.text[at]
        )


class Layout:
    """The columns that a grid's first rows use, and those of them that hold numbers."""

    def __init__(self, head: Rows, lengths: IntArray | None = None) -> None:
        """`lengths` has the number of cells in each line of a text file, if they differ."""
        self.head, self.lengths = head, None if lengths is None else lengths[head.numbers - 1]
        counts = head.filled.sum(axis=1)
        plain = np.array([not head.is_remark(at) for at in range(len(counts))])
        several = plain & (counts > 1)
        # A few notes with a comma in them do not make a list into a table.
        typical = (
            several if several.sum() > min(1, len(counts) - 2) and 4 * several.sum() > plain.sum() else plain
        )
        typical = typical if typical.any() else ~typical
        filled = head.filled[typical].sum(axis=0)
        self.used: BoolArray = 2 * filled >= min(typical.sum(), 2 * filled.max())
        self.of_numbers: BoolArray = self.used & (2 * head.numeric[typical].sum(axis=0) >= filled)
        self.first = int(self.used.argmax())

    def header(self) -> list[int]:
        """Return the numbers of the rows that name the columns."""
        head, rows = self.head, len(self.head.numbers)
        top = self._first_header_row()
        bottom = top
        while bottom + 1 < min(rows - 1, top + _MOST_HEADER_ROWS) and self._continues_header(bottom + 1):
            bottom += 1
        while top > 0 and bottom - top + 1 < _MOST_HEADER_ROWS and self._groups_columns(top - 1, bottom):
            top -= 1
        # A row that numbers the columns closes the header, however the rows above it look.
        near = range(bottom + 1, min(rows - 1, top + _MOST_HEADER_ROWS + 3))
        numbering = next((at for at in near if self.numbers_columns(at)), bottom)
        if not head.numeric[bottom + 1 : numbering][:, self.of_numbers].any():
            bottom = numbering
        return [int(number) for number in head.numbers[top : bottom + 1]]

    def numbers_columns(self, at: int) -> bool:
        """Say whether a row reads 1, 2, 3 or (1), (2), (3), perhaps after letters for the label columns."""
        cells = list(self.head.text[at, self.used])
        stub = list(takewhile(lambda cell: len(cell.strip("()")) < 2 and not _DIGIT.search(cell), cells))
        found = [_COLUMN_NUMBER.fullmatch(cell) for cell in cells[len(stub) :]]
        numbers = [int(match[1]) for match in found if match]
        if len(cells) < 3 or len(numbers) < max(len(found), 2) or numbers[0] not in (0, 1, len(stub) + 1):
            return False
        if numbers != list(range(numbers[0], numbers[0] + len(numbers))):
            return False
        # In a small table, area 1 or A may well have the counts 2 and 3.
        below = self.head.text[at + 1 :, self.first]
        return len(numbers) > 5 or not cells[-1].isdigit() or all(len(label) > 2 for label in below if label)

    def first_note(self, tail: Rows, short: BoolArray) -> int | None:
        """Return the number of the row at which notes begin. `short` marks lines that lack separators."""
        start = len(tail.numbers)
        while start > 0 and not self._has_values(tail, start - 1):
            start -= 1
        for at in range(max(start, 1), len(tail.numbers)):
            # A last row that merely lacks its number is data, for validation to report.
            words = " ".join(tail.text[at]).split()
            is_text = tail.is_prose(at) or not tail.filled[at, self.first] or (short[at] and len(words) > 2)
            if tail.is_remark(at) or ((tail.follows_gap(at) or is_text) and not self._is_whole(tail, at)):
                return int(tail.numbers[at])
        return None

    def _spans_table(self, at: int) -> bool:
        """Say whether a row fills most of the table's columns, but for unnamed ones at the left."""
        filled = self.head.filled[at][self.used]
        if not filled.any() or (filled.sum() == 1 < len(filled) - 1):
            return False
        return bool(3 * filled.sum() > 2 * (len(filled) - filled.argmax()))

    def _first_header_row(self) -> int:
        head = self.head
        whole = (at for at in range(len(head.numbers)) if self._spans_table(at) and not head.is_remark(at))
        top = next(whole, 0)
        # In a narrow table, titles such as "Unit,Persons" are as wide as the header after a blank row.
        for at in range(top + 1, min(top + _MOST_TITLE_ROWS, len(head.numbers) - 1)):
            if head.follows_gap(at) and self._spans_table(at) and self._is_wording(at):
                numeric = head.numeric[top + 1 : at][:, self.of_numbers].any(axis=1)
                if 2 * numeric.sum() < at - top:
                    top = at
        return top

    def _is_unlike_data(self, at: int) -> bool:
        """Say whether a row breaks the habit of a column of labels: to repeat, or to have digits."""
        for column in self.head.text[at:, self.used & ~self.of_numbers].T:
            label, below = column[0], set(column[1:])
            repeats = 3 * len(below) < len(column) and label not in below
            coded = len(below) > 2 and all(map(_DIGIT.search, below)) and not _DIGIT.search(label)
            if label and (repeats or coded):
                return True
        return False

    def _is_wording(self, at: int) -> bool:
        """Say whether a row has words where the table has numbers."""
        filled, numeric = self.head.filled[at, self.of_numbers], self.head.numeric[at, self.of_numbers]
        return bool(filled.any() and not numeric.any())

    def _has_groups(self, at: int) -> bool:
        """Say whether a row leaves some columns without a name of their own."""
        names = self.head.text[at, self.used][1:]
        return len({*names, ""}) <= len(names)

    def _continues_header(self, at: int) -> bool:
        head = self.head
        lacks_label = head.text[at, self.first] in ("", head.text[at - 1, self.first])
        if head.follows_gap(at) or self._names_rows(at) or self._gives_units(at):
            return not head.follows_gap(at)
        if head.filled[at].sum() < 2 - lacks_label:
            return False
        if not self._is_wording(at):
            return bool(
                lacks_label and self._has_groups(at - 1) and head.filled[at, self.of_numbers][-1:].all()
            )
        # One word among the numbers may be a slip in the first row of data, which must not vanish.
        words = head.text[at, self.of_numbers & head.filled[at]]
        is_unit = all(word[0] + word[-1] in ("()", "[]") for word in words)
        is_plain = lacks_label or len(set(words)) > 1 or is_unit or self._has_groups(at - 1)
        return bool(is_plain or self._is_unlike_data(at))

    def _names_rows(self, at: int) -> bool:
        """Say whether a row only names the variables of the rows, as a cross table's second line does."""
        head = self.head
        if (
            self.of_numbers.sum() < 2
            or head.filled[at, self.of_numbers].any()
            or not head.filled[at, self.first]
        ):
            return False
        label = head.text[at, self.first]
        in_title = any(f"{label} by " in cell or f" by {label}" in cell for cell in head.text[:at, 0])
        is_short = self.lengths is not None and self.lengths[at] < self.lengths[at + 1 :].min() - 1
        return bool(in_title or is_short or self._is_unlike_data(at))

    def _gives_units(self, at: int) -> bool:
        """Say whether a row has a unit over every column of numbers."""
        units = self.head.text[at, self.of_numbers]
        if set(self.head.text[at]) <= {"", "-", "–"}:  # no column has a unit
            return True
        is_number = self.head.numeric[at, self.of_numbers].all() and self.head.filled[at, self.first]
        return bool(len(units) and all(map(_UNIT.fullmatch, units)) and not is_number)

    def _groups_columns(self, at: int, bottom: int) -> bool:
        head = self.head
        if head.follows_gap(at + 1) or head.is_remark(at):
            return False
        beyond_first = head.filled[at, self.first + 1 :].any()
        return bool(beyond_first and (self._has_groups(bottom) or not head.filled[bottom, self.first]))

    def _has_values(self, rows: Rows, at: int) -> bool:
        """Say whether a row has a number where the data have theirs or, if they have none, is whole."""
        values = self.of_numbers & (np.arange(len(self.used)) != self.first)
        is_data = rows.numeric[at, values].any() if values.any() else self._is_whole(rows, at)
        return bool(is_data) and not rows.is_remark(at)

    def _is_whole(self, rows: Rows, at: int) -> bool:
        filled = rows.filled[at, self.used]
        if filled.all() and len(filled) > 1:
            return True
        return bool(filled[0] and 2 * filled.sum() > len(filled) and not rows.is_prose(at))
