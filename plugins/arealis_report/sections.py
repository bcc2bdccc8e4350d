"""Divide a run into the report's sections: one for each step, or for each of its indicators."""

from dataclasses import replace

import pandas as pd

from arealis import Measure, Run
from arealis_report.steps import Step, rows_of


def steps_of(run: Run) -> list[Step]:
    """Return a section for each step, or for each of its indicators."""
    steps = []
    for number, (name, record) in enumerate(run.record.steps.items(), 1):
        result = replace(run[name], joint_errors=None)
        change = run.table(record.change.table) if record.change else None
        if "indicator" not in result.keys:
            steps.append(Step(run, name, f"step-{number}", result, change))
            continue
        cells = result.estimates.assign(measure=result.measures).groupby("indicator", sort=True)
        for place, (label, own) in enumerate(cells, 1):
            # A numeric target beside categorical ones has a single category, which says nothing.
            keys = [k for k in result.keys if k != "indicator" and (k != "category" or own[k].nunique() > 1)]
            part = replace(
                result,
                estimates=own[_kept_columns(own)].reset_index(drop=True),
                keys=tuple(keys),
                measure=Measure(own["measure"].iloc[0]).word,
                parameters=_own_parameters(result.parameters, str(label), [str(k) for k in cells.groups]),
                tables={n: rows_of(table, str(label)) for n, table in result.tables.items()},
            )
            own_change = None if change is None else rows_of(change, str(label))
            steps.append(Step(run, name, f"step-{number}-{place}", part, own_change, str(label), len(cells)))
    return steps


def _kept_columns(cells: pd.DataFrame) -> list[str]:
    """Return the columns of one indicator, without those that only others fill."""
    always = ("estimate", "rmse", "lower", "upper", "cv")
    has_shares = "share" in cells and cells["share"].notna().any()
    return [
        str(name)
        for name, values in cells.items()
        if name in always or values.notna().any() or (has_shares and str(name).startswith("share"))
    ]


def _own_parameters(parameters: pd.DataFrame, indicator: str, everyone: list[str]) -> pd.DataFrame:
    """Return the parameters that are indexed by this indicator, or by none."""
    labels = parameters["parameter"].str.extract(r"\[(.*)\]$")[0].fillna("") + ", "
    anyones = labels.str.startswith(tuple(f"{name}, " for name in everyone))
    return parameters[labels.str.startswith(f"{indicator}, ") | ~anyones]
