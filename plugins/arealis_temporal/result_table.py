"""The tables that both estimators publish: cells, changes, larger areas and parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import Context, InputError, Labels, parameter_table, suggestion
from arealis.numerics import (
    BlockErrors,
    BlockFit,
    FloatArray,
    IntArray,
    divide,
    group_sums,
    logit_interval,
    normal_interval,
)
from arealis_temporal.mse import Prediction
from arealis_temporal.timeline import Timeline


def cells(areas: pd.Index, periods: Sequence[str], **columns: np.ndarray) -> pd.DataFrame:
    """Return a row per area and period, from (areas, periods) arrays."""
    rows, places = np.indices((len(areas), len(periods))).reshape(2, -1)
    keys = {"area": areas.take(rows), "period": pd.Index(list(periods), dtype="str").take(places)}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def change_pairs(timeline: Timeline, change_from: str) -> tuple[IntArray, IntArray]:
    """Return the positions of the periods that changes run from, and to."""
    periods = np.arange(len(timeline.labels))
    if change_from == "previous":
        return periods[:-1], periods[1:]
    if change_from not in ("first", *timeline.labels):
        raise InputError(
            f'`change_from` cannot be "{change_from}", which is not a period that is estimated.',
            suggestion(change_from, ["previous", "first", *timeline.labels]),
        )
    base = 0 if change_from == "first" else timeline.labels.index(change_from)
    return np.full(len(periods) - 1, base), np.delete(periods, base)


@dataclass(frozen=True)
class Figures:
    """Published `estimates` (areas, periods), with their `slopes` in the values of the `prediction`."""

    areas: Labels
    timeline: Timeline
    estimates: FloatArray
    slopes: FloatArray
    prediction: Prediction
    proportions: bool

    def rmse(self) -> FloatArray:
        """Return each cell's root mean squared error."""
        return self.slopes * np.sqrt(self.prediction.variance())

    def further_tables(
        self, change_from: str, sizes: FloatArray | None, context: Context
    ) -> dict[str, pd.DataFrame]:
        """Return `changes`, and `larger_areas` where the geography has any and there are sizes."""
        tables = {"changes": self._changes(change_from, context.level)}
        if sizes is not None:
            geography = context.larger_areas(self.areas.index)
            levels = [self._larger_areas(geography[name], sizes, context.level) for name in geography]
            if levels:
                tables["larger_areas"] = pd.concat(levels)
        return tables

    def _changes(self, change_from: str, level: float) -> pd.DataFrame:
        before, after = change_pairs(self.timeline, change_from)
        variance = self.rmse() ** 2
        covariance = (
            self.slopes[:, before] * self.slopes[:, after] * self.prediction.covariance(before, after)
        )
        rmse = np.sqrt(np.maximum(variance[:, before] + variance[:, after] - 2 * covariance, 0))
        change = self.estimates[:, after] - self.estimates[:, before]
        limit = 1 if self.proportions else np.inf
        lower, upper = np.clip(normal_interval(change, rmse, level), -limit, limit)
        labels = pd.Index(self.timeline.labels, dtype="str")
        table = cells(
            self.areas.index, list(labels[after]), estimate=change, rmse=rmse, lower=lower, upper=upper
        )
        table.insert(2, "from_period", labels.take(np.tile(before, len(self.areas))))
        return table

    def _larger_areas(self, membership: pd.Series, sizes: FloatArray, level: float) -> pd.DataFrame:
        groups, names = pd.factorize(membership, sort=True, use_na_sentinel=False)
        totals = group_sums(groups, sizes, len(names))
        weights = divide(sizes, totals[groups])
        means = group_sums(groups, weights * self.estimates, len(names))
        rmse = np.sqrt(self.prediction.variance_of_sums(groups, weights * self.slopes))
        lower, upper = (logit_interval if self.proportions else normal_interval)(means, rmse, level)
        table = cells(
            pd.Index(names), self.timeline.labels, estimate=means, rmse=rmse, lower=lower, upper=upper
        )
        table.insert(0, "level", str(membership.name))
        return table[table["area"].notna() & (totals > 0).ravel()]


def parameters(names: Sequence[str], fit: BlockFit, errors: BlockErrors) -> pd.DataFrame:
    """Return the coefficients and the covariance parameters with their standard errors.

    A parameter on its bound has none, and `rho` has no value if the series has no variance.
    """
    lower, upper = fit.covariance.bounds
    inside = (fit.parameters > lower) & (fit.parameters < upper)
    determined = np.diag(errors.parameter_information) > 0
    values = np.append(fit.coefficients, np.where(determined, fit.parameters, np.nan))
    variances = np.append(
        np.diag(fit.coefficient_covariance),
        np.where(inside & determined, np.diag(errors.parameter_covariance), np.nan),
    )
    pairs = zip(values, np.sqrt(variances), strict=True)
    return parameter_table(dict(zip((*names, *fit.covariance.names), pairs, strict=True)))
