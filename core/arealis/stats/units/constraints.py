"""The constraint tables as arrays, reconciled with each other and matched to the sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis.contracts.labels import Labels
from arealis.numerics import FloatArray, IntArray
from arealis.stats.units.areas import Areas
from arealis_schemas.cells import as_labels
from arealis_schemas.errors import InputError, Problems
from arealis_schemas.wording import counted, listing, suggestion


@dataclass(frozen=True)
class Constraints:
    """For each variable, its categories and their shares of each inhabited area, as (categories, areas)."""

    areas: Areas
    categories: dict[str, Labels]
    shares: dict[str, FloatArray]

    def codes(self, sample: pd.DataFrame, variables: list[str]) -> IntArray:
        """Return each unit's category of each variable, as (units, variables)."""
        codes = np.zeros((len(sample), len(variables)), dtype=np.int64)
        with Problems() as problems:
            for at, variable in enumerate(variables):
                with problems.caught():
                    codes[:, at] = self.categories[variable].codes(_values(sample, variable), input="sample")
                    self._require_respondents(variable, codes[:, at])
        return codes

    def _require_respondents(self, variable: str, codes: IntArray) -> None:
        categories = self.categories[variable]
        unseen = (np.bincount(codes, minlength=len(categories)) == 0) & self.shares[variable].any(axis=1)
        if unseen.any():
            raise InputError(
                f'No sampled unit has "{variable}" {categories.listing(unseen)}, so no weights can meet '
                f"the counts of {self.areas.listing(self.shares[variable][unseen].any(axis=0))}.",
                "Merge it with a neighbouring category, using `recode`.",
                input="constraints",
            )


def read_constraints(table: pd.DataFrame, margin_tolerance: float, warnings: list[str]) -> Constraints:
    """Lay the long table out by variable."""
    labels = Labels(table["area"], source="constraints")
    categories, counts = {}, {}
    for name, rows in table.groupby("variable", sort=True):
        variable = str(name)
        categories[variable] = Labels(rows["category"], source=f'constraint "{variable}"')
        counts[variable] = np.zeros((len(categories[variable]), len(labels)))
        cells = categories[variable].find(rows["category"]), labels.find(rows["area"])
        np.add.at(counts[variable], cells, rows["count"].to_numpy())
    totals = {variable: count.sum(axis=0) for variable, count in counts.items()}
    areas = Areas(labels, _reconciled(labels, totals, margin_tolerance, warnings))
    if not areas.inhabited.any():
        raise InputError("Every count is 0.", "Check the column that holds the counts.", input="constraints")
    shares = {
        name: count[:, areas.inhabited] / totals[name][areas.inhabited] for name, count in counts.items()
    }
    return Constraints(areas, categories, shares)


def _reconciled(
    labels: Labels, totals: dict[str, FloatArray], tolerance: float, warnings: list[str]
) -> FloatArray:
    """Return each area's population: the median of its variables' totals, which one odd table cannot move."""
    stacked = np.stack(list(totals.values()))
    population: FloatArray = np.median(stacked, axis=0)
    gap = np.abs(stacked - population).max(axis=0)
    differs = gap > 1e-9 * population
    if (far := np.flatnonzero(differs & (gap > tolerance * population))).size:
        shown = (
            f"{labels.index[at]} ({', '.join(f'{name} {total[at]:,.10g}' for name, total in totals.items())})"
            for at in far.tolist()
        )
        raise InputError(
            f"The variables' totals disagree by more than {tolerance * 100:g}% in "
            f"{counted(len(far), 'area')}: {listing(shown, len(far))}.",
            "Each variable must cover the same population once. Look for absent rows and for subtotals, "
            "or raise `margin_tolerance`.",
            input="constraints",
        )
    if differs.any():
        warnings.append(
            f"The constraint variables' totals disagree in {counted(int(differs.sum()), 'area')} "
            f"({labels.listing(differs)}), by at most "
            f"{(gap[differs] / population[differs]).max() * 100:.2g}%. Each variable was scaled to the "
            "median of the area's totals."
        )
    return population


def _values(sample: pd.DataFrame, variable: str) -> pd.Series:
    """Return the sample's categories of a variable, which may cross several columns."""
    names = [variable] if variable in sample else variable.split(":")
    for name in names:
        if name not in sample:
            raise InputError(
                f'There is no column for the constraint variable "{name}".',
                suggestion(name, sample.columns),
                input="sample",
            )
        if (empty := sample[name].isna()).any():
            rows = sample.index[empty].sort_values()
            raise InputError(
                f'Constraint variable "{name}" is empty in {counted(len(rows), "row")}: '
                f"{listing(rows, len(rows))}.",
                "Fill those cells in, or leave their rows out.",
                input="sample",
            )
    values, *others = (
        sample[name] if sample[name].dtype == "str" else as_labels(sample[name]) for name in names
    )
    for other in others:
        values = values + ":" + other
    return values.rename("category")
