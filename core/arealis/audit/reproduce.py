"""Fit a recorded run again from the store alone, and compare."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from arealis.contracts.estimator import Context
from arealis.contracts.mse import Execution
from arealis.contracts.run import Run
from arealis.engine.method import Method
from arealis.engine.runner import fit_reproducibly
from arealis.store.workspace import Workspace
from arealis.support.terminal import progress
from arealis_schemas.errors import InputError, VerificationError, located
from arealis_schemas.result import Result
from arealis_schemas.round import Procedure

# Below this size a figure is compared absolutely: rounding noise around 0 has no relative size.
_SMALLEST_SCALE = 1e-6


@dataclass(frozen=True)
class Agreement:
    """How one recorded table compares with its reproduction."""

    step: str
    table: str
    verdict: Literal["identical", "within tolerance", "differs"]
    detail: str = ""


def reproduce(run: Run, execution: Execution, tolerance: float) -> list[Agreement]:
    """Refit each step from its stored inputs, options and seed. Nothing is recorded."""
    if run.record.kind != "run" or not run.record.steps:
        hint = "Repeat a study with `arealis evaluate`." if run.record.kind == "study" else ""
        raise InputError(f"{run.record.kind.capitalize()} {run.id} has no finished steps to reproduce.", hint)
    agreements: list[Agreement] = []
    with progress("Steps", len(run.record.steps)) as advance:
        for step in run.record.steps:
            agreements += _compare_step(run, step, _refit(run, step, execution), tolerance)
            advance(1)
    return agreements


def _refit(run: Run, step: str, execution: Execution) -> Result:
    record = run.record.steps[step]
    context = Context(level=run.level, seed=record.seed, areas=run.geography.areas)
    try:
        with located(step=step):
            method = Method.resolve(
                Procedure(estimator=record.estimator, options=record.options, mse=record.mse)
            )
            tables = method.prepare(run.inputs(step))
            method.validate(tables, context)
            return fit_reproducibly(method, tables, context, execution).result
    except InputError as error:
        plugin = run.record.environment.plugins[record.plugin]
        used = f'The run used plugin "{record.plugin}" of {plugin.distribution} {plugin.version}.'
        raise VerificationError(
            f"The installed software cannot repeat run {run.id}. {error}", used
        ) from error


def _compare_step(run: Run, step: str, result: Result, tolerance: float) -> Iterator[Agreement]:
    record = run.record.steps[step]
    fresh = {"estimates": result.estimates, "parameters": result.parameters, **result.tables}
    for name, digest in {
        "estimates": record.estimates,
        "parameters": record.parameters,
        **record.tables,
    }.items():
        recorded = run.table(digest)
        # A later release may add columns, and that changes no recorded figure.
        if name not in fresh or not set(recorded.columns) <= set(map(str, fresh[name].columns)):
            yield Agreement(step, name, "differs", "the table or some of its columns are no longer produced")
            continue
        table = Workspace.address(fresh[name])[1][list(recorded.columns)]
        if len(table) != len(recorded):
            yield Agreement(step, name, "differs", f"{len(table):,} rows instead of {len(recorded):,}")
        elif table.empty or table.equals(recorded):
            yield Agreement(step, name, "identical")
        else:
            gaps = pd.DataFrame(
                {column: _gaps(recorded[column], table[column]) for column in recorded.columns}
            )
            row, at = divmod(int(gaps.to_numpy().argmax()), gaps.shape[1])
            worst = float(gaps.to_numpy()[row, at])
            place = f'"{recorded.columns[at]}" of row {row + 1} ({recorded.iat[row, 0]!s})'
            detail = f"{worst:.1e}: {place} was {recorded.iat[row, at]!s} and is {table.iat[row, at]!s}"
            yield Agreement(step, name, "within tolerance" if worst <= tolerance else "differs", detail)


def _gaps(recorded: pd.Series, fresh: pd.Series) -> np.ndarray:
    same = ((recorded == fresh) | (recorded.isna() & fresh.isna())).to_numpy()
    if not (pd.api.types.is_float_dtype(recorded) and pd.api.types.is_float_dtype(fresh)):
        return np.where(same, 0.0, np.inf)
    relative = (recorded - fresh).abs() / recorded.abs().clip(lower=_SMALLEST_SCALE)
    return np.where(same, 0.0, relative.fillna(np.inf))
