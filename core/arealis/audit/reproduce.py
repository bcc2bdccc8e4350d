"""Fit a recorded run again from the store alone, and compare."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from packaging.version import InvalidVersion, Version

from arealis.audit.monte_carlo import explained_by_chance, relative_noise
from arealis.catalogue.plugins import installed_plugins
from arealis.contracts.mse import Execution
from arealis.contracts.run import Run
from arealis.engine.step_method import StepMethod
from arealis.store.workspace import Workspace
from arealis.support.terminal import progress
from arealis_schemas.errors import InputError, VerificationError, located
from arealis_schemas.record import StepRecord
from arealis_schemas.result import Result
from arealis_schemas.round import Fitting

Verdict = Literal["differs", "within Monte Carlo error", "within tolerance", "identical"]
"""From worst to best."""

# Below this size a figure is compared absolutely: rounding noise around 0 has no relative size.
_SMALLEST_SCALE = 1e-6


@dataclass(frozen=True)
class Agreement:
    """How one recorded table compares with its reproduction."""

    step: str
    table: str
    verdict: Verdict
    detail: str = ""


def reproduce(run: Run, execution: Execution, tolerance: float) -> list[Agreement]:
    """Refit each step from its stored inputs, options and seed. Nothing is recorded."""
    if run.record.kind != "run" or not run.record.steps:
        hint = "Repeat a study with `arealis evaluate`." if run.record.kind == "study" else ""
        raise InputError(f"{run.record.kind.capitalize()} {run.id} has no finished steps to reproduce.", hint)
    # The same software draws the same numbers, so chance can then explain nothing.
    other_draws = run.record.environment != installed_plugins().environment()
    agreements: list[Agreement] = []
    with progress("Steps", len(run.record.steps)) as advance:
        for step in run.record.steps:
            agreements += _compare_step(run, step, _refit(run, step, execution), tolerance, other_draws)
            advance(1)
    return agreements


def later_corrections(run: Run, step: str) -> list[str]:
    """Return the corrections that a step's estimator has had since the version that the run used."""
    record = run.record.steps[step]
    corrections = installed_plugins().estimators[record.estimator].corrections
    try:
        used = Version(run.record.environment.plugins[record.plugin].version)
        later = sorted((version for version in corrections if Version(version) > used), key=Version)
    except InvalidVersion:  # a plugin registered by hand may have any text as its version
        later = list(corrections)
    return [
        f'Step "{step}": version {version} corrected "{record.estimator}". {sentence}'
        for version in later
        for sentence in corrections[version]
    ]


def _refit(run: Run, step: str, execution: Execution) -> Result:
    record, context = run.record.steps[step], run.context(step)
    try:
        with located(step=step):
            method = StepMethod.resolve(_as_it_was(record))
            tables = method.prepare(run.inputs(step))
            method.validate(tables, context)
            return method.fit(tables, context, execution)
    except InputError as error:
        plugin = run.record.environment.plugins[record.plugin]
        hints = [f'The run used plugin "{record.plugin}" of {plugin.distribution} {plugin.version}.']
        if record.estimator in installed_plugins().estimators:
            hints += later_corrections(run, step)
        raise VerificationError(
            f"The installed software cannot repeat run {run.id}. {error}", "\n".join(hints)
        ) from error


def _as_it_was(record: StepRecord) -> Fitting:
    """Give each option that is newer than the record the value that keeps the old behaviour."""
    estimator = installed_plugins().estimators[record.estimator]
    earlier = estimator.earlier_options
    of_mse = {key: earlier[key] for key in estimator.simulation_options.model_fields if key in earlier}
    own = {k: v for k, v in earlier.items() if k in estimator.options.model_fields or k not in of_mse}
    method = record.mse and installed_plugins().mse_methods[record.mse["method"]]
    mse = of_mse | record.mse if record.mse and method and method.simulates else record.mse
    return record.fitting.model_copy(update={"options": own | record.options, "mse": mse})


