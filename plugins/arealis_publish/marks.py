"""The labels and marks that every format shares."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from arealis import Release

TOTAL = "Total"
ALL = "all"
SUMMED_KEYS = ("category", "stratum", "group")
"""Keys whose labels split a whole. Any other, such as `period` or a plugin's own, is never summed over."""

CONFIDENTIAL, UNRELIABLE, NOT_AVAILABLE, NOT_APPLICABLE, LOW = "c", "u", "x", "z", "low"
MEANINGS = {
    CONFIDENTIAL: "Confidential: withheld as small, or so that another figure cannot be worked out.",
    UNRELIABLE: "Low reliability: its error is large beside it. It may have been withheld for that reason.",
    NOT_AVAILABLE: "Not available.",
    NOT_APPLICABLE: "Not applicable, such as a share of nothing.",
    LOW: "Rounded to 0, but not 0.",
}
FORECAST, INTERPOLATED = "f", "i"
PERIOD_MEANINGS = {
    FORECAST: "Forecast: the period is later than the last survey.",
    INTERPOLATED: "Interpolated: the period had no survey, and is estimated from those that had one.",
}
COLUMNS = {
    "level": "The kind of area: area, a kind of larger area, or all.",
    "area": "The area's code.",
    "name": "The area's name.",
    "estimate": "The estimate.",
    "lower": "The lower limit of its interval.",
    "upper": "The upper limit of its interval.",
    "cv": "Its coefficient of variation: root mean squared error over the estimate.",
    "share": "The estimate as a share of the area's total.",
    "share_lower": "The lower limit of the share's interval.",
    "share_upper": "The upper limit of the share's interval.",
    "reliability": "By the coefficient of variation: acceptable, caution or unreliable.",
    "mark": "Why a figure is absent or needs care. " + " ".join(f"{k}: {v}" for k, v in MEANINGS.items()),
    "previous": "The estimate in the superseded release.",
    "revised": "The estimate in this release.",
    "change": "The revised estimate less the previous one.",
    "previous_mark": "The mark in the superseded release.",
}


def meanings_in(release: Release) -> dict[str, str]:
    """Return the standard marks, and those of periods without a survey if the release has any."""
    used = {mark for table in release.tables for mark in table.cells["mark"].unique()}
    return MEANINGS | {mark: meaning for mark, meaning in PERIOD_MEANINGS.items() if mark in used}
