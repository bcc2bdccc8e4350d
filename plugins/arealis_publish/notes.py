"""What a reader must be told of a table: what its figures are, how precise, and how protected."""

import math
from collections.abc import Iterator

import pandas as pd

from arealis import Measure, Result, counted, listing, period_times
from arealis_publish import marks, rules
from arealis_publish.indicator import Indicator
from arealis_publish.levels import Levels, straddling
from arealis_publish.protection import Protected
from arealis_publish.settings import ReleaseSettings

_MEASURES = {
    Measure.COUNT: "estimated counts",
    Measure.TOTAL: "estimated totals",
    Measure.PROPORTION: "estimated proportions, from 0 to 1",
    Measure.SHARE: "estimated shares, from 0 to 1",
    Measure.MEAN: "estimated means",
    Measure.OTHER: "estimates that cannot be added up or averaged over areas",
}


def figure_notes(indicator: Indicator, figures: Protected, settings: ReleaseSettings) -> Iterator[str]:
    """Describe one indicator's figures."""
    kind, measure = f"The figures are {_MEASURES[indicator.measure]}", indicator.measure
    if measure.additive:
        yield (
            f"{kind}, rounded to multiples of {figures.base:,.15g}. So that they add up to their totals, "
            "some go to the farther of their two neighbouring multiples."
        )
        if not figures.adds_up:
            yield (
                "Some rounded figures do not add up exactly to their totals, because they also belong to "
                "another table or to another grouping of areas. Each figure has one value in this release."
            )
    else:
        yield f"{kind}, rounded to {counted(round(-math.log10(figures.base)), 'decimal place')}."
        if indicator.table.groups.size:
            yield "Larger areas are weighted by population."
        if measure is Measure.SHARE:
            yield "Because of rounding, shares may not add up to exactly 1."
    if settings.suppress_below and rules.stands_for_counts(indicator):
        threshold = f"{settings.suppress_below:,.10g}"
        yield f"Figures that stand for a count above 0 and below {threshold} are withheld."
    if rules.direct_cells(indicator.cells).any():
        # The threshold of dominance stays secret, since it would narrow the range of a withheld figure.
        if settings.min_respondents > 1:
            yield f"Survey estimates from fewer than {settings.min_respondents} respondents are withheld."
        if rules.can_be_dominated(indicator) and settings.max_contribution < 1:
            yield "Survey estimates that come mostly from one respondent are withheld."


def table_notes(
    result: Result, cells: pd.DataFrame, level: float, bands: tuple[float, float], settings: ReleaseSettings
) -> Iterator[str]:
    """Describe what holds for all of a step's figures."""
    if cells["lower"].isna().all():
        yield "No measure of error is available for these estimates."
    else:
        times = f"{level * 100:g} times in 100"
        yield f"Intervals are meant to hold the true value {times}, and are rounded outward."
        if (cells["lower"].isna() & cells["estimate"].notna()).any():
            yield "A figure has no interval where the method gives none."
        yield (
            "An estimate needs caution if its coefficient of variation, its typical error as a share of "
            f"itself, is above {bands[0]:.1%}. It is unreliable above {bands[1]:.1%}."
        )
        if settings.suppress_unreliable:
            yield "Unreliable figures are withheld."
    estimates = result.estimates
    sampled = estimates["sampled"].groupby(estimates["area"].where(estimates["estimate"].notna())).any()
    if sampled.any() and not sampled.all():
        yield (
            f"With no sample of their own, the figures of {counted(int((~sampled).sum()), 'area')} "
            f"out of {len(sampled):,} rest on the model alone."
        )
    if unsurveyed := unsurveyed_periods(result):
        yield f"There was no survey in {', '.join(unsurveyed)}. Those figures are interpolated or forecast."
    if (cells["mark"] == marks.CONFIDENTIAL).any():
        yield "Further figures are withheld where one could otherwise be worked out from the rest."


def area_notes(result: Result, levels: Levels, names: pd.Series, cells: pd.DataFrame) -> Iterator[str]:
    """Describe the areas that the totals lack, and those that lie in two larger areas."""
    if len(missing := missing_areas(result, levels)):
        totals = (
            " Totals that would include them are not available." if (cells["level"] != "area").any() else ""
        )
        named = listing(names.get(area, area) for area in missing)
        yield f"There is no estimate for {counted(len(missing), 'area')}: {named}.{totals}"
    if empty := levels.uninhabited:
        named = listing(names.get(area, area) for area in empty)
        yield f"The table has no row for {counted(len(empty), 'area')} where nobody lives: {named}."
    for level, coarser, labels in straddling(levels.members):
        yield f"Each {level} here lies in more than one {coarser}, and has one figure: {listing(labels)}."


def missing_areas(result: Result, levels: Levels) -> pd.Index:
    """Return the areas of the geography that the result has no row for."""
    return levels.members.index.difference(pd.Index(result.estimates["area"].unique()))


def unsurveyed_periods(result: Result) -> dict[str, str]:
    """Return the mark of each period that had no survey, in a series of which others had one."""
    if "period" not in result.keys:
        return {}
    surveyed = result.estimates.groupby("period", sort=False)["sampled"].any()
    if not surveyed.any():
        return {}
    times = pd.Series(period_times(surveyed.index), surveyed.index, dtype=float)
    if times.isna().any():
        times[:] = range(len(times))
    later = times[~surveyed] > times[surveyed].max()
    return {
        str(period): marks.FORECAST if is_later else marks.INTERPOLATED for period, is_later in later.items()
    }
