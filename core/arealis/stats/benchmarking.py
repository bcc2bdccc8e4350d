"""Area estimates moved to agree with figures for the whole or for larger areas, and their MSE."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from arealis.contracts.estimator import Context
from arealis.contracts.labels import Labels
from arealis.numerics import FloatArray, IntArray, benchmark_means, benchmark_proportions, divide, row_sums
from arealis_schemas.errors import InputError
from arealis_schemas.result import Margin
from arealis_schemas.tables import Column, TableSchema
from arealis_schemas.validation import rows_of
from arealis_schemas.wording import listing

Rule = Literal["linear", "ratio", "logit"]

BENCHMARK = TableSchema(
    description="Figures that the estimates must add up to: one row for the whole, or a row per larger area "
    "under the name of a column of the geography.",
    columns=(
        Column.label("indicator", "The target, where there are several.", required=False),
        Column.number("estimate", "The population-weighted mean, or the sum if totals are estimated."),
        Column.number(
            "variance",
            "Give it, 0 if exact, for a figure from another source. Leave it out for this survey's own "
            "figure.",
            required=False,
            at_least=0,
        ),
    ),
    required=False,
    further_columns="labels",
)

# Under the model, a gap of this many standard errors comes about once in 15,000 times.
_SURPRISING = 4.0


@dataclass(frozen=True)
class Benchmark:
    """Each row of `table` fixes one group's weighted mean of one column, and is `size` times that mean."""

    table: pd.DataFrame
    level: str | None
    group: IntArray
    weights: FloatArray
    column: IntArray
    group_of_row: IntArray
    size: FloatArray

    def _by_group(self, values: FloatArray) -> FloatArray:
        return row_sums(values, self.group, int(self.group.max()) + 1)

    def figures(self, values: FloatArray) -> FloatArray:
        """Return what the table would hold if the areas had these (columns, areas) values."""
        return self._by_group(values * self.weights)[self.column, self.group_of_row] * self.size

    def _spread(self, of_rows: FloatArray, columns: int, absent: float) -> FloatArray:
        spread = np.full((columns, self.group.max() + 1), float(absent))
        spread[self.column, self.group_of_row] = of_rows
        return spread

    @property
    def given(self) -> FloatArray:
        return self.table["estimate"].to_numpy(dtype=float)

    def move(
        self, estimate: FloatArray, mse: FloatArray, rules: list[Rule], figures: FloatArray
    ) -> FloatArray:
        """Return (columns, areas) estimates that meet the figures."""
        wanted = self._spread(figures / self.size, len(estimate), np.nan)
        moved = np.empty_like(estimate)
        for k, rule in enumerate(rules):
            if rule == "logit":
                moved[k] = benchmark_proportions(estimate[k], self.weights, self.group, wanted[k])
            elif rule == "ratio":
                ratio = divide(wanted[k], self._by_group(estimate[k : k + 1] * self.weights)[0], 1.0)
                moved[k] = estimate[k] * np.nan_to_num(ratio, nan=1)[self.group]
            else:
                moved[k] = benchmark_means(estimate[k], mse[k], self.weights, self.group, wanted[k])
        return moved

    def apply(
        self,
        estimate: FloatArray,
        mse: FloatArray,
        loadings: FloatArray,
        rules: list[Rule],
        warnings: list[str],
    ) -> tuple[FloatArray, FloatArray]:
        """Return the benchmarked estimates and their MSE.

        `loadings` (columns, areas, terms) carry the part of the errors that areas share, through β.
        """
        moved = self.move(estimate, mse, rules, self.given)
        missed = ~np.isclose(self.figures(moved), self.given, rtol=1e-8, atol=1e-10)
        missed |= (np.array(rules)[self.column] == "ratio") & (self.given <= 0)
        if missed.any():
            raise InputError(
                f"The estimates cannot be moved to meet {rows_of(self.table['estimate'][missed])}.",
                "Check that the figures are on the scale of the estimates.",
                input="benchmark",
            )
        own = np.maximum(mse - (loadings**2).sum(axis=2), 0)
        shared = np.stack(
            [self._by_group(term * self.weights) for term in loadings.transpose(2, 0, 1)], axis=2
        )
        noise = (
            self.table["variance"].to_numpy() / self.size**2 if "variance" in self.table else 0 * self.size
        )
        of_group = self._by_group(own * self.weights**2) + self._spread(noise, len(estimate), 0)
        gap_variance = (of_group + (shared**2).sum(axis=2))[self.column, self.group_of_row] * self.size**2
        self._warn_of_gaps(self.figures(estimate), gap_variance, warnings)
        if "variance" not in self.table:
            return moved, mse + (moved - estimate) ** 2
        gives = {"linear": mse * self.weights, "ratio": estimate, "logit": moved * (1 - moved)}
        give = np.stack([gives[rule][k] for k, rule in enumerate(rules)])
        fixed = self._spread(np.ones(len(self.table)), len(estimate), 0)
        part = give * divide(fixed, self._by_group(give * self.weights))[:, self.group]
        common = ((loadings - part[:, :, None] * shared[:, self.group]) ** 2).sum(axis=2)
        return moved, np.maximum(
            own * (1 - 2 * part * self.weights) + part**2 * of_group[:, self.group] + common, 0
        )

    def _warn_of_gaps(self, modelled: FloatArray, variance: FloatArray, warnings: list[str]) -> None:
        if (far := np.flatnonzero((self.given - modelled) ** 2 > _SURPRISING**2 * variance)).size:
            shown = (
                f"{self.given[at]:.6g} (row {self.table.index[at]}) against {modelled[at]:.6g}"
                for at in far.tolist()
            )
            warnings.append(
                f"The benchmark lies more than {_SURPRISING:g} standard errors from the model's figure: "
                f"{listing(shown, len(far))}. Check that both measure the same thing."
            )

    def redraw(
        self, truth: FloatArray, estimate: FloatArray, gap: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """Draw a replicate's figures: the truth with noise, or if they are the survey's, the same gap."""
        if "variance" not in self.table:
            return self.figures(estimate) + gap
        return self.figures(truth) + np.sqrt(self.table["variance"].to_numpy()) * rng.standard_normal(
            len(gap)
        )

    def margin(self, *, totals: bool) -> Margin:
        by = [name for name in (self.level, "indicator") if name in self.table]
        return Margin("benchmark", self.table[by].assign(total=self.given), None if totals else "population")


def read_benchmark(
    table: pd.DataFrame,
    areas: pd.Index,
    weights: FloatArray,
    indicators: list[str],
    context: Context,
    *,
    totals: bool,
) -> Benchmark:
    """Match the benchmark's rows to the targets and the areas, which count by their `weights`."""
    column = np.zeros(len(table), dtype=np.int64)
    if len(indicators) == 1:
        table = table.drop(columns="indicator", errors="ignore")
    elif "indicator" in table:
        column = Labels(pd.Series(indicators, name="indicator"), source="targets").codes(
            table["indicator"], input="benchmark"
        )
    else:
        raise InputError(
            'There is no column "indicator".', "Name each row's target in it.", input="benchmark"
        )
    geography = context.larger_areas(areas)
    level = _level(table, geography)
    group, group_of_row = np.zeros(len(areas), dtype=np.int64), np.zeros(len(table), dtype=np.int64)
    if level is not None:
        larger = geography[level]
        if larger.isna().any():
            raise InputError(
                f'The geography gives no "{level}" for {listing(areas[larger.isna()])}.', "Add them to it."
            )
        labels = Labels(larger, source="geography of these areas")
        group, group_of_row = labels.find(larger), labels.codes(table[level], input="benchmark")
    if (again := pd.MultiIndex.from_arrays([column, group_of_row]).duplicated(keep=False)).any():
        raise InputError(
            f"Several figures are for the same areas: {rows_of(table['estimate'][again])}.",
            "Keep one. For larger areas, name the column as in the `areas` file of [geography].",
            input="benchmark",
        )
    size = np.bincount(group, weights).astype(float)
    of_rows = size[group_of_row] if totals else np.ones(len(table))
    return Benchmark(table, level, group, divide(weights, size[group]), column, group_of_row, of_rows)


def _level(table: pd.DataFrame, geography: pd.DataFrame) -> str | None:
    """Return the column that names larger areas. One that the geography lacks is never ignored."""
    further = [name for name in table.columns if name not in ("indicator", "estimate", "variance")]
    levels = [name for name in further if name in geography]
    if len(levels) > 1 or (further and not levels):
        raise InputError(
            "The table may have one column of larger areas, named as in the geography, but has "
            f"{listing(further)}.",
            "Remove the others. For larger areas, give the round a [geography] whose `areas` file has that "
            "column.",
            input="benchmark",
        )
    return levels[0] if levels else None
