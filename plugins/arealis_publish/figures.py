"""A step's result as the tidy table that is published."""

import numpy as np
import pandas as pd

from arealis import Geography, Result
from arealis.numerics import BoolArray, FloatArray, divide
from arealis_publish import marks
from arealis_publish.layout import Layout, arrange, is_additive
from arealis_publish.protection import Protected, on_grid, protect
from arealis_publish.settings import ReleaseSettings

_CV_DECIMALS = 3
_NOISE = 1e-9  # in bases: a bound this near to a multiple is that multiple


def published_cells(
    result: Result, geography: Geography, settings: ReleaseSettings, bands: tuple[float, float]
) -> tuple[pd.DataFrame, float]:
    """Return the table, and the base that it is rounded to. `bands` are the caution and unreliable CVs."""
    layout = arrange(result, geography, settings.levels)
    errors = _errors(result, layout)
    absent = (layout.summed(result.estimates["estimate"].isna()) > 0) | layout.partial[:, None]
    cv = np.where(absent, np.nan, errors["cv"])
    figures = protect(result, layout, cv > bands[1], settings)
    absent |= np.isnan(figures.exact)
    lower, upper = _outward(errors["lower"], errors["upper"], figures.rounded, figures.base)
    numbers = {"estimate": figures.rounded, "lower": lower, "upper": upper, "cv": np.round(cv, _CV_DECIMALS)}
    withheld = figures.hidden | absent
    if is_additive(result) and "share" in result.estimates:
        numbers |= _shares(result, layout, figures, withheld, settings.decimals)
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
        {"unreliable": visible_cv > bands[1], "caution": visible_cv > bands[0], "reliable": visible_cv >= 0}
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


def _errors(result: Result, layout: Layout) -> dict[str, FloatArray]:
    """The cells' own errors, and those of totals where the run has honest ones. Errors are never summed."""
    errors = {name: layout.spread(result.estimates[name]) for name in ("lower", "upper", "cv")}
    if not (totals := _tables_of_totals(result, layout)):
        return errors
    is_total = np.ones(layout.network.shape, dtype=bool)
    is_total[: layout.network.areas, :-1] = False
    labels = layout.labels(is_total)
    known = pd.concat(totals).drop_duplicates(list(labels.columns))
    known["cv"] = divide(known["rmse"], known["estimate"].abs(), np.nan)
    matched = labels.merge(known, on=list(labels.columns), how="left")
    for name, table in errors.items():
        table[is_total] = matched[name].to_numpy(dtype=float)
    return errors


def _tables_of_totals(result: Result, layout: Layout) -> list[pd.DataFrame]:
    candidates = [result.tables["larger_areas"]] if "larger_areas" in result.tables else []
    areas, summed = result.tables.get("areas"), list(layout.columns.columns)
    if areas is not None and summed and is_additive(result) and {"count", "variance"} <= set(areas.columns):
        totals = areas.assign(level="area", estimate=areas["count"], rmse=np.sqrt(areas["variance"]))
        candidates.append(totals.assign(**dict.fromkeys(summed, marks.TOTAL)))
    needed = ["level", *result.keys, "estimate", "rmse", "lower", "upper"]
    return [table[needed] for table in candidates if set(needed) <= set(table.columns)]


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
    result: Result, layout: Layout, figures: Protected, withheld: BoolArray, decimals: int
) -> dict[str, FloatArray]:
    """Shares of the published figures: exact ones would undo the rounding, or reveal a withheld total."""
    totals = np.where(withheld[:, -1:], 0, figures.rounded[:, -1:])
    lower, upper = (
        layout.spread(result.estimates[f"share_{end}"]) * figures.exact[:, -1:] for end in ("lower", "upper")
    )
    lower, upper = (
        divide(end, totals, np.nan) for end in _outward(lower, upper, figures.rounded, figures.base)
    )
    share = np.round(divide(figures.rounded, totals, np.nan), decimals)
    lower, upper = _outward(lower, np.minimum(upper, 1), share, 10.0**-decimals)
    return {"share": share, "share_lower": lower, "share_upper": upper}
