"""The periods of a panel, and how a period without a survey borrows from those with one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from arealis import Problems, Tables, listing, period_times, rows_of
from arealis.numerics import BoolArray, FloatArray, IntArray, covariance_root

# Gaps between dates are whole months only to within a day or so.
_STEP_SLACK = 0.05
_FINEST_DIVISION = 60
PERIOD_FORMS = "Write periods like 2019, 2019Q1, 2019-03, 2019/20, 2019-03-31 or 1, 2, 3."


def times_of(tables: Tables, extra: Sequence[str] = ()) -> pd.Series:
    """Return the time of each period that the tables or `extra_periods` name, by label and in order."""
    named = {name: table["period"].drop_duplicates() for name, table in tables.items() if "period" in table}
    labels = sorted({label for periods in named.values() for label in periods} | set(extra))
    times = pd.Series(period_times(labels), index=pd.Index(labels, dtype="str"), dtype=float)
    unread = times.index[times.isna()]
    with Problems() as problems:
        for name, periods in named.items():
            if (unclear := periods.isin(unread)).any():
                cause = f"These periods cannot be placed in time: {rows_of(periods[unclear])}."
                problems.add(cause, f"{PERIOD_FORMS} `recode` can rename them.", input=name)
        if unplaced := [label for label in extra if label in unread]:
            problems.add(f"`extra_periods` cannot be placed in time: {listing(unplaced)}.", PERIOD_FORMS)
        for _, twins in times[times.duplicated(keep=False)].groupby(times):
            places = (
                f"{label} ({', '.join(n for n, p in named.items() if label in p.array) or 'extra_periods'})"
                for label in twins.index
            )
            problems.add(
                f"Periods {' and '.join(places)} begin at the same time.",
                "Write each period in one way in every table, and keep to one length of period.",
            )
            break
    return times.sort_values()


@dataclass(frozen=True)
class Timeline:
    """Periods in time order.

    `years` is the time since the first period. `steps` is the same time in whole multiples of the
    longest interval that divides every gap, which is the lag of an autoregression.
    """

    labels: tuple[str, ...]
    years: FloatArray
    steps: IntArray
    surveyed: BoolArray

    @classmethod
    def of(cls, times: pd.Series, surveyed: BoolArray) -> Self:
        """Make the timeline of periods' times, given by label and in order."""
        years = times.to_numpy(dtype=float) - times.iloc[0]
        gaps = np.diff(years)
        for division in range(1, _FINEST_DIVISION + 1):
            lags = gaps * division / gaps.min(initial=np.inf)
            if np.all(np.abs(lags - lags.round()) < _STEP_SLACK):
                break
        return cls(tuple(times.index), years, np.append(0, lags.round()).cumsum().astype(np.int64), surveyed)

    def positions(self, periods: pd.Series) -> IntArray:
        """Return each period's position, or -1 where it is not on the timeline."""
        codes, distinct = pd.factorize(periods)
        return pd.Index(self.labels).get_indexer(distinct)[codes]

    @property
    def lags(self) -> IntArray:
        """The steps between each two periods, (periods, periods)."""
        return np.asarray(np.abs(np.subtract.outer(self.steps, self.steps)))

    @property
    def surveyed_labels(self) -> list[str]:
        return [label for label, kept in zip(self.labels, self.surveyed, strict=True) if kept]

    def interpolation(self) -> FloatArray:
        """Return (periods, surveyed periods) weights that join neighbours and hold the last value."""
        known = self.years[self.surveyed]
        return np.column_stack([np.interp(self.years, known, unit) for unit in np.eye(len(known))])

    def extrapolation(self) -> FloatArray:
        """Return `interpolation`, with the mean change so far continued past the last survey.

        This predicts a random walk with drift. One change cannot tell drift from noise, so with
        two surveyed periods the last value is held.
        """
        weights, known = self.interpolation(), self.years[self.surveyed]
        if len(known) > 2:
            ahead = np.maximum(self.years - known[-1], 0) / (known[-1] - known[0])
            weights[:, -1] += ahead
            weights[:, 0] -= ahead
        return weights

    def extrapolation_error(self) -> FloatArray:
        """Return (periods, unsurveyed periods) loadings of the error of `extrapolation`.

        They are for a random walk whose variance grows by 1 a year.
        """
        miss = np.eye(len(self.years))
        miss[:, self.surveyed] -= self.extrapolation()
        miss = miss[~self.surveyed]
        loadings = np.zeros((len(self.years), len(miss)))
        loadings[~self.surveyed] = covariance_root(miss @ np.minimum.outer(self.years, self.years) @ miss.T)
        return loadings
