"""A step's result as the tidy table that is published."""

import numpy as np
import pandas as pd

from arealis import Geography, Result
from arealis.numerics import BoolArray, FloatArray, divide
from arealis_publish import marks
from arealis_publish.errors import errors_of
from arealis_publish.layout import arrange, is_additive
from arealis_publish.protection import DIGITS, Protected, exact_figures, on_grid, protect
from arealis_publish.settings import ReleaseSettings

_CV_DECIMALS = 3
_NOISE = 1e-9  # in bases: a bound this near to a multiple is that multiple


def published_cells(
    result: Result, geography: Geography, settings: ReleaseSettings, bands: tuple[float, float]
) -> tuple[pd.DataFrame, float]:
    """Return the table, and the base that it is rounded to. `bands` are the caution and unreliable CVs."""
    layout = arrange(result, geography, settings.levels)
    exact = exact_figures(result, layout)
    errors = errors_of(result, layout, exact)
    absent = (layout.summed(result.estimates["estimate"].isna()) > 0) | layout.partial[:, None]
    cv = np.where(absent, np.nan, errors["cv"])
    figures = protect(result, layout, exact, cv > bands[1], settings)
    absent |= np.isnan(figures.exact)
    lower, upper = _outward(errors["lower"], errors["upper"], figures.rounded, figures.base)
    rounded_cv = np.asarray(np.round(cv, _CV_DECIMALS), dtype=np.float64)
    numbers = {"estimate": figures.rounded, "lower": lower, "upper": upper, "cv": rounded_cv}
    withheld = figures.hidden | absent
    if is_additive(result) and "share" in result.estimates:
        numbers |= _shares(
            errors, figures, withheld, DIGITS if settings.decimals is None else settings.decimals
        )
    shown = layout.summed(pd.Series(1.0, index=result.estimates.index)) > 0
    shown[:, -1] &= is_additive(result) and not layout.columns.columns.empty
    cells = layout.labels(shown)[["level", *result.keys]]
    if geography.areas is not None and "name" in geography.areas:
        names = cells["area"].map(geography.areas.set_index("area")["name"])
        cells["name"] = names.where(cells["level"] == "area").fillna(cells["area"])
    cells = cells.assign(
        **{name: np.where(withheld, np.nan, values)[shown] for name, values in numbers.items()}
    )
    visible_cv = np.where(withheld, np.nan, cv)[shown]
    cells["reliability"] = _first_of(
        {"unreliable": visible_cv > bands[1], "caution": visible_cv > bands[0], "acceptable": visible_cv >= 0}
    )
    reasons = {
        marks.NOT_AVAILABLE: absent,
        marks.CONFIDENTIAL: figures.hidden & ~figures.hidden_as_unreliable,
        marks.LOW: (figures.rounded == 0) & (figures.exact != 0) & ~figures.hidden,
        marks.UNRELIABLE: cv > bands[1],
    }
    cells["mark"] = _first_of({mark: applies[shown] for mark, applies in reasons.items()})
    return cells, figures.base


def _first_of(conditions: dict[str, BoolArray]) -> "pd.api.extensions.ExtensionArray":
    choices = np.select(list(conditions.values()), range(len(conditions)), len(conditions))
    return pd.array([*conditions, None], dtype="str").take(choices)


def _outward(
    lower: FloatArray, upper: FloatArray, rounded: FloatArray, base: float
) -> tuple[FloatArray, FloatArray]:
    """Round an interval outward, so that it holds at least what it held and tells no more than the base."""
    lower, upper = (
        on_grid(np.floor(lower / base + _NOISE), base),
        on_grid(np.ceil(upper / base - _NOISE), base),
    )
    return np.minimum(lower, rounded), np.maximum(upper, rounded)


def _shares(
    errors: dict[str, FloatArray], figures: Protected, withheld: BoolArray, decimals: int
) -> dict[str, FloatArray]:
    """Shares of the published figures: exact ones would undo the rounding, or reveal a withheld total."""
    totals = np.where(withheld[:, -1:], 0, figures.rounded[:, -1:])
    lower, upper = (errors[f"share_{end}"] * figures.exact[:, -1:] for end in ("lower", "upper"))
    lower, upper = (
        divide(end, totals, np.nan) for end in _outward(lower, upper, figures.rounded, figures.base)
    )
    share = np.round(divide(figures.rounded, totals, np.nan), decimals)
    lower, upper = _outward(lower, np.minimum(upper, 1), share, 10.0**-decimals)
    return {"share": share, "share_lower": lower, "share_upper": upper}
