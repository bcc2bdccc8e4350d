"""Several indicators in one step: each takes its own rows and is fitted apart."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from arealis import (
    InputError,
    JointErrors,
    Labels,
    Problems,
    Result,
    Tables,
    listing,
    parameter_name,
    suggestion,
)


def split(tables: Tables, target: list[str]) -> dict[str, Tables]:
    """Return each indicator's tables. One that nothing names is called ""."""
    census = tables["census"]
    named = Labels(census["indicator"], source="census") if "indicator" in census else None
    names = list(target or (named.index if named else [""]))
    with Problems() as problems:
        for input, table in tables.items():
            with problems.caught():
                if input != "covariates":
                    _check(input, table, names, None if target else named)
    return {name: {input: _rows(input, table, name) for input, table in tables.items()} for name in names}


def _check(input: str, table: pd.DataFrame, names: list[str], known: Labels | None) -> None:
    if "indicator" not in table:
        serves_all = input in ("population", "correlations") or (input == "survey" and "weight" in table)
        if len(names) > 1 and not serves_all:
            raise InputError(
                f'There is no column "indicator" to tell apart {listing(names)}.',
                "Add one, or choose one indicator with `target`.",
                input=input,
            )
        return
    present = list(table["indicator"].dropna().unique())
    if names == [""]:
        if len(present) > 1:
            raise InputError(
                f'It has several indicators, {listing(present)}, but the census has no column "indicator".',
                "Add that column to the census, or choose one indicator with `target`.",
                input=input,
            )
        return
    if known:
        known.codes(table["indicator"].dropna(), input=input)
    absent = [name for name in names if name not in present]
    # Some indicators may have national figures and others none.
    if absent and (input != "benchmark" or absent == names):
        raise InputError(
            f"It has no rows for indicator {listing(absent)}.", suggestion(absent[0], present), input=input
        )


def _rows(input: str, table: pd.DataFrame, name: str) -> pd.DataFrame:
    return (
        table[table["indicator"] == name]
        if name and input != "covariates" and "indicator" in table
        else table
    )


def labelled(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Stack the indicators' tables, with a column `indicator` if there are several."""
    if len(frames) == 1:
        return next(iter(frames.values()))
    stacked = pd.concat(frames, names=["indicator", None]).reset_index("indicator")
    return stacked.reset_index(drop=True)


def combined(results: Mapping[str, Result]) -> Result:
    """Make one result of the indicators' results."""
    first = next(iter(results.values()))
    if len(results) == 1:
        return first
    parameters = [
        result.parameters.assign(parameter=[parameter_name(p, name) for p in result.parameters["parameter"]])
        for name, result in results.items()
    ]
    margins = tuple(
        replace(margin, name=f"{margin.name} of {name}", totals=margin.totals.assign(indicator=name))
        for name, result in results.items()
        for margin in result.margins
    )
    errors = [result.joint_errors for result in results.values() if result.joint_errors is not None]
    return replace(
        first,
        estimates=labelled({name: result.estimates for name, result in results.items()}),
        keys=("area", "period", "indicator"),
        parameters=pd.concat(parameters),
        tables={
            key: labelled({n: result.tables[key] for n, result in results.items()}) for key in first.tables
        },
        margins=margins,
        joint_errors=JointErrors.stacked(errors) if errors else None,
        warnings=_warnings(results),
        converged=all(result.converged for result in results.values()),
    )


def _warnings(results: Mapping[str, Result]) -> tuple[str, ...]:
    return tuple(
        text if all(text in other.warnings for other in results.values()) else f'Indicator "{name}": {text}'
        for name, result in results.items()
        for text in result.warnings
    )