def _compare_step(
    run: Run, step: str, result: Result, tolerance: float, other_draws: bool
) -> Iterator[Agreement]:
    record = run.record.steps[step]
    fresh = {"estimates": result.estimates, "parameters": result.parameters, **result.tables}
    noise = relative_noise(run.table(record.estimates)) if other_draws and record.mse else None
    # An MSE method's own parameters and tables describe its draws.
    own = f"{record.mse['method']}_" if record.mse and noise else None
    digests = {"estimates": record.estimates, "parameters": record.parameters, **record.tables}
    for name, digest in digests.items():
        recorded = run.table(digest)
        table = Workspace.address(fresh[name])[1] if name in fresh else pd.DataFrame()
        verdict, detail = _compare_table(recorded, table, tolerance, noise, cells=name == "estimates")
        if verdict == "differs" and own:
            if name == "parameters":
                recorded = recorded[~recorded["parameter"].str.startswith(own)].reset_index(drop=True)
                rest = _compare_table(recorded, table, tolerance, None, cells=False)
                verdict, detail = rest if rest[0] == "differs" else ("within Monte Carlo error", detail)
            elif name.startswith(own):
                verdict = "within Monte Carlo error"
        yield Agreement(step, name, verdict, detail)


def _compare_table(
    recorded: pd.DataFrame, table: pd.DataFrame, tolerance: float, noise: float | None, *, cells: bool
) -> tuple[Verdict, str]:
    # A later release may add columns, parameters and sums, and that changes no recorded figure.
    if absent := [column for column in recorded.columns if column not in table]:
        return "differs", f'column "{absent[0]}" is no longer produced'
    table = table[list(recorded.columns)]
    labels = [column for column in recorded.columns if recorded[column].dtype == table[column].dtype == "str"]
    if not cells and labels and not (recorded.duplicated(labels).any() or table.duplicated(labels).any()):
        rows = recorded[labels].merge(table[labels].assign(_row=table.index), on=labels, how="left")["_row"]
        if rows.hasnans:
            lost = recorded.loc[rows.isna(), labels].iloc[0]
            return "differs", f"row {' / '.join(map(str, lost))} is no longer produced"
        table = table.loc[rows].reset_index(drop=True)
    if len(table) != len(recorded):
        return "differs", f"{len(table):,} rows instead of {len(recorded):,}"
    if table.empty or table.equals(recorded):
        return "identical", ""
    gaps = pd.DataFrame({column: _gaps(recorded[column], table[column]) for column in recorded.columns})
    verdict: Verdict = "within tolerance"
    if moved := [column for column in gaps.columns if gaps[column].max() > tolerance]:
        chance = explained_by_chance(recorded, table, moved, noise) if noise else []
        verdict = "within Monte Carlo error" if chance == moved else "differs"
        gaps = gaps[[c for c in moved if c not in chance] or ["rmse" if "rmse" in moved else moved[0]]]
    row, at = divmod(int(gaps.to_numpy().argmax()), gaps.shape[1])
    column = gaps.columns[at]
    place = f'"{column}" of row {row + 1} ({recorded.iat[row, 0]!s})'
    values = f"was {recorded[column].iat[row]!s} and is {table[column].iat[row]!s}"
    return verdict, f"{gaps.to_numpy()[row, at]:.1e}: {place} {values}"


def _gaps(recorded: pd.Series, fresh: pd.Series) -> np.ndarray:
    same = ((recorded == fresh) | (recorded.isna() & fresh.isna())).to_numpy()
    if not (pd.api.types.is_float_dtype(recorded) and pd.api.types.is_float_dtype(fresh)):
        return np.where(same, 0.0, np.inf)
    relative = (recorded - fresh).abs() / recorded.abs().clip(lower=_SMALLEST_SCALE)
    return np.where(same, 0.0, relative.fillna(np.inf))
