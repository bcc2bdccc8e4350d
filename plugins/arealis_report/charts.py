"""The charts of one series: against the survey, in rank order, and its residuals."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import ndtri

from arealis import Comparison, counted
from arealis.numerics import BoolArray, FloatArray, IntArray
from arealis_report.canvas import Axis, Canvas, Figure
from arealis_report.words import Unit, number

_MOST_BARS = 320  # about one for each point of the chart's width
_QUANTILES_PER_UNIT = 60  # closer dots would hide each other
_FEW_EXPECTED = 5  # the usual least count for a normal approximation


def tick(unit: Unit) -> Callable[[float], str]:
    """Return a writer of short labels for an axis."""

    def label(value: float) -> str:
        for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e4, "k")):
            if abs(value) >= size and not unit.in_percent:
                return number(value / (1e3 if suffix == "k" else size), 6) + suffix
        return unit(value, 6)

    return label


def in_rank_order(
    values: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    sampled: BoolArray,
    unit: Unit,
    level: float,
    noun: str,
    areas: IntArray,
) -> Figure:
    """Draw each estimate with its interval, from the lowest to the highest."""
    order = np.argsort(values)[: np.isfinite(values).sum()]
    ranks = np.unique(np.linspace(0, len(order) - 1, _MOST_BARS).round().astype(int))
    shown, x = order[ranks], ranks + 1.0
    across = Axis.spanning(
        f"{noun.capitalize()}s, in rank order", lambda at: number(at) if at % 1 == 0 else "", x
    )
    canvas = Canvas(across, Axis.spanning(unit.name, tick(unit), values[shown], lower[shown], upper[shown]))
    mixed = sampled[shown].any() and not sampled[shown].all()
    apart = ~sampled[shown] & mixed
    for chosen, style in ((~apart, "model"), (apart, "other")):
        canvas.bars(x[chosen], lower[shown][chosen], upper[shown][chosen], style)
    canvas.points(x, values[shown], "model small" if len(x) > _MOST_BARS / 4 else "model", areas[shown])
    finding = f"The estimates of {counted(len(order), noun)} run {unit.span(values)}."
    if not np.isfinite(lower).any():
        return canvas.figure("Estimates in rank order", finding, "They have no intervals.")
    canvas.level(median := float(np.nanmedian(values)), "reference")
    distinct = int(((lower > median) | (upper < median)).sum())
    finding += f" The median, {unit(median)}, is outside the intervals of {distinct:,}."
    guide = f"Bars are {100 * level:g}% intervals. Where they overlap widely, ranks mean little."
    if len(shown) < len(order):
        guide += f" {len(shown)} evenly spaced ranks are drawn."
    legend = [("model", "Sampled"), ("other", "Unsampled")] if mixed else []
    return canvas.figure("Intervals in rank order", finding, guide, legend)


def against_the_survey(cells: Comparison, unit: Unit, noun: str, areas: IntArray) -> Figure:
    """Draw the direct estimates against the model's."""
    x, y = (
        Axis.spanning(f"{title} {unit.name.lower()}", tick(unit), cells.model, cells.direct)
        for title in ("Model", "Direct")
    )
    canvas = Canvas(x, y)
    canvas.diagonal()
    canvas.points(cells.model, cells.direct, "model", areas)
    finding = (
        f"In {counted(len(cells.model), f'sampled {noun}')}, the direct estimates "
        f"run {unit.span(cells.direct)} and the model's {unit.span(cells.model)}."
    )
    return canvas.figure(
        "Model against direct", finding, "The dots should scatter evenly about the line of equality."
    )


def residual_plots(cells: Comparison, unit: Unit, areas: IntArray) -> Iterator[Figure]:
    """Draw the standardised residuals against the estimates, and against the normal distribution."""
    residuals = cells.residuals
    known = np.isfinite(residuals)
    if known.sum() < 3:
        return
    residuals, model, areas = residuals[known], cells.model[known], areas[known]
    y = Axis.spanning("Standardised residual", number, residuals, np.array([-2.5, 2.5]))
    canvas = Canvas(Axis.spanning(f"Model {unit.name.lower()}", tick(unit), model), y)
    for level, style in ((0, "reference"), (-2, "limit"), (2, "limit")):
        canvas.level(level, style)
    canvas.points(model, residuals, "model", areas)
    finding = f"{np.mean(np.abs(residuals) > 2):.1%} lie beyond ±2, where at most about 5% should."
    guide = (
        "A residual is direct less model, over its standard error. Look for a trend, a funnel or lone dots."
    )
    yield canvas.figure("Residuals", finding, guide)

    normal = ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    canvas = Canvas(Axis.spanning("Normal quantile", number, normal), y)
    canvas.diagonal()
    shown = np.unique(np.rint(normal * _QUANTILES_PER_UNIT), return_index=True)[1]
    shown[-1] = len(normal) - 1
    ranked = np.argsort(residuals)[shown]
    canvas.points(normal[shown], residuals[ranked], "model", areas[ranked])
    finding = (
        f"The residuals have mean {number(round(residuals.mean(), 2))} and spread {residuals.std():.2f}."
    )
    guide = "Normal residuals fall on a straight line, which is flatter where the model leans on the survey."
    if cells.binomial and np.nanmedian(cells.model**2 / cells.variance) < _FEW_EXPECTED:
        guide += " Most sample counts here are small, so steps and a long upper tail are to be expected."
    yield canvas.figure("Normal Q-Q plot", finding, guide)
