"""What a reader must be told of a table: what its figures are, how precise, and how protected."""

import math
from collections.abc import Iterator

import pandas as pd

from arealis import Result, counted
from arealis_publish import marks
from arealis_publish.layout import is_additive
from arealis_publish.protection import stands_for_counts
from arealis_publish.settings import ReleaseSettings

_MEASURES = {"count": "counts", "total": "totals", "proportion": "proportions, from 0 to 1", "mean": "means"}


def figure_notes(
    result: Result, cells: pd.DataFrame, base: float, settings: ReleaseSettings
) -> Iterator[str]:
    """Describe one indicator's figures."""
    kind = f"The figures are estimated {_MEASURES[result.measure]}"
    if is_additive(result):
        yield (
            f"{kind}, rounded to multiples of {base:,.10g}. So that they add up to their totals, "
            "some go to the farther of their two neighbouring multiples."
        )
    else:
        weighted = " Larger areas are weighted by population." if (cells["level"] != "area").any() else ""
        yield f"{kind}, rounded to {counted(round(-math.log10(base)), 'decimal place')}.{weighted}"
    if settings.suppress_below and stands_for_counts(result):
        threshold = f"{settings.suppress_below:,.10g}"
        yield f"Figures that stand for a count above 0 and below {threshold} are withheld."


def table_notes(
    result: Result, cells: pd.DataFrame, level: float, bands: tuple[float, float], settings: ReleaseSettings
) -> Iterator[str]:
    """Describe what holds for all of a step's figures."""
    if cells["lower"].isna().all():
        yield "No measure of error is available for these estimates."
    else:
        yield (
            f"Intervals are meant to hold the true value {level * 100:g} times in 100, and are rounded "
            "outward. A total or a larger area has one only where the method gives it."
        )
        yield (
            "An estimate needs caution if its coefficient of variation, its typical error as a share of "
            f"itself, is above {bands[0]:.1%}. It is unreliable above {bands[1]:.1%}."
        )
        if settings.suppress_unreliable:
            yield "Unreliable figures are withheld."
    sampled = result.estimates.dropna(subset="estimate").groupby("area")["sampled"].any()
    if sampled.any() and not sampled.all():
        yield (
            f"With no sample of their own, the figures of {counted(int((~sampled).sum()), 'area')} "
            f"out of {len(sampled):,} rest on the model alone."
        )
    if "period" in result.keys:
        surveyed = result.estimates.groupby("period", sort=False)["sampled"].any()
        if surveyed.any() and not surveyed.all():
            periods = ", ".join(surveyed.index[~surveyed])
            yield f"There was no survey in {periods}. Those figures are interpolated or forecast."
    if (cells["mark"] == marks.CONFIDENTIAL).any():
        yield "Further figures are withheld where one could otherwise be worked out from the rest."
