"""Columns of text read as numbers, once the schema has said which columns those are."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arealis.inputs.account import Account
from arealis.inputs.marks import left_out_by_marks
from arealis.inputs.notation import NO_VALUE_CODES, OTHER_MARK, Notation
from arealis.inputs.surveys import outside, with_domain
from arealis.numerics import BoolArray, FloatArray
from arealis_schemas.cells import CODE, as_categories, as_numbers
from arealis_schemas.errors import InputError, Problems
from arealis_schemas.source import Source
from arealis_schemas.tables import Column
from arealis_schemas.validation import rows_of

_USUAL_DECIMAL = {",": ".", ";": ","}  # by the separator of columns, as spreadsheets pair them
_DECIMAL_NAMES = {".": "point", ",": "comma"}
_GLANCE = 1000  # rows; nearly always enough to settle a column, and the rest are consulted if not
_PROVES_POINT = r"\.(?:\d{0,2}|\d{4,})$|^[+-]?(?:0?|\d{4,})\."
_PLAIN_CODE = re.compile(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")
FLAGS_IGNORED = "flags, which are ignored"


@dataclass(frozen=True)
class NumberColumn:
    """A column's distinct texts, with a blank as the last, and what each could be."""

    cells: pd.Series
    texts: pd.Series
    notation: Notation

    @classmethod
    def of(cls, values: pd.Series, *, declared: bool) -> "NumberColumn":
        cells = as_categories(values).cat.remove_unused_categories()
        texts = pd.Series(cells.cat.categories.append(pd.Index([""], dtype="str")))
        return cls(cells, texts, Notation.of(texts, declared=declared))

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Turn a value for each distinct text into one for each row."""
        return values[self.cells.cat.codes.to_numpy()]

    def holding(self, chosen: BoolArray) -> pd.Series:
        """Return the cells that have the chosen texts."""
        return self.cells[self.by_row(chosen)]

    def meant(self, marks: Mapping[str, object], mark: str) -> BoolArray:
        """Return which texts the setting `marks` means by `mark`, with or without a flag."""
        flagged = (self.notation.bare == mark) & ~self.texts.isin(marks)
        return np.array((self.texts == mark) | flagged)

    def explained(self, marks: Mapping[str, object]) -> BoolArray:
        """Return which texts are blank or have a meaning in the setting `marks`."""
        return np.asarray(self.texts.isin(["", *marks]) | self.notation.bare.isin(marks))

    def looks_numeric(self, marks: Mapping[str, object]) -> bool:
        """Say whether the column has only numbers and marks, and no code that a float would spoil."""
        notation = self.notation
        known = notation.numeric | notation.mark | self.explained(marks)
        return bool(known.all() and notation.numeric.any() and not self.texts.str.match(CODE).any())


class NumberReader:
    """Reads one table's numbers. A column that shows its decimal mark speaks for those that do not."""

    def __init__(self, source: Source, account: Account) -> None:
        self._marks, self._account = source.marks, account
        self._decimal = account.how.get("decimal", source.decimal)
        if source.decimal not in (None, self._decimal):
            raise InputError(
                f'It was stored with the decimal mark "{self._decimal}", or its format prescribes that.',
                "Leave `decimal` out, or load it again with `--decimal`.",
            )
        self._shown: set[str] = set()
        self.marks_met: set[str] = set()
        """The entries of `marks` that have matched a cell."""

    def read(
        self,
        table: pd.DataFrame,
        columns: Mapping[str, Column | None],
        problems: Problems,
        *,
        keep_design: bool = False,
    ) -> pd.DataFrame:
        """Return the table with these columns as numbers, without the rows at fault or dropped by `marks`.

        An undeclared column, given as None, becomes labels unless all of it reads as numbers.
        With `keep_design`, the rows that `marks` drops stay, outside the subpopulation.
        """
        others = outside(table) if keep_design else np.zeros(len(table), dtype=bool)
        done: dict[str, FloatArray | pd.Series] = {}
        written: dict[str, NumberColumn] = {}
        for name, column in columns.items():
            if (numbers := self._plain_numbers(table[name], declared=column is not None)) is not None:
                done[name] = numbers
            elif (found := self._classify_inside(table[name], others, column is not None)) is not None:
                written[name] = found
            else:
                done[name] = as_categories(table[name])
        kept = np.ones(len(table), dtype=bool)
        for name, found in written.items():
            column = columns[name]
            try:
                plain = self.plain_texts(found, column)
            except InputError as error:
                (problem,) = error.problems
                if column is None:
                    self._account.warnings.append(f"{problem.cause} It is read as labels. {problem.hint}")
                else:
                    problems.add(problem.cause, problem.hint)
                    kept[:] = False
                done[name] = found.cells
                continue
            done[name], left_out = self._values(found, plain, column, problems)
            kept &= ~left_out
        table = table.copy(deep=False)
        for name, values in done.items():
            table[name] = (
                pd.Series(values, index=table.index, copy=False)
                if isinstance(values, np.ndarray)
                else values.array
            )
        if keep_design and not problems:
            return with_domain(table, kept)
        return table if kept.all() else table[kept]

    def _classify_inside(self, values: pd.Series, others: BoolArray, declared: bool) -> NumberColumn | None:
        """Classify a column, taking as blank what is no number in the records outside the subpopulation."""
        if others.any():
            if not declared and self.classify(values[~others], declared=False) is None:
                return None
            found = NumberColumn.of(values, declared=declared)
            values = found.cells.mask(
                others & ~found.by_row(found.notation.numeric | found.explained(self._marks))
            )
        return self.classify(values, declared=declared)

    def classify(self, values: pd.Series, *, declared: bool) -> NumberColumn | None:
        """Classify a column's texts, or return None for an undeclared column of labels."""
        found = NumberColumn.of(values, declared=declared)
        if not declared and not found.looks_numeric(self._marks):
            return None
        self._shown |= {decimal for decimal in OTHER_MARK if found.notation.proving(decimal).any()}
        return found

    def plain_texts(self, found: NumberColumn, column: Column | None) -> pd.Series:
        """Return each distinct text as a plain number, or NaN. Raise an error if the notation is in doubt."""
        name, notation = str(found.cells.name), found.notation
        decimal = self._decimal or self._decimal_of(found, is_count=bool(column and column.additive))
        plain = notation.plain(decimal)
        if (notation.numeric & plain.isna() & ~found.explained(self._marks)).any():
            raise InputError(
                f'Column "{name}" is read with a decimal {_DECIMAL_NAMES[decimal]}, '
                f"but has {rows_of(found.holding(notation.proving(OTHER_MARK[decimal])))}.",
                "Write all of its numbers in one way, or correct `decimal`.",
            )
        if (plain.notna() & (plain != notation.bare)).any():
            self._account.note("decimal_marks", name, decimal)
        if notation.flagged.any():
            flagged = found.holding(notation.flagged)
            self._account.note("flagged_values", name, len(flagged))
            self._account.warnings.append(f'Column "{name}" has {FLAGS_IGNORED}: {rows_of(flagged)}.')
        return plain

    def _plain_numbers(self, values: pd.Series, *, declared: bool) -> FloatArray | None:
        """Return the numbers of a column that needs no interpreting, or else None."""
        if pd.api.types.is_numeric_dtype(values):
            numbers = as_numbers(values)[0].to_numpy()
        elif (cast := self._cast(values)) is None or (not declared and values.str.match(CODE).any()):
            return None
        else:
            numbers = cast
        if (numbers <= max(NO_VALUE_CODES)).any() and np.isin(numbers, NO_VALUE_CODES).any():
            return None
        if not self._marks:
            return numbers
        codes = as_numbers(pd.Series(list(self._marks), dtype="str"))[0].dropna()
        has_marks = np.isin(numbers, codes).any() or ("" in self._marks and np.isnan(numbers).any())
        return None if has_marks else numbers

    def _cast(self, values: pd.Series) -> FloatArray | None:
        """Read digits, or numbers with a point that is sure to mark decimals."""
        cells, head = pa.array(values), values.iloc[:_GLANCE]
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            if pc.all(pc.ascii_is_decimal(cells)).as_py():
                return np.asarray(pc.cast(cells, pa.int64()).to_numpy(zero_copy_only=False), dtype=np.float64)
            numbers = pc.cast(cells, pa.float64())
            if self._decimal == "," or pc.all(pc.is_finite(numbers)).as_py() is False:
                return None
            if self._decimal is None and head.str.contains(_PROVES_POINT).any():
                self._shown.add(".")
            elif self._decimal is None and values.str.contains(".", regex=False).any():
                return None
            return np.asarray(numbers.to_numpy(zero_copy_only=False))
        return None

    def _decimal_of(self, found: NumberColumn, *, is_count: bool) -> str:
        notation, unexplained = found.notation, ~found.explained(self._marks)
        proofs = {decimal: int((notation.proving(decimal) & unexplained).sum()) for decimal in OTHER_MARK}
        doubtful = notation.ambiguous() & unexplained
        if any(proofs.values()) or not doubtful.any():
            return max(proofs, key=lambda decimal: proofs[decimal])
        example = found.holding(doubtful).head(1)
        signs = {sign for sign in OTHER_MARK if notation.bare[doubtful].str.contains(sign, regex=False).any()}
        cause = (
            f'In column "{example.name}", the sign in {rows_of(example)} could mark decimals or thousands.'
        )
        hint = 'Set `decimal = "."` or `decimal = ","` for this input.'
        by_others = next(iter(self._shown)) if len(self._shown) == 1 else None
        decimal = by_others or _USUAL_DECIMAL.get(self._account.how.get("separator", ""))
        if decimal is None and is_count and signs == {","}:
            decimal = "."
        # Counts are seldom given to three decimals, and a point in other numbers seldom marks thousands.
        unlikely = decimal in signs if is_count else decimal == "," and "." in signs and not by_others
        if decimal is None or unlikely:
            raise InputError(cause, hint)
        taken = "decimals" if decimal in str(example.iloc[0]) else "thousands"
        if not by_others:
            self._account.warnings.append(f"{cause} It is taken for {taken}. {hint}")
        return decimal

    def _values(
        self, found: NumberColumn, plain: pd.Series, column: Column | None, problems: Problems
    ) -> tuple[FloatArray, BoolArray]:
        """Return each row's number, and the rows to leave out."""
        name, explained = str(found.cells.name), found.explained(self._marks)
        numbers, left_out = as_numbers(plain)[0].to_numpy(copy=True), np.zeros(len(plain), dtype=bool)
        written = np.where(explained, np.nan, numbers)
        for mark, meaning in self._marks.items():
            meant = found.meant(self._marks, mark)
            if _PLAIN_CODE.fullmatch(mark):  # -9 also means -9.0
                meant |= written == float(mark)
                explained = explained | meant
            numbers[meant] = meaning if isinstance(meaning, float) else np.nan
            left_out |= meant & (meaning == "drop")
            if len(cells := found.holding(meant)):
                self.marks_met.add(mark)
                self._account.note("marks", f"{name}: {mark}", {"cells": len(cells), "read_as": meaning})
                if meaning == "drop":
                    self._account.warnings.append(left_out_by_marks(name, mark, cells.index))
        marked = found.notation.mark & ~explained
        if marked.any():
            left_out |= marked & self._report_marks(found, marked, column, problems)
        if (unreadable := np.isnan(numbers) & ~explained & ~marked).any():
            problems.add(
                f'Column "{name}" should hold numbers, but has {rows_of(found.holding(unreadable))}.',
                "Correct those cells, or say what they stand for with `marks`. "
                "If a row is no part of the data, set `header` or `last_row`, or leave it out with `where`.",
            )
            left_out |= unreadable
        return found.by_row(numbers), found.by_row(left_out)

    def _report_marks(
        self, found: NumberColumn, marked: BoolArray, column: Column | None, problems: Problems
    ) -> bool:
        """Report the marks that the source does not explain, and say whether they are an error."""
        name, cells = str(found.cells.name), found.holding(marked)
        cause = f'Column "{name}" has marks in place of numbers: {rows_of(cells)}.'
        if column is None or column.allow_empty:
            self._account.note("marks", name, {"cells": len(cells), "read_as": "empty"})
            self._account.warnings.append(f"{cause} They are read as empty; `marks` can say otherwise.")
            return False
        mark = found.notation.bare[marked].iloc[0]
        problems.add(
            cause,
            f'Look up what the publisher means. If it is zero, set marks = {{ "{mark}" = 0 }}. '
            'For a suppressed or missing value, give the number to use, or "drop" to leave its row out.',
        )
        return True
