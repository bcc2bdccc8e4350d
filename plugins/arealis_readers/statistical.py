"""SAS, SPSS and Stata files, with their value labels, missing codes and date formats."""

import re
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from arealis import InputError, Limit, Reading, Source, as_labels, listing
from arealis_readers.encodings import as_utf8

_KINDS = {
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".dta": "dta",
}
_WITH_MISSING_CODES = ("sas7bdat", "sav", "dta")
_STATA_PERIODS = {"h": (2, "{}-S{}"), "q": (4, "{}-Q{}"), "m": (12, "{}-{:02}"), "w": (52, "{}-W{:02}")}
_STATA_FORMAT = re.compile(r"%-?t([hqmw])")
# SPSS counts seconds from the eve of the Gregorian calendar. SAS and Stata count days from 1960.
_SPSS_START, _SAS_START = date(1582, 10, 14), date(1960, 1, 1)
_DATE_FORMATS = {
    "quarter": re.compile(r"QYR[\d.]*|YYQ[A-Z]{0,2}[\d.]*"),
    "month": re.compile(r"MOYR[\d.]*|(MONYY|YYMON|YYMM[CDNPS]?|MMYY[CDNPS]?)[\d.]*"),
    "week": re.compile(r"WKYR[\d.]*"),
    "year": re.compile(r"YEAR[\d.]*"),
    "day": re.compile(r"%-?t?d.*|([AEJS]?DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|[BE]8601DA|WORDDAT[EX])[\d.]*"),
}


def read_statistical(path: Path, source: Source) -> Reading:
    """Read a file. A column keeps its codes, and `NAME_label` has their labels."""
    kind = _KINDS[path.suffix.lower()]
    table, about, encoding, warnings = _decoded(path, kind, source.encoding)
    how: dict[str, Any] = {"format": kind, "encoding": encoding or about.file_encoding}
    labelled = [
        name for name in about.variable_value_labels if name in table and f"{name}_label" not in table
    ]
    labels = {name: table[name].map(about.variable_value_labels[name]).astype("str") for name in labelled}
    codes = {name: found for name in about.missing_ranges if (found := _missing_codes(table[name], about))}
    for name in list(table.columns):
        if name in about.missing_user_values:
            table[name] = _with_letter_marks(table[name])
            codes[name] = sorted(f".{letter}" for letter in about.missing_user_values[name])
        if periods := _periods(table[name], about.original_variable_types.get(name) or "", kind, codes):
            table[name] = as_labels(table[name]).mask(table[name].isin(periods), table[name].map(periods))
    for name in labelled:
        own = as_labels(table[name])
        table[f"{name}_label"] = labels[name].fillna(own.mask(own.isin(codes.get(name, []))))
    if codes:
        how["missing_codes"] = codes
        shown = listing(f"{name} ({', '.join(found)})" for name, found in codes.items())
        warnings.append(
            f"It declares codes for missing values: {shown}. They stay as labels, and are empty as numbers. "
            "`marks` can say otherwise."
        )
    return Reading(
        table.set_axis(pd.RangeIndex(1, len(table) + 1)), how | {"value_labels": labelled}, tuple(warnings)
    )


def _decoded(path: Path, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any, str | None, list[str]]:
    """Read the file in the encoding that it declares or, if its text belies that, in the likeliest."""
    if encoding or kind == "por":
        return *_read(path, kind, None if kind == "por" else encoding), encoding, []
    try:
        table, about = _read(path, kind, None)
        if not _is_misread_utf8(_foreign_text(table, about)):
            return table, about, None, []
        encoding, example = "utf-8", list[str]()
    except InputError as error:
        if "byte sequence" not in str(error) and "decode" not in str(error):
            raise
        # Latin-1 gives every byte back as it is.
        written = _foreign_text(*_read(path, kind, "iso-8859-1")).encode("latin-1", "replace")
        _, encoding, example = as_utf8(written, None)
    warning = f"Its text is not in the encoding that it declares, and is read as {encoding}."
    return *_read(path, kind, encoding), encoding, [" ".join([warning, *example])]


