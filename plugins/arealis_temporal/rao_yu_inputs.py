"""What `rao-yu` takes, checked and laid out as (areas, periods) arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import Field

from arealis import (
    Column,
    InputError,
    Labels,
    Names,
    Problems,
    Tables,
    TableSchema,
    counted,
    design_matrix,
    listing,
)
from arealis.numerics import BlockData, BoolArray, FloatArray, IntArray, divide
from arealis_temporal.benchmarking import NationalFigures
from arealis_temporal.model import FixedPart, fixed_part
from arealis_temporal.options import AREA, BENCHMARK_VARIANCE, PERIOD, PanelOptions
from arealis_temporal.result_table import change_pairs
from arealis_temporal.timeline import Timeline, times_of

INPUTS = {
    "direct": TableSchema(
        description="A row for each area and period to estimate, with the covariates as further columns.",
        columns=(
            AREA,
            PERIOD,
            Column.number(
                "estimate", "The direct estimate; empty where there is no sample.", allow_empty=True
            ),
            Column.number("variance", "Its sampling variance, taken as known.", allow_empty=True, at_least=0),
            Column.count("population", "The area's size, for benchmarks and larger areas.", required=False),
        ),
        keys=("area", "period"),
        further_columns=True,
    ),
    "benchmark": TableSchema(
        description="National means that the areas' estimates, weighted by `population`, must meet.",
        columns=(PERIOD, Column.number("estimate", "The national mean."), BENCHMARK_VARIANCE),
        keys=("period",),
        required=False,
    ),
}


class RaoYuOptions(PanelOptions):
    """The options of `rao-yu`."""

    covariates: Names = Field([], description="The columns of `direct` that predict the estimate.")
    period_effects: bool = Field(
        False,
        description="Give each period its own intercept, for national movement that no covariate carries.",
    )


@dataclass(frozen=True)
class DirectPanel:
    """The direct estimates as (areas, periods) arrays. `cells` is each row's place in a flattened one."""

    areas: Labels
    timeline: Timeline
    cells: IntArray
    fixed: FixedPart
    data: BlockData
    sizes: FloatArray | None
    benchmark: NationalFigures | None

    def changes_given(self, change_from: str) -> BoolArray:
        """Mark the rows of the table of changes whose two ends are both rows of the input."""
        given = np.zeros(self.data.values.shape, dtype=bool)
        given.ravel()[self.cells] = True
        before, after = change_pairs(self.timeline, change_from)
        return np.ravel(given[:, before] & given[:, after])


def direct_panel(tables: Tables, options: RaoYuOptions) -> DirectPanel:
    direct = tables["direct"]
    sampled = direct["estimate"].notna().to_numpy()
    with Problems() as problems:
        _check_direct(tables, problems)
        with problems.caught():
            matrix, names = design_matrix(direct, options.covariates, input="direct", fitted=sampled)
        times = times_of(tables)
        if "benchmark" in tables:
            Labels(direct["period"], source="direct estimates").codes(
                tables["benchmark"]["period"], input="benchmark"
            )
    areas = Labels(direct["area"], source="direct estimates")
    timeline = Timeline.of(times, times.index.isin(direct["period"][sampled].unique()))
    cells = areas.find(direct["area"]) * len(times) + timeline.positions(direct["period"])

    def spread(values: pd.Series | FloatArray) -> FloatArray:
        grid = np.zeros((len(areas), len(times)))
        grid.ravel()[cells] = np.nan_to_num(values)
        return grid

    terms = {f"beta[{name}]": spread(column) for name, column in zip(names, matrix.T, strict=True)}
    by_period = {"alpha": terms.pop("beta[intercept]")} if options.period_effects else {}
    fixed = fixed_part(by_period, terms, timeline)
    weights = divide(1, spread(direct["variance"] * sampled))
    sizes = spread(direct["population"]) if "population" in direct else None
    with Problems() as problems:
        if obstacle := fixed.obstacle(weights > 0):
            problems.add(f"The model cannot be fitted: {obstacle}.", "Use fewer covariates.", input="direct")
        if timeline.surveyed.sum() == 1 < len(times):
            problems.add(
                f"Only {timeline.surveyed_labels[0]} has estimates, so nothing shows how areas change.",
                "Give estimates for two periods or more, or leave the other periods out.",
                input="direct",
            )
        change_pairs(timeline, options.change_from)
    benchmark = (
        NationalFigures.of(tables["benchmark"], timeline, sizes)
        if "benchmark" in tables and sizes is not None
        else None
    )
    data = BlockData(spread(direct["estimate"]), weights, fixed.design)
    return DirectPanel(areas, timeline, cells, fixed, data, sizes, benchmark)


def _check_direct(tables: Tables, problems: Problems) -> None:
    direct = tables["direct"]
    sampled = direct["estimate"].notna()
    if (certain := sampled & ~(direct["variance"] > 0)).any():
        problems.add(
            f"The variance is 0 or empty beside an estimate in rows {listing(direct.index[certain])}.",
            "No sample is certain. Give a pooled or modelled variance, or leave the estimate empty.",
            input="direct",
        )
    if "benchmark" in tables and "population" not in direct:
        problems.add(
            'A benchmark needs a column "population" to weight the areas.', "Add it.", input="direct"
        )
    if (areas := direct["area"][sampled].nunique()) < 2:
        raise InputError(
            f"There are estimates for {counted(areas, 'area')}, and the model needs at least 2.",
            "Estimate more areas in the one step.",
            input="direct",
        )
