"""The indicators of poverty and inequality that come with `ebp`, and their values in a population."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from arealis import Incomes, Indicator, Measure
from arealis.numerics import FloatArray, IntArray, divide


class Mean(Indicator):
    """The mean income."""

    name = "mean"
    measure = Measure.MEAN

    def contribution(self, income: FloatArray, line: float) -> FloatArray:
        return income


class HeadCount(Indicator):
    """The share of units below the poverty line."""

    name = "head_count"
    measure = Measure.PROPORTION

    def contribution(self, income: FloatArray, line: float) -> FloatArray:
        return (income < line).astype(float)


class PovertyGap(Indicator):
    """The mean shortfall from the poverty line, as a share of the line. It is 0 for those above."""

    name = "poverty_gap"
    measure = Measure.MEAN

    def contribution(self, income: FloatArray, line: float) -> FloatArray:
        return np.maximum(1 - income / line, 0)


class PovertySeverity(PovertyGap):
    """The mean of the squared shortfalls, which gives more weight to the poorest."""

    name = "poverty_severity"

    def contribution(self, income: FloatArray, line: float) -> FloatArray:
        return super().contribution(income, line) ** 2


class Gini(Indicator):
    """The Gini coefficient: the mean absolute difference between two incomes, over twice the mean."""

    name = "gini"

    def compute(self, incomes: Incomes) -> FloatArray:
        spread = incomes.mean(incomes.value * (2 * incomes.rank - 1)).clip(0)
        return divide(spread, incomes.mean(incomes.value).clip(0), np.nan)


class QuintileShare(Indicator):
    """The mean income of the richest fifth, over that of the poorest fifth."""

    name = "quintile_share"

    def compute(self, incomes: Incomes) -> FloatArray:
        value = incomes.value
        poor = value <= incomes.of_units(incomes.cut(0.2))
        # With fewer than five units, or with ties at the top, nobody lies above the last cut.
        rich = (value > incomes.of_units(incomes.cut(0.8))) | (value == incomes.of_units(incomes.cut(1)))
        top, bottom = (
            incomes.mean(value * fifth) / incomes.mean(fifth.astype(float)) for fifth in (rich, poor)
        )
        return divide(top, bottom.clip(0), np.nan)


class Median(Indicator):
    """The median income."""

    name = "median"
    level: ClassVar[float] = 0.5

    def compute(self, incomes: Incomes) -> FloatArray:
        return incomes.quantile(self.level)


class Q10(Median):
    """The first decile of income."""

    name, level = "q10", 0.1


class Q25(Median):
    """The first quartile of income."""

    name, level = "q25", 0.25


class Q75(Median):
    """The third quartile of income."""

    name, level = "q75", 0.75


class Q90(Median):
    """The ninth decile of income."""

    name, level = "q90", 0.9


BUILT_IN = (Mean, Median, HeadCount, PovertyGap, PovertySeverity, Gini, QuintileShare, Q10, Q25, Q75, Q90)


def evaluate(
    indicators: Sequence[Indicator],
    value: FloatArray,
    weight: FloatArray,
    groupings: Sequence[tuple[IntArray, int]],
    line: float,
) -> list[FloatArray]:
    """Return (indicators, groups) figures for each grouping of the units; NaN for an empty group.

    A grouping is each unit's group, and the number of groups.
    """
    by_value, figures = np.argsort(value), []
    for group, groups in groupings:
        # NumPy sorts short integers by radix, so one sort of the values serves every grouping.
        order = by_value[np.argsort(group.astype(np.min_scalar_type(groups))[by_value], kind="stable")]
        sizes = np.bincount(group, minlength=groups)
        incomes = Incomes(value[order], weight[order], sizes[sizes > 0], line)
        found = np.full((len(indicators), groups), np.nan)
        for row, indicator in zip(found, indicators, strict=True):
            row[sizes > 0] = indicator.compute(incomes)
        figures.append(np.where(np.isfinite(found), found, np.nan))
    return figures


def weighted_median(value: FloatArray, weight: FloatArray) -> float:
    """Return the median of all units."""
    order = np.argsort(value)
    return float(Incomes(value[order], weight[order], np.array([len(value)]), np.nan).quantile(0.5)[0])