def _read(path: Path, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            "SAS, SPSS and Stata files need an extra.", 'Install it: pip install "arealis[stats-files]".'
        ) from None
    read = getattr(pyreadstat, f"read_{kind}")
    settings: dict[str, object] = {"encoding": encoding} if encoding else {}
    try:
        about = read(str(path), metadataonly=True, **settings)[1]
        Limit.CELLS.check((about.number_rows or 0) * about.number_columns, "The table")
        if kind in _WITH_MISSING_CODES:
            settings["user_missing"] = True
        table, about = read(str(path), **settings)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        raise InputError(f"It cannot be read: {error}.", "Save it again, or set `encoding`.") from None
    return table, about


def _foreign_text(table: pd.DataFrame, about: Any) -> str:
    def texts() -> Iterator[object]:
        yield from (*table.columns, *about.column_labels)
        for labels in about.variable_value_labels.values():
            yield from labels.values()
        for name in table.select_dtypes(exclude=["number", "datetime"]):
            yield from table[name].dropna().unique()

    return "\n".join(text for text in texts() if isinstance(text, str) and not text.isascii())


def _is_misread_utf8(text: str) -> bool:
    """Say whether text reads as "KÃ¶ln" does: as UTF-8 that was taken for a Western code page."""
    try:
        return bool(text.encode("windows-1252").decode())
    except UnicodeError:
        return False


def _missing_codes(values: pd.Series, about: Any) -> list[str]:
    """Return those of a column's values that SPSS is told to take as missing."""
    distinct = pd.Series(values.dropna().unique())
    missing = pd.Series(False, index=distinct.index)
    for span in about.missing_ranges[values.name]:
        if isinstance(span["lo"], str) != pd.api.types.is_numeric_dtype(distinct):
            missing |= (
                distinct.map(str).eq(span["lo"])
                if isinstance(span["lo"], str)
                else distinct.between(span["lo"], span["hi"])
            )
    return list(as_labels(distinct[missing].sort_values()).dropna())


def _with_letter_marks(values: pd.Series) -> pd.Series:
    """Write the missing values .a to .z as Stata and SAS show them, among numbers that cannot be misread."""
    texts = as_labels(values).str.replace(r"^([A-Za-z_])$", r".\1", regex=True)
    return texts.str.replace(r"^(.*\d\.\d{3})$", r"\g<1>0", regex=True)


def _periods(values: pd.Series, style: str, kind: str, codes: dict[str, list[str]]) -> dict[object, str]:
    """Return a label for each number that the column's format shows as a date or a period."""
    stata = _STATA_FORMAT.match(style)
    unit = next((unit for unit, form in _DATE_FORMATS.items() if form.fullmatch(style)), None)
    if not (stata or unit):
        return {}
    labels = {}
    for value in values.dropna().unique():
        try:
            number = int(float(value))
            if str(number) in codes.get(str(values.name), ()):
                continue
            if stata:
                per_year, form = _STATA_PERIODS[stata[1]]
                labels[value] = form.format(_SAS_START.year + number // per_year, number % per_year + 1)
            elif kind in ("sav", "por"):
                labels[value] = _period(_SPSS_START + timedelta(seconds=number), unit)
            else:
                labels[value] = _period(_SAS_START + timedelta(days=number), unit)
        except (TypeError, ValueError, OverflowError):  # a date already, or a mark
            continue
    return labels


def _period(day: date, unit: str | None) -> str:
    forms = {
        "quarter": f"{day.year}-Q{(day.month + 2) // 3}",
        "month": f"{day.year}-{day.month:02}",
        "week": f"{day.year}-W{(day.timetuple().tm_yday + 6) // 7:02}",
        "year": str(day.year),
    }
    return forms.get(unit or "", day.isoformat())
