"""Whole columns turned into labels or numbers."""

import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def as_labels(values: pd.Series) -> pd.Series:
    """Return values as text without stray spaces; 2.0 becomes "2", and a blank becomes NaN."""
    if pd.api.types.is_float_dtype(values) or values.dtype == object:
        codes, distinct = pd.factorize(values)
        texts = pd.array([*map(_text, distinct), None], dtype="str")
        values = pd.Series(texts.take(codes), index=values.index, name=values.name)
    text = values.astype("str").str.strip()
    blank = text == ""
    return text.mask(blank) if blank.any() else text


def as_categories(values: pd.Series) -> pd.Series:
    return as_labels(values).astype("category")


def folded(label: str) -> str:
    """Return what all spellings of a label share: no case, and single spaces."""
    return " ".join(unicodedata.normalize("NFC", label).casefold().split())


def as_numbers(values: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return values as float64, and a mask of those that are neither blank nor a finite number."""
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.astype("float64")
        return numbers, pd.Series(np.isinf(numbers), index=values.index)
    text = as_labels(values)
    cells = pa.array(text)
    try:
        parsed = pc.cast(cells, pa.float64())
    except pa.ArrowInvalid:
        parsed = pc.cast(pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, None), pa.float64())
    numbers = pd.Series(parsed.to_numpy(zero_copy_only=False), index=values.index, name=values.name)
    return numbers, text.notna() & ~np.isfinite(numbers)


def as_found(values: pd.Series) -> pd.Series:
    """Return an undeclared column as numbers if that loses nothing, and else as text."""
    numbers, unreadable = as_numbers(values)
    if pd.api.types.is_numeric_dtype(values):
        return numbers
    text = as_labels(values)
    return text if unreadable.any() or text.str.match(r"0\d").any() else numbers


def _text(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
