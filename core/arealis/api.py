"""Arealis from a notebook or a script."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from arealis.catalogue.plugins import installed_plugins
from arealis.contracts.estimator import Context
from arealis.contracts.mse import Execution
from arealis.contracts.run import Run
from arealis.engine.runner import prepare_round, read_round, run_round
from arealis.engine.step_method import StepMethod
from arealis.engine.steps import result_warnings
from arealis.geography.areas import AREAS
from arealis.store.workspace import Workspace
from arealis_schemas.errors import InputError, located
from arealis_schemas.options import parse_options
from arealis_schemas.result import Result
from arealis_schemas.round import Round
from arealis_schemas.validation import validate_table

log = logging.getLogger("arealis")

Location = str | os.PathLike[str]


def estimate(
    estimator: str,
    /,
    *,
    options: Mapping[str, Any] | None = None,
    mse: Mapping[str, Any] | None = None,
    geography: pd.DataFrame | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    **arguments: Any,
) -> Result:
    """Fit one estimator, with no workspace. Data frames among `arguments` are inputs; the rest are options.

    result = arealis.estimate("gspree", proxy=census, survey=survey, area_totals=totals, structure="full")

    An option that shares its name with an input or with a keyword here goes in `options`.
    """
    frames = {name: value for name, value in arguments.items() if isinstance(value, pd.DataFrame)}
    keywords = {name: value for name, value in arguments.items() if name not in frames and value is not None}
    chosen = installed_plugins().estimators[estimator]
    if misfits := [
        name for name in keywords if name in chosen.inputs and name not in chosen.options.model_fields
    ]:
        raise InputError("It is not a table.", "Give a pandas DataFrame.", input=misfits[0])
    step = {"estimator": estimator, "options": {**(options or {}), **keywords}, "mse": mse}
    round = parse_options(Round, {"name": "notebook", "seed": seed, "level": level, "steps": {"only": step}})
    method = StepMethod.resolve(round.steps["only"])
    with located(input="geography"):
        areas = None if geography is None else validate_table(geography, AREAS)
    tables, context = method.prepare(frames), Context(level=round.level, seed=round.seed, areas=areas)
    method.validate(tables, context)
    result = method.fit(tables, context, Execution(workers, scheduler))
    warnings = result_warnings(result, context)
    for warning in warnings:
        log.warning("%s", warning)
    return replace(result, warnings=tuple(warnings))


def run(
    round_file: Location,
    *,
    workspace: Workspace | Location | None = None,
    out: Location | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    report: bool = True,
    reuse: bool = True,
) -> Run:
    """Run a round and record it; with `out`, write its files too.

    A failed blocking check is no exception: see `run.record.status` and `run.record.checks`.
    """
    path = Path(round_file)
    execution = Execution(workers, scheduler)
    return run_round(
        read_round(path),
        path,
        _opened(workspace),
        Path(out) if out else None,
        execution,
        report=report,
        reuse=reuse,
    )


def validate(round_file: Location, *, workspace: Workspace | Location | None = None) -> list[str]:
    """Raise an `InputError` with every problem that shows without fitting; else return any warnings."""
    path = Path(round_file)
    plan, inputs = prepare_round(read_round(path), path.parent, _opened(workspace))
    warnings = [f"Geography: {text}" for given in inputs.shared.values() for text in given.warnings]
    for step, settings in plan.round.steps.items():
        read = inputs.steps[step].items()
        warnings += [
            f'Step "{step}", input "{name}": {text}' for name, given in read for text in given.warnings
        ]
        if later := [name for name, source in settings.inputs.items() if source.step]:
            warnings.append(
                f'Step "{step}" takes {", ".join(later)} from another step, so its tables can be held '
                "against each other only in a run."
            )
    return warnings


def _opened(workspace: Workspace | Location | None) -> Workspace:
    return workspace if isinstance(workspace, Workspace) else Workspace(workspace)
