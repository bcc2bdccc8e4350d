"""Everything that the report says of one step."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from arealis import Comparison, Run
from arealis.numerics import IntArray, divide, group_sums
from arealis.stats import Bands, variation
from arealis_report import charts, finder
from arealis_report.atlas import Atlas
from arealis_report.canvas import Figure
from arealis_report.maps import maps
from arealis_report.trends import trends
from arealis_report.verdict import worst_first
from arealis_report.words import Table, Unit, heading

_MOST_VIEWS = 24  # series with figures of their own
_MOST_LINES = 240  # series in the table of precision, and parameters
_PREVIEW = 10  # rows of a further table that is too long to show whole
_WHOLE = 40


@dataclass(frozen=True)
class View:
    """The figures of one series, or of all cells together."""

    name: str
    maps: list[Figure]
    charts: list[Figure]


@dataclass(frozen=True)
class Line:
    """The precision of one series."""

    name: str
    span: str
    median_cv: float
    bands: list[int]


class Step:
    """One step's result, arranged for the page."""

    def __init__(self, run: Run, name: str, number: int) -> None:
        self.name, self.anchor, self.record = name, f"step-{number}", run.record.steps[name]
        self.title = self.record.title or heading(name)
        self.result = result = run[name]
        self.checks = [check for check in run.record.checks if check.step == name]
        self._run, self._bands = run, Bands.of(run.record.settings)
        frame = result.estimates
        self._series, self.series = Comparison.series_of(result)
        self._area_codes, self.areas = pd.factorize(frame["area"])
        self._cv = variation(frame)
        self._band_codes = self._bands.classify(self._cv)
        self.bands: list[int] = np.bincount(self._band_codes, minlength=4).tolist()
        self.median_cv = _median(self._cv)
        self.cells = len(frame)
        self.unsampled = int(
            (group_sums(self._area_codes, frame["sampled"].to_numpy(dtype=float), 0) == 0).sum()
        )
        self.by = ", ".join(key for key in result.keys if key != "area")
        self.unit = (
            Unit("Share", True) if "share" in frame else Unit("Estimate", result.measure == "proportion")
        )

    @cached_property
    def _frame(self) -> pd.DataFrame:
        """The cells' `value`, `lower`, `upper` and `direct` for charts: shares, in a composition."""
        frame = self.result.estimates
        frame = frame.assign(value=frame["estimate"], direct=frame.get("direct", np.nan))
        if "share" not in frame:
            return frame
        direct = divide(frame["direct"] * frame["share"], frame["estimate"], np.nan)
        return frame.assign(
            value=frame["share"], lower=frame["share_lower"], upper=frame["share_upper"], direct=direct
        )

    @cached_property
    def _rows(self) -> list[IntArray]:
        """The rows of each series."""
        return np.split(np.argsort(self._series, kind="stable"), np.cumsum(np.bincount(self._series))[:-1])

    @property
    def lines(self) -> list[Line]:
        """The precision of each series."""
        values = self._frame["value"].to_numpy()
        return [
            Line(
                name,
                self.unit.span(values[rows]).removeprefix("from ") if np.isfinite(values[rows]).any() else "",
                _median(self._cv[rows]),
                np.bincount(self._band_codes[rows], minlength=4).tolist(),
            )
            for name, rows in zip(self.series[:_MOST_LINES], self._rows, strict=False)
        ]

    @cached_property
    def doubtful(self) -> str | None:
        """The series of the worst cell of the worst failure, whose figures the reader sees first."""
        keys = [key for key in self.result.keys if key != "area"]
        for check in worst_first(self.checks):
            if keys and check.status == "fail" and check.cells:
                cells = self._run.table(check.cells)
                if set(keys) <= set(cells):
                    return ", ".join(map(str, cells[keys].iloc[0]))
        return None

    def views(self, atlas: Atlas | None) -> list[View]:
        """Return each series' figures. Of very many series, the latest or the largest have their own."""
        comparison, chosen = Comparison.of(self.result), np.arange(len(self.series))
        views = []
        if "period" in self.result.keys:
            chosen = chosen[::-1]
        elif len(chosen) > _MOST_VIEWS and "indicator" not in self.result.keys:  # indicators differ in unit
            views.append(self._pooled(atlas, comparison))
            sizes = group_sums(self._series, self.result.estimates["estimate"].abs().fillna(0).to_numpy(), 0)
            chosen = np.sort(np.argsort(-sizes, kind="stable")[: _MOST_VIEWS // 2])
        for code in chosen[:_MOST_VIEWS]:
            frame, cv = self._frame.iloc[self._rows[code]], self._cv[self._rows[code]]
            if frame["value"].notna().any():
                compared = comparison and comparison.where(comparison.series == code)
                drawn = self._maps(atlas, frame["area"], frame["value"].to_numpy(), cv, self.unit)
                views.append(View(self.series[code], drawn, list(self._charts(frame, compared, "area"))))
        return views

    def _pooled(self, atlas: Atlas | None, comparison: Comparison | None) -> View:
        drawn = []
        if self.result.measure in ("count", "total"):
            totals = group_sums(self._area_codes, self.result.estimates["estimate"].to_numpy(), 0)
            drawn = self._maps(
                atlas, pd.Series(self.areas), totals, None, Unit("Sum of the area's cells", False)
            )
        return View("All cells", drawn, list(self._charts(self._frame, comparison, "cell")))

    def _maps(
        self, atlas: Atlas | None, areas: pd.Series, values: np.ndarray, cv: np.ndarray | None, unit: Unit
    ) -> list[Figure]:
        return list(maps(atlas, areas, values, cv, unit, self._bands, self._run.geography)) if atlas else []

    def _charts(self, frame: pd.DataFrame, compared: Comparison | None, noun: str) -> Iterator[Figure]:
        compared = compared if compared and len(compared.model) else None
        if compared:
            yield charts.against_the_survey(compared, self.unit, noun)
        value, lower, upper = frame[["value", "lower", "upper"]].to_numpy().T
        if np.isfinite(value).any():
            sampled = frame["sampled"].to_numpy()
            yield charts.in_rank_order(value, lower, upper, sampled, self.unit, self._run.level, noun)
        if compared:
            yield from charts.residual_plots(compared, self.unit)

    @property
    def trends(self) -> list[Figure]:
        """The time series of a panel."""
        return list(trends(self.result, self._frame, self.unit, self._run.geography))

    @property
    def parameters(self) -> Table:
        """The fitted parameters."""
        return Table.of(self.result.parameters.rename(columns={"se": "standard_error"}), _MOST_LINES)

    @property
    def tables(self) -> dict[str, Table]:
        """The estimator's further tables: short ones whole, and the head of the rest."""
        return {
            name: Table.of(table, _WHOLE if len(table) <= _WHOLE else _PREVIEW, self._run.geography)
            for name, table in self.result.tables.items()
            if len(table)
        }

    def finder(self, most: int) -> finder.Finder:
        """Return the table of cells, with at most `most` of them."""
        flagged = np.zeros(len(self.areas) + 1, dtype=bool)
        for check in self.checks if self.cells > most else ():
            if check.cells and "area" in (cells := self._run.table(check.cells)):
                flagged[self.areas.get_indexer(pd.Index(cells["area"].astype("str")))] = True
        rows = finder.kept_rows(self._area_codes, flagged[self._area_codes], self._cv, most)
        return finder.pack(
            self.result, rows, self._series, self.series, self._band_codes, self._run.geography
        )


def _median(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.quantile(known, 0.5, method="lower")) if len(known) else np.nan
