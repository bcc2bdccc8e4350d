"""How offices write numbers: separators, flags after a value, and marks in place of one."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis.numerics import BoolArray
from arealis_schemas.cells import as_labels, is_ascii

_GAP = "[ \u00a0\u2009\u202f]"
# Bare letters are Eurostat's flags. Neither k nor m is among them, since those may scale the number.
_FLAG = (
    rf"(?:{_GAP}+[bcdefinprsuzE]{{1,3}}"
    rf"|{_GAP}*(?:\[[A-Za-z][A-Za-z0-9, ]*\]|\([a-z]{{1,3}}\)|[*†‡¹²³⁴⁵⁶⁷⁸⁹]{{1,3}}))"
)
_CURRENCY = f"^(-?)[$£€]{_GAP}*|{_GAP}*€$"
NO_VALUE_CODES = tuple(-111_111_111 * digit for digit in (2, 3, 5, 6, 8, 9))
"""The US Census Bureau's codes for an estimate or margin that it cannot give."""
_NO_VALUE = "|".join(map(str, NO_VALUE_CODES))
_MARK = (
    r"(?:[.:…–—*/#†~?xX-]{1,12}|\[[A-Za-z ]{1,12}\]|\([A-Z]{1,2}\)|#[A-Z/0]{3,6}[!?]?"
    rf"|{_NO_VALUE}|\.[A-Za-z_]|(?i:na|n/a|n\.a\.?|n\.d\.|nan|null|<na>))"
)
# In a column that is not known to hold numbers, these are as likely to be categories.
_DOUBTFUL_MARK = r"(?:[cuzCDFNSZ]|np|[<>≤] ?\d+|(?i:suppressed|missing|none))"


def _number(decimal: str, thousands: str) -> str:
    between = rf"(?:\{thousands}|['’]|{_GAP})"
    grouped = rf"[1-9]\d{{0,2}}(?:{between}\d{{3}})+|[1-9]\d?(?:{between}\d\d)+{between}\d{{3}}"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:\{decimal}\d*)?|\{decimal}\d+)(?:[eE][+-]?\d+)?"


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_PLAIN_SIGNS = str.maketrans("−－０１２３４５６７８９．，", "--0123456789.,")
_NUMERIC = re.compile(
    rf"(?:(?:-?[$£€]{_GAP}*)?(?:{_NUMBERS['.']}|{_NUMBERS[',']})(?:{_GAP}*€|[Epr])?|{_MARK}|{_DOUBTFUL_MARK})"
    rf"{_FLAG}{{0,3}}"
)
_FEW_TEXTS = 1000  # for fewer, Arrow spends longer compiling a pattern than Python does matching it
OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class Notation:
    """What each of some texts could be."""

    bare: pd.Series
    """Without flags and currency signs."""
    flagged: BoolArray
    mark: BoolArray
    number: dict[str, BoolArray]
    """Whether it is a number, for each decimal mark."""

    @classmethod
    def of(cls, texts: pd.Series, *, declared: bool) -> "Notation":
        """Classify texts. In a column `declared` to hold numbers, more passes for a mark or a flag."""
        if not is_ascii(texts):
            texts = texts.str.translate(_PLAIN_SIGNS)
        marks = f"{_MARK}|{_DOUBTFUL_MARK}" if declared else _MARK
        unflagged = texts.str.replace(rf"^(.*?[^*\s]){_FLAG}{{1,3}}$", r"\1", regex=True)
        if declared:
            unflagged = unflagged.str.replace(r"(\d)[Epr]$", r"\1", regex=True)
        bare = unflagged.str.replace(_CURRENCY, r"\1", regex=True)
        if (is_code := _matches(bare, rf"(?:{_NO_VALUE})(?:\.0+)?")).any():
            bare = bare.mask(is_code, bare.str.partition(".")[0])
        number = {decimal: _matches(bare, form) & ~is_code for decimal, form in _NUMBERS.items()}
        flagged = (unflagged != texts).to_numpy() & (number["."] | number[","])
        return cls(bare, flagged, _matches(bare, marks), number)

    @property
    def numeric(self) -> BoolArray:
        """Whether it is a number with either decimal mark."""
        return self.number["."] | self.number[","]

    def proving(self, decimal: str) -> BoolArray:
        """Return which texts are numbers with this decimal mark alone."""
        return self.number[decimal] & ~self.number[OTHER_MARK[decimal]]

    def ambiguous(self) -> BoolArray:
        """Return which texts are numbers with either mark, but different ones: 1.234 or 1,234."""
        return self.number["."] & self.number[","] & self.bare.str.contains("[.,]").to_numpy()

    def plain(self, decimal: str) -> pd.Series:
        """Return the numbers with a decimal point and no separators, and NaN for the other texts."""
        digits = self.bare.where(self.number[decimal]).str.replace(rf"[^\d+eE\{decimal}-]", "", regex=True)
        return digits.str.replace(",", ".")


def numeric_cells(values: pd.Series) -> BoolArray:
    """Return which cells hold a number in any usual notation, or a mark such as `..` in place of one."""
    if pd.api.types.is_numeric_dtype(values):
        return np.asarray(values.notna())
    texts = as_labels(values).fillna("").tolist()
    return np.array([bool(_NUMERIC.fullmatch(text.translate(_PLAIN_SIGNS))) for text in texts], dtype=bool)


def _matches(texts: pd.Series, pattern: str) -> BoolArray:
    if len(texts) < _FEW_TEXTS:
        form = re.compile(pattern, re.ASCII)
        return np.array([bool(form.fullmatch(text)) for text in texts.tolist()], dtype=bool)
    return texts.str.match(f"(?:{pattern})$").to_numpy(dtype=bool)
