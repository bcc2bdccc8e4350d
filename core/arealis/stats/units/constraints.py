"""The constraint tables as arrays, reconciled with each other and matched to the sample."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from arealis.contracts.labels import Labels
from arealis.numerics import FloatArray, IntArray, divide
from arealis.stats.units.areas import Areas
from arealis_schemas.cells import as_labels
from arealis_schemas.errors import InputError, Problems
from arealis_schemas.wording import counted, listing, suggestion

# Disclosure control moves each cell of a census table by up to about this many units.
_PERTURBATION = 3


@dataclass(frozen=True)
class Constraints:
    """For each variable, its categories and their shares of each inhabited area, as (categories, areas)."""

    areas: Areas
    categories: dict[str, Labels]
    shares: dict[str, FloatArray]

    def for_populations(
        self, means: pd.DataFrame | None, tolerance: float, warnings: list[str]
    ) -> "Constraints":
        """Compare the constraints' totals with the column `total` of `means`, which percentages need."""
        areas, sizes = self.areas, self.areas.sizes
        assert sizes is not None
        inhabited = sizes[areas.inhabited]
        # Rounded percentages miss 100 by a little.
        are_shares = len(inhabited) > 1 and any(
            np.allclose(inhabited, whole, rtol=0.02) for whole in (1, 100)
        )
        if means is None or "total" not in means:
            if are_shares:
                warnings.append(
                    f"The constraints of every area add up to about {inhabited.mean():.0f}, which is taken "
                    "as its population. If they are percentages, give the populations as `total` in `means`."
                )
            return self
        given = means.set_index("area")["total"].reindex(areas.labels.index).to_numpy()
        apart = (np.abs(given - sizes) > np.maximum(tolerance * sizes, _PERTURBATION))[areas.inhabited]
        if not apart.any():
            return self
        if not are_shares:
            warnings.append(
                f"The constraints' totals differ from `total` in `means` in {areas.listing(apart)}. The "
                "constraints' totals are used. Check that both count the same units."
            )
            return self
        if (lacking := ~(given > 0)[areas.inhabited]).any():
            raise InputError(
                f"The constraints are shares, but there is no population for {areas.listing(lacking)}.",
                "Give each area of the constraints a `total` above 0.",
                input="means",
            )
        warnings.append("The constraints are read as shares of the populations in `means`.")
        return replace(self, areas=Areas(areas.labels, np.where(areas.inhabited, given, 0.0)))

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
    perturbed = margin_tolerance > 0 and (table["count"] % 1 == 0).all()
    slack = _PERTURBATION * np.sqrt(max(map(len, categories.values()))) * perturbed
    areas = Areas(labels, _reconciled(labels, totals, margin_tolerance, slack, warnings))
    if not areas.inhabited.any():
        raise InputError("Every count is 0.", "Check the column that holds the counts.", input="constraints")
    shares = {}
    for name, count in counts.items():
        total, overall = totals[name][areas.inhabited], divide(count.sum(axis=1, keepdims=True), count.sum())
        if not overall.any():
            raise InputError(f'Every count of "{name}" is 0.', "Leave the variable out.", input="constraints")
        shares[name] = np.where(total > 0, divide(count[:, areas.inhabited], total), overall)
        if not total.all():
            warnings.append(
                f'Constraint "{name}" counts nobody in {areas.listing(total == 0)}, although another '
                "counts a few. The shares of all areas together stand in."
            )
    return Constraints(areas, categories, shares)


def _reconciled(
    labels: Labels, totals: dict[str, FloatArray], tolerance: float, slack: float, warnings: list[str]
) -> FloatArray:
    """Return each area's population: the median of its variables' totals, which one odd table cannot move.

    Totals may differ by the part `tolerance`, or by `slack` units.
    """
    stacked = np.stack(list(totals.values()))
    population: FloatArray = np.nanmedian(
        np.where((stacked == 0) & stacked.any(axis=0), np.nan, stacked), axis=0
    )
    gap = np.abs(stacked - population).max(axis=0)
    differs = gap > 1e-9 * population
    if (far := np.flatnonzero(differs & (gap > np.maximum(tolerance * population, slack)))).size:
        shown = (
            f"{labels.index[at]} ({', '.join(f'{name} {total[at]:,.10g}' for name, total in totals.items())})"
            for at in far.tolist()
        )
        raise InputError(
            f"The variables' totals disagree by more than {tolerance * 100:g}% in "
            f"{counted(len(far), 'area')}: {listing(shown, len(far))}.",
            "Each variable must cover the same population once. Look for absent rows and for subtotals"
            + (", or raise `margin_tolerance`." if (gap[far] < population[far]).all() else "."),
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
