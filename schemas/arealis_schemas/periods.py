"""Period labels in time order, however they are typed."""

import calendar
import re
from collections.abc import Iterable, Iterator

# Not from `calendar`, whose names change with the machine's locale.
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number for number, name in enumerate(_MONTHS.split(), 1) for spelling in (name, name[:3])
} | {"sept": 9}

_YEAR = r"(?P<year>\d{4})"
# Run together with other digits, only a year of these centuries is told from a plain number.
_BARE_YEAR = r"(?P<year>(?:19|20)\d\d)"
_GAP = r"[ ./_-]?"
_MONTH = r"(?P<part>0?[1-9]|1[0-2])"
_MONTH_NAME = rf"(?P<part>{'|'.join(_MONTH_NUMBERS)})"
_PARTS = tuple(
    (per_year, re.compile(form))
    for per_year, forms in (
        (2, (rf"{_YEAR}{_GAP}[hs](?P<part>[12])", rf"[hs](?P<part>[12]){_GAP}{_YEAR}")),
        (4, (rf"{_YEAR}{_GAP}[qk](?P<part>[1-4])", rf"[qk](?P<part>[1-4]){_GAP}{_YEAR}")),
        (4, (rf"(?P<part>[1-4])q{_GAP}{_YEAR}", rf"{_BARE_YEAR}(?P<part>[1-4])")),
        (12, (rf"{_YEAR}(?:[/-]|{_GAP}m){_MONTH}", rf"{_MONTH}[/-]{_YEAR}")),
        (12, (rf"{_YEAR}{_GAP}{_MONTH_NAME}", rf"{_MONTH_NAME}{_GAP}{_YEAR}")),
        (12, (rf"{_BARE_YEAR}\.?(?P<part>0[1-9]|1[0-2])", r"(?P<part>0[1-9]|1[0-2])\.(?P<year>\d{4})")),
    )
    for form in forms
)
_DATES = (
    re.compile(rf"{_YEAR}[/-](?P<month>\d\d)[/-](?P<day>\d\d)(?:[ t]00:00(?::00)?)?"),
    re.compile(rf"{_BARE_YEAR}(?P<month>\d\d)(?P<day>\d\d)"),
    re.compile(rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}"),
)
_WEEK = re.compile(rf"{_YEAR}{_GAP}w(?P<week>0?[1-9]|[1-4]\d|5[0-3])")
_SPANS = (
    re.compile(rf"(?:fy ?)?{_YEAR}(?: ?[/–-] ?| to )(?P<end>\d\d|\d{{4}})"),
    re.compile(rf"{_BARE_YEAR}(?P<end>\d\d)"),
)
_NUMBER = re.compile(r"(?P<word>[^\W\d_]+[ _-]?)?(?P<number>-?\d{1,9}(?:\.\d+)?)")
_LONGEST_SPAN = 10  # years; surveys are not pooled over more


def period_times(labels: Iterable[str]) -> list[float | None]:
    """Return the start of each period in years, or None for a label in no known form.

    The labels explain one another: 2011-12 is a month beside 2011-11, and a split year beside 2012-13.
    A plain number, or a word and a number (`wave 3`), is a time in its own unit.
    """
    return [reading[1] if reading else None for reading in _read_together(labels)]


def period_lengths(labels: Iterable[str]) -> list[int | None]:
    """Return how many years each period such as 2015-2019 covers, or None for one of a year or less."""
    forms = [reading[0].partition(" ") if reading else ("", "", "") for reading in _read_together(labels)]
    return [int(apart) + 1 if kind == "span" and apart != "1" else None for kind, _, apart in forms]


def _read_together(labels: Iterable[str]) -> list[tuple[str, float] | None]:
    """Return each label's form and time."""
    readings = [dict(_readings(label.strip().casefold())) for label in labels]
    known = [reading for reading in readings if reading]
    common = [form for form in (known[0] if known else ()) if all(form in reading for reading in known)]
    if len(known) > 1:
        # Months that rise in step with their years would be a strange series.
        common.sort(key=lambda form: not form.startswith("span"))
    forms = [common[0] if common else next(iter(reading), "") for reading in readings]
    return [(form, reading[form]) if reading else None for form, reading in zip(forms, readings, strict=True)]


def sort_periods(labels: Iterable[str]) -> list[str]:
    """Sort period labels in time order; those in no known form come last."""
    labels = list(labels)
    times = dict(zip(labels, period_times(labels), strict=True))
    return sorted(labels, key=lambda label: (times[label] is None, times[label] or 0.0, label))


def _readings(label: str) -> Iterator[tuple[str, float]]:
    """Yield each form that the label fits, the likeliest first, with the time that it then means."""
    parts, spans = list(_parts_of_a_year(label)), list(_spans(label))
    yield from spans + parts if "/" in label else parts + spans
    if match := _NUMBER.fullmatch(label):
        word = (match["word"] or "").strip(" _-")
        # Mar-19 could be a day or a month, and is not the nineteenth of anything.
        if word not in _MONTH_NUMBERS:
            yield f"number {word}", float(match["number"])


def _parts_of_a_year(label: str) -> Iterator[tuple[str, float]]:
    for per_year, form in _PARTS:
        if match := form.fullmatch(label):
            part = _MONTH_NUMBERS.get(match["part"]) or int(match["part"])
            yield f"1/{per_year}", int(match["year"]) + (part - 1) / per_year
    for form in _DATES:
        if (match := form.fullmatch(label)) and 1 <= (month := int(match["month"])) <= 12:
            year, day = int(match["year"]), int(match["day"])
            last = calendar.monthrange(year, month)[1]
            if 1 <= day <= last:
                # Every month has the same length, so that both first and last days are evenly spaced.
                yield "date", year + (month - 1 + (day - 1) / (last - 1) * 30 / 31) / 12
    if (match := _WEEK.fullmatch(label)) and int(match["year"]):
        # Counted from the epoch, since a year has 52 weeks or 53. Week 1 holds 4 January.
        fourth = calendar.timegm((int(match["year"]), 1, 4, 0, 0, 0)) // 86_400
        monday = fourth - (fourth + 3) % 7 + 7 * (int(match["week"]) - 1)
        yield "week", 1970 + monday / 365.2425


def _spans(label: str) -> Iterator[tuple[str, float]]:
    for form in _SPANS:
        if match := form.fullmatch(label):
            year = int(match["year"])
            length = (int(match["end"]) - year) % 10 ** len(match["end"])
            if 1 <= length <= _LONGEST_SPAN:
                # A financial or school year starts between April and October.
                yield f"span {length}", year + (0.5 if length == 1 else 0.0)
