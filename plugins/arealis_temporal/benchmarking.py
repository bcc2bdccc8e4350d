"""The national figures of a panel's periods, matched to its cells."""

import numpy as np
import pandas as pd

from arealis import Context, InputError, Measure, listing, rows_of
from arealis.numerics import FloatArray
from arealis.stats import BenchmarkFigures


def national_figures(
    table: pd.DataFrame, cells: pd.DataFrame, sizes: FloatArray | None, measure: Measure, warnings: list[str]
) -> BenchmarkFigures:
    """Match the input `benchmark` to the `cells` (area, period). Rows for other periods are left out.

    Proportions move by one shift of their logits, totals by one factor, and means by one amount.
    """
    periods = cells["period"].unique()
    used = table[table["period"].isin(periods)].filter(["period", "estimate", "variance"])
    if used.empty:
        raise InputError(
            f"None of its periods is estimated: {rows_of(table['period'])}.",
            f"Give figures for some of {listing(periods)}.",
            input="benchmark",
        )
    if measure.scale == "logit" and (outside := ~used["estimate"].between(0, 1, "neither")).any():
        raise InputError(
            f"The estimate is not between 0 and 1 in rows {listing(used.index[outside])}.",
            "Give proportions, not percentages or counts.",
            input="benchmark",
        )
    if len(lacking := periods[~np.isin(periods, used["period"])]):
        warnings.append(
            f"Not benchmarked, for want of a national figure: {listing(lacking)}. A change from or to such a "
            "period includes the other period's adjustment."
        )
    used = used.take(np.argsort(pd.Index(periods).get_indexer(pd.Index(used["period"]))))
    rule = "ratio" if measure.additive else "logit" if measure.scale == "logit" else "shift"
    return BenchmarkFigures.read(
        used, cells, None if measure.additive else sizes, Context(), rule=rule, no_variance="exact"
    )
