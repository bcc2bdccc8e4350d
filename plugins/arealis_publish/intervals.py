"""The errors of a table's figures: the cells' own, and those of totals where the run has honest ones."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from arealis import Result, Run
from arealis.numerics import FloatArray, divide, normal_interval
from arealis_publish.marks import SUMMED_KEYS, TOTAL
from arealis_publish.totals_table import TotalsTable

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


def tables_of_totals(result: Result) -> Iterator[pd.DataFrame]:
    """Yield the run's figures for totals, with `level` and the keys. Earlier tables take precedence."""
    needed = {"level", *result.keys, "estimate", "rmse", "lower", "upper"}
    tables = [result.tables[name] for name in ("larger_areas", "sums") if name in result.tables]
    # An estimator without joint errors can give totals over categories in a table named after their level.
    totals = {key: TOTAL for key in result.keys if key in SUMMED_KEYS}
    for name, table in result.tables.items() if totals else ():
        if (level := name.removesuffix("s")) in table and not totals.keys() & set(table.columns):
            if {"count", "variance"} <= set(table.columns):
                table = table.assign(estimate=table["count"], rmse=np.sqrt(table["variance"]))
            tables.append(table.assign(area=table[level], level=level, **totals))
    return (table for table in tables if needed <= set(table.columns))


def errors_of(
    cells: pd.DataFrame, totals: Iterable[pd.DataFrame], table: TotalsTable, exact: FloatArray
) -> dict[str, FloatArray]:
    """Return each error column in the table's shape, with NaN where there is none. None is ever summed."""
    errors = {name: table.spread(cells[name]) for name in _COLUMNS if name in cells}
    for given in totals:
        found, (row, column) = table.find(given)
        given = given[found].reindex(columns=["estimate", "rmse", *_COLUMNS]).astype(float)
        given["cv"] = divide(given["rmse"], given["estimate"].abs(), np.nan)
        # An interval for another figure, such as one weighted otherwise, is no interval for ours.
        same = np.isclose(given["estimate"].to_numpy(), exact[row, column], rtol=1e-6)
        taken = same & np.isnan(errors["lower"][row, column])
        for name, values in errors.items():
            values[row[taken], column[taken]] = given[name].to_numpy()[taken]
    return errors
