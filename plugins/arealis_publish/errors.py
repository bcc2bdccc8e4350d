"""The errors of a table's figures: the cells' own, and those of totals where the run has honest ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from arealis import Result, Run
from arealis.numerics import FloatArray, divide, normal_interval
from arealis_publish.layout import Layout, is_additive
from arealis_publish.marks import TOTAL

_COLUMNS = ("lower", "upper", "cv", "share_lower", "share_upper")


def with_errors_of_given_totals(run: Run, step: str) -> Result:
    """Return a step's result. Area totals that it met, if they came with variances, become its `areas`."""
    result, inputs = run[step], run.record.steps[step].inputs
    for margin in result.margins if "areas" not in result.tables else ():
        if margin.name in inputs and margin.weight is None and set(margin.totals) == {"area", "total"}:
            given = run.table(inputs[margin.name].table)
            if "variance" in given and given["area"].is_unique:
                totals = margin.totals.merge(given.loc[given["variance"] > 0, ["area", "variance"]])
                estimate, rmse = totals["total"].to_numpy(), np.sqrt(totals["variance"].to_numpy())
                lower, upper = normal_interval(estimate, rmse, run.level)
                lower = np.maximum(lower, 0) if result.measure == "count" else lower
                areas = totals[["area"]].assign(estimate=estimate, rmse=rmse, lower=lower, upper=upper)
                return replace(result, tables={**result.tables, "areas": areas})
    return result


def errors_of(result: Result, layout: Layout, exact: FloatArray) -> dict[str, FloatArray]:
    """Return each error column in the table's shape, with NaN where there is none. None is ever summed."""
    errors = {name: layout.spread(result.estimates[name]) for name in _COLUMNS if name in result.estimates}
    keys = ["level", *result.keys]
    needed = {*keys, "estimate", "rmse", "lower", "upper"}
    if not (tables := [table for table in _tables_of_totals(result, layout) if needed <= set(table.columns)]):
        return errors
    is_total = np.ones(layout.network.shape, dtype=bool)
    is_total[: layout.network.areas, :-1] = False
    known = pd.concat(tables).drop_duplicates(keys).reindex(columns=[*keys, "estimate", "rmse", *_COLUMNS])
    known["cv"] = divide(known["rmse"], known["estimate"].abs(), np.nan)
    matched = layout.labels(is_total).merge(known, on=keys, how="left")
    # An interval for another figure, such as one weighted otherwise, is no interval for ours.
    same = np.isclose(matched["estimate"].to_numpy(dtype=float), exact[is_total], rtol=1e-6)
    for name, table in errors.items():
        table[is_total] = np.where(same, matched[name].to_numpy(dtype=float), np.nan)
    return errors


def _tables_of_totals(result: Result, layout: Layout) -> Iterator[pd.DataFrame]:
    """`larger_areas`, and totals over categories in a table named after its level, such as `areas`."""
    if "larger_areas" in result.tables:
        yield result.tables["larger_areas"]
    totals = dict.fromkeys(layout.columns.columns, TOTAL)
    for level in layout.rows["level"].unique() if totals and is_additive(result) else ():
        table = result.tables.get(f"{level}s")
        if table is not None and level in table and not totals.keys() & set(table.columns):
            if {"count", "variance"} <= set(table.columns):
                table = table.assign(estimate=table["count"], rmse=np.sqrt(table["variance"]))
            yield table.assign(area=table[level], level=level, **totals)
