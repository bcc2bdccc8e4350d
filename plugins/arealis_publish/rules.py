"""What the settings ask of one indicator: its base, the figures to withhold, and what an outsider knows."""

import math

import numpy as np
import pandas as pd

from arealis import Measure
from arealis.numerics import BoolArray, FloatArray, divide
from arealis_publish.disclosure.suppression import Leeway
from arealis_publish.indicator import Indicator
from arealis_publish.settings import ReleaseSettings

DIGITS = 4  # of a share, or of the median total or mean, where the round does not say
_MOST_BASES = 1e13  # below this, the noise in a sum of doubles is far less than one base


def on_grid(multiples: FloatArray, base: float) -> FloatArray:
    """Return multiples of a base without the noise that multiplying by 0.001 would leave."""
    return (multiples * base if base >= 1 else multiples / round(1 / base)) + 0.0


def base_of(indicator: Indicator, settings: ReleaseSettings) -> float:
    """Return the unit that the figures are rounded to."""
    measure, sizes = indicator.measure, indicator.cells["estimate"].abs()
    typical = sizes[sizes > 0].median() if (sizes > 0).any() else math.inf
    by_digits = float(10.0 ** min(0, np.floor(np.log10(typical)) + 1 - DIGITS))
    if not measure.additive:
        if settings.decimals is not None:
            return 10.0**-settings.decimals
        return 10.0**-DIGITS if measure.scale == "logit" else by_digits
    base = settings.rounding or (1 if measure is Measure.COUNT else by_digits)
    return float(base * 10 ** math.ceil(math.log10(max(1, sizes.sum() / base / _MOST_BASES))))


def stands_for_counts(indicator: Indicator) -> bool:
    """Whether `suppress_below` can apply."""
    cells = indicator.cells
    sized = "population" in cells and bool(cells["population"].notna().any())
    return indicator.measure is Measure.COUNT or (indicator.measure.scale == "logit" and sized)


def small(indicator: Indicator, threshold: float) -> BoolArray:
    """Mark the figures that stand for a count above 0 and below the threshold."""

    def below(counts: pd.Series) -> BoolArray:
        table = indicator.table.summed(counts)
        return (table > 0) & (table < threshold)

    cells = indicator.cells
    if not threshold or not stands_for_counts(indicator):
        return np.zeros(indicator.table.shape, dtype=bool)
    if indicator.measure is Measure.COUNT:
        return below(cells["estimate"])
    found = below(cells["estimate"] * cells["population"])
    if indicator.is_lone:  # 99 in 100 tells of the one who is left
        found |= below((1 - cells["estimate"]) * cells["population"])
    return found


def direct_cells(cells: pd.DataFrame) -> pd.Series:
    """Mark the cells whose estimate is the survey's own, with no model between it and the respondents."""
    if "largest_contribution" in cells:
        return cells["estimate"].notna()
    if "direct" not in cells:
        return pd.Series(False, index=cells.index)
    same = (cells["estimate"] - cells["direct"]).abs() <= 1e-9 * cells["estimate"].abs()
    # A model's 0 beside a survey's 0 does not make the figure the survey's own.
    direct: pd.Series = same if same[cells["estimate"].notna()].all() else same & (cells["estimate"] != 0)
    return direct


def can_be_dominated(indicator: Indicator) -> bool:
    """Whether a figure adds up respondents' amounts. In a count or a proportion, each has the amount 1."""
    return (
        "largest_contribution" in indicator.cells
        and indicator.measure is not Measure.COUNT
        and indicator.measure.scale == "linear"
    )


def personal(indicator: Indicator, settings: ReleaseSettings) -> BoolArray:
    """Mark the direct figures that rest on too few respondents, or that one respondent dominates."""
    cells, table, direct = indicator.cells, indicator.table, direct_cells(indicator.cells)
    found = np.zeros(table.shape, dtype=bool)
    if not direct.any():
        return found
    # Runs of version 0.1 kept only the effective sample size.
    if counts := [name for name in ("respondents", "sample_size") if name in cells]:
        found = table.summed(cells[counts[0]].where(direct).fillna(np.inf)) < settings.min_respondents
        # The number of units in all categories together is no one's answer.
        found[:, -1] = found[:, :-1].all(axis=1) & (indicator.is_lone or indicator.measure is Measure.TOTAL)
    if can_be_dominated(indicator):
        sizes = (cells["estimate"] * indicator.weights).abs()
        shares = divide(table.largest(cells["largest_contribution"] * sizes), table.summed(sizes))
        shares[table.places] = cells["largest_contribution"].fillna(0)
        found |= shares > settings.max_contribution
    return found


def leeway(
    indicator: Indicator, rounded: FloatArray, width: float, any_value: BoolArray, floors: FloatArray
) -> Leeway:
    """Return which figures could be higher or lower by `width`, for an outsider who knows the rules.

    True zeros are shown, unless `any_value` says that a figure is withheld whatever it is. `floors` are
    further lower bounds that the marks give away.
    """
    exact, measure = indicator.exact, indicator.measure
    present = indicator.table.summed(indicator.cells["estimate"].notna() * indicator.weights) > 0
    if measure.additive:
        signed = bool((exact < 0).any())
        up = present & ((exact != 0) | any_value | signed)
        down = up & (signed | (rounded - width >= floors))
    elif measure.scale == "logit":
        up, down = present & ((exact > 0) | any_value) & (exact < 1), present & (exact > 0)
    else:
        up, down = present, present.copy()
    if indicator.is_lone:
        up[:, -1], down[:, -1] = up[:, 0], down[:, 0]
    elif not measure.additive:  # shares add up to 1
        up[:, -1] = down[:, -1] = False
    return Leeway(up.ravel(), down.ravel())
