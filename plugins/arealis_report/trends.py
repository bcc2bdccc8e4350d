"""Time series of a panel: all areas together, and a few that test the model hardest."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arealis import Geography, Labels, Result, period_times
from arealis.numerics import FloatArray
from arealis_report.canvas import Axis, Canvas, Figure
from arealis_report.charts import tick
from arealis_report.words import Unit, area_names

_MOST_SERIES = 4
_TICK_LETTERS = 30  # of period labels that fit under a chart


def trends(result: Result, frame: pd.DataFrame, unit: Unit, geography: Geography) -> Iterator[Figure]:
    """Yield the figures. `frame` is the result's, with the charts' `value`, `lower`, `upper`, `direct`."""
    if "period" not in result.keys:
        return
    periods = Labels(frame["period"], source="result")
    if len(periods) < 2:
        return
    axis, times = _time_axis(list(periods.index))
    frame = frame.assign(time=times[periods.find(frame["period"])]).dropna(subset="value")
    others = [key for key in result.keys if key not in ("area", "period")]
    groups = frame.groupby(others, sort=False) if others else [((), frame)]
    for (labels, cells), _ in zip(groups, range(_MOST_SERIES), strict=False):
        suffix = f": {', '.join(map(str, labels))}" if others else ""
        yield _trend(f"All areas, averaged{suffix}", _mean(cells), axis, unit)
        chosen = dict(list(_telling(cells).items())[: 2 if others else None])
        for (area, reason), name in zip(chosen.items(), area_names(geography, pd.Index(chosen)), strict=True):
            yield _trend(f"{name} ({reason}){suffix}", cells[cells["area"] == area], axis, unit)


def _time_axis(labels: list[str]) -> tuple[Axis, FloatArray]:
    times = np.array(period_times(labels), dtype=np.float64)
    if not (np.diff(times) > 0).all():
        times = np.arange(len(labels), dtype=np.float64)
    span, ticks = times[-1] - times[0], [(float(times[0]), labels[0])]
    room = span * (max(map(len, labels)) + 1) / _TICK_LETTERS
    for time, label in zip(times.tolist(), labels, strict=True):
        if time - ticks[-1][0] >= room:
            ticks.append((time, label))
    return Axis("Period", times[0] - span / 25, times[-1] + span / 25, ticks), times


def _mean(cells: pd.DataFrame) -> pd.DataFrame:
    """Average each period over the areas, by population if known; the survey's only where it has most."""
    weights = cells["population"].fillna(0) if "population" in cells else pd.Series(1.0, index=cells.index)
    values = cells[["value", "direct"]]
    by = [cells["time"], cells["period"]]
    sizes = values.notna().mul(weights, axis=0).groupby(by).sum()
    means = values.mul(weights, axis=0).groupby(by).sum() / sizes
    means["direct"] = means["direct"].where(sizes["direct"] > 0.9 * sizes["value"])
    return means.reset_index().assign(lower=np.nan, upper=np.nan)


def _telling(cells: pd.DataFrame) -> dict[str, str]:
    """Return areas worth a look, each with the reason."""
    areas = cells.sort_values("time", kind="stable").groupby("area", sort=False)
    change = areas["value"].last() - areas["value"].first()
    picks = [(change.idxmax(), "largest rise")] if change.max() > 0 else []
    picks += [(change.idxmin(), "largest fall")] if change.min() < 0 else []
    if "sample_size" in cells and areas["sample_size"].sum().any():
        order, words = areas["sample_size"].sum(), ("largest sample", "median sample", "smallest sample")
    else:
        order, words = -areas["rmse"].mean().dropna(), ("least error", "median error", "most error")
    if len(ranked := order.sort_values(ascending=False, kind="stable").index):
        picks += zip(ranked[[0, len(ranked) // 2, -1]], words, strict=True)
    return {str(area): reason for area, reason in picks}


def _trend(title: str, cells: pd.DataFrame, axis: Axis, unit: Unit) -> Figure:
    cells = cells.sort_values("time")
    time, value, lower, upper, direct = cells[["time", "value", "lower", "upper", "direct"]].to_numpy().T
    canvas = Canvas(axis, Axis.spanning(unit.name, tick(unit), value, lower, upper, direct))
    canvas.band(time, lower, upper)
    canvas.line(time, value, "model")
    canvas.points(time, direct, "other")
    first, last = cells["period"].iloc[[0, -1]]
    return canvas.figure(title, f"From {unit(value[0])} in {first} to {unit(value[-1])} in {last}.")
