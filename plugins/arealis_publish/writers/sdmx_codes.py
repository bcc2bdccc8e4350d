"""Identifiers and time periods as SDMX allows them."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence

from arealis import period_times
from arealis_publish.marks import TOTAL

# SDMX also allows a leading @ or -, which a spreadsheet would take for a formula.
_CODE = re.compile(r"[A-Za-z0-9_$][A-Za-z0-9_@$-]*")
_TOTAL_CODE = "_T"
_AS_IT_IS = re.compile(r"\d{4}(-\d\d-\d\d|-W\d\d)?")
_PART_OF_YEAR = re.compile(r"(?:(\d{4})\W?([QKSH])(\d)|([QKSH])(\d)\W?(\d{4}))", re.IGNORECASE)
_MONTH = re.compile(r"\d{4}(-|\W?M)\d\d?|\d\d?[/-]\d{4}|[A-Z]{3,}\W?\d{4}|\d{4}\W?[A-Z]{3,}", re.IGNORECASE)
_LONGEST_SPAN = 10  # years, as periods are read


def code_of(label: str) -> str:
    """Return a label's code. It depends on that label alone, so it is the same in every release."""
    if label == TOTAL:
        return _TOTAL_CODE
    return label if _CODE.fullmatch(label) and label != _TOTAL_CODE else _spelled_out(label)


def identifiers(names: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """Return distinct upper-case ids, none of them in `taken`."""
    plain = [re.sub("[^A-Z0-9_]", "_", name.upper()) for name in names]
    return [
        id if name.isascii() and [*plain, *taken].count(id) == 1 else _spelled_out(name).upper()
        for name, id in zip(names, plain, strict=True)
    ]


def time_periods(labels: Sequence[str]) -> list[str] | None:
    """Return each label as an SDMX time period, or None unless all have one.

    A split year such as 2019/20 has no such form without its first day, and 2010-11 must not become a month.
    """
    if all(map(_could_span_years, labels)):
        return None
    found = [_time_period(label, time) for label, time in zip(labels, period_times(labels), strict=True)]
    known = [period for period in found if period]
    return known if len(set(known)) == len(labels) else None


def _spelled_out(label: str) -> str:
    letters = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    stem = "_".join(re.findall("[A-Za-z0-9]+", letters))[:40]
    return f"{stem or 'X'}_{hashlib.sha256(label.encode()).hexdigest()[:8]}"


def _could_span_years(label: str) -> bool:
    match = re.fullmatch(r"(\d{4})-(\d\d)", label)
    return match is not None and 1 <= (int(match[2]) - int(match[1])) % 100 <= _LONGEST_SPAN


def _time_period(label: str, time: float | None) -> str | None:
    if time is None:
        return None
    if _AS_IT_IS.fullmatch(label):
        return label
    year = int(time + 1e-9)
    if match := _PART_OF_YEAR.fullmatch(label):
        letter, parts = ("Q", 4) if (match[2] or match[4]).upper() in "QK" else ("S", 2)
        return f"{year}-{letter}{round((time - year) * parts) + 1}"
    month = round((time - year) * 12) + 1
    number = re.fullmatch(r"\d{4}-(\d\d?)", label)
    # "wave 2020" has a month's form too, but reads as a plain number, and so as a January.
    named = month > 1 or not re.search("[A-Za-z]{3}", label) or "jan" in label.lower()
    is_month = _MONTH.fullmatch(label) and named and (not number or int(number[1]) == month)
    return f"{year}-{month:02}" if is_month else None
