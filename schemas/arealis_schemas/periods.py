"""Period labels in time order, however they are typed."""

import re
from collections.abc import Iterable

_YEAR = r"(?P<year>\d{4})"
_FORMS = (
    (re.compile(rf"{_YEAR}[ -]?Q(?P<part>[1-4])", re.IGNORECASE), 4),
    (re.compile(rf"{_YEAR}(?:-|M)(?P<part>0?[1-9]|1[0-2])", re.IGNORECASE), 12),
    (re.compile(rf"{_YEAR}[/-](?:\d\d|\d{{4}})"), 1),
    (re.compile(r"(?P<year>\d+)"), 1),
)


def period_time(label: str) -> float | None:
    """Return the start of a period in years, or None if the label is in no known form."""
    for form, parts in _FORMS:
        if match := form.fullmatch(label):
            return int(match["year"]) + (int(match.groupdict().get("part", 1)) - 1) / parts
    return None


def sort_periods(labels: Iterable[str]) -> list[str]:
    """Sort period labels in time order; those in no known form come last."""
    return sorted(labels, key=lambda label: ((time := period_time(label)) is None, time or 0.0, label))
