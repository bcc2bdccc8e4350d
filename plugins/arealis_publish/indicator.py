"""One indicator of one step, with its unrounded totals. Each has a scale and a measure of its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from arealis import Measure, Result
from arealis.numerics import BoolArray, FloatArray, divide
from arealis_publish.intervals import errors_of, tables_of_totals
from arealis_publish.levels import Levels
from arealis_publish.marks import ALL, SUMMED_KEYS, TOTAL
from arealis_publish.totals_table import TotalsTable, arrange


@dataclass(frozen=True, eq=False)
class Indicator:
    """The arrays have the shape of `table`."""

    step: str
    labels: dict[str, str]
    """The keys that have one value here, such as `indicator`."""
    measure: Measure
    cells: pd.DataFrame
    table: TotalsTable
    given_totals: tuple[pd.DataFrame, ...]
    """The run's own figures for totals, with their errors."""
    area_level: str = "area"

    @property
    def is_lone(self) -> bool:
        """Whether there is one column, so that the total beside it is the same figure."""
        return self.table.network.categories == 1

    @cached_property
    def weights(self) -> pd.Series:
        """What turns each cell into an amount that adds up: 1, or for a mean its population."""
        if self.measure.additive or not _has_weights(self.cells, self.measure):
            return pd.Series(1.0, index=self.cells.index)
        return self.cells["population"]

    @cached_property
    def amounts(self) -> FloatArray:
        """The table in the unit in which it adds up."""
        return self.table.summed(self.cells["estimate"] * self.weights)

    @cached_property
    def exact(self) -> FloatArray:
        """The unrounded table: sums, or means weighted by population."""
        if self.measure.additive:
            return self.amounts
        exact = divide(self.amounts, self.table.summed(self.weights), np.nan)
        exact[self.table.places] = self.cells["estimate"]
        return exact

    @cached_property
    def listed(self) -> BoolArray:
        """The figures that have a row in the release."""
        listed = self.table.summed(pd.Series(1.0, index=self.cells.index)) > 0
        listed[:, -1] &= self.measure.additive and not self.table.columns.columns.empty
        listed[self.table.overlaps] = False
        return listed

    @cached_property
    def absent(self) -> BoolArray:
        """The figures that have no value. An area where nobody lives is missing from no total."""
        cells, table = self.cells, self.table
        missing = cells["estimate"].isna()
        lacking = table.summed(missing & (cells.get("population", np.nan) != 0)) > 0
        lacking[table.places] = missing
        return lacking | table.partial[:, None] | np.isnan(self.exact)

    @cached_property
    def uninhabited(self) -> BoolArray:
        """The figures of areas where nobody lives."""
        if "population" not in self.cells:
            return np.zeros(self.table.shape, dtype=bool)
        empty: BoolArray = self.table.summed(self.cells["population"] != 0) == 0
        return empty & ~self.table.partial[:, None]

    @property
    def given(self) -> BoolArray:
        """The figures that the release shows, unless it withholds them."""
        return self.listed & ~self.absent

    @cached_property
    def errors(self) -> dict[str, FloatArray]:
        """The limits and the CV of each figure, with NaN where the run gives none."""
        return errors_of(self.cells, self.given_totals, self.table, self.exact)


def indicators_of(step: str, result: Result, levels: Levels) -> Iterator[Indicator]:
    """Take a step's result apart."""
    totals = list(tables_of_totals(result))
    cells = result.estimates.assign(measure=result.measures, level="area")
    for labels, part in _parts(cells, result.keys):
        measure = Measure(part["measure"].iloc[0])
        own = tuple(rows_of(table, labels) for table in totals)
        keys = [key for key in result.keys if key not in labels]
        summable = SUMMED_KEYS if measure.additive else ("category",) if measure is Measure.SHARE else ()
        members = levels.members if measure.additive or _has_weights(part, measure) else None
        if measure is Measure.OTHER:
            part = _with_given_larger_areas(part, keys, own, levels)
        table = arrange(part, keys, [key for key in keys if key in summable], members)
        yield Indicator(step, labels, measure, part, table, own, levels.area_level)


def rows_of(table: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    """Return the rows of a table that have these labels."""
    for key, label in labels.items():
        table = table[table[key] == label]
    return table


def _parts(cells: pd.DataFrame, keys: tuple[str, ...]) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    for label, part in cells.groupby("indicator", sort=False) if "indicator" in keys else [(None, cells)]:
        labels = {} if label is None else {"indicator": str(label)}
        measure = Measure(part["measure"].iloc[0])
        is_whole = measure.additive or measure is Measure.SHARE
        # Beside other indicators, a numeric target has one category and no total over categories.
        if "category" in keys and (not is_whole or (labels and part["category"].nunique() == 1)):
            for category, rows in part.groupby("category", sort=False):
                yield labels | {"category": str(category)}, rows.reset_index(drop=True)
        else:
            yield labels, part.reset_index(drop=True)


def _has_weights(cells: pd.DataFrame, measure: Measure) -> bool:
    return measure is not Measure.OTHER and "population" in cells and bool(cells["population"].notna().all())


def _with_given_larger_areas(
    cells: pd.DataFrame, keys: list[str], totals: tuple[pd.DataFrame, ...], levels: Levels
) -> pd.DataFrame:
    """A median or a ratio of a larger area is the estimator's own, if it rests on all of that area."""
    members, given = levels.members.assign(**{ALL: TOTAL}), []
    missing = members.drop(cells["area"].unique())
    for level in members.columns:
        behind = _respondents(cells.assign(area=cells["area"].map(members[level])), keys)
        for table in totals:
            rows = table[(table["level"] == level) & ~table["area"].isin(missing[level])]
            rows = rows.drop(columns=behind.columns.drop(keys), errors="ignore").merge(behind, on=keys)
            given.append(rows.assign(cv=divide(rows["rmse"], rows["estimate"].abs(), np.nan)))
    return pd.concat([cells, *given], ignore_index=True)


def _respondents(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return each larger area's respondents, and its largest contribution if they are all in one area."""
    grouped = cells.groupby(keys, sort=False)
    behind = pd.DataFrame(index=grouped.size().index)
    if "respondents" in cells:
        behind["respondents"] = grouped["respondents"].sum(min_count=1)
    if "largest_contribution" in cells:
        behind["largest_contribution"] = (
            grouped["largest_contribution"].max().where(grouped["estimate"].count() == 1)
        )
    return behind.reset_index()
