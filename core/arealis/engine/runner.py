"""Run a round: read, fit, check, write, record."""

import logging
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
from threadpoolctl import threadpool_limits

from arealis.catalogue.plugins import installed_plugins
from arealis.contracts.check import Evidence
from arealis.contracts.contribution import Tables
from arealis.contracts.estimator import Context, Fit
from arealis.contracts.labels import Labels
from arealis.contracts.mse import Execution
from arealis.contracts.run import Run
from arealis.engine.checking import apply_checks, earlier_run
from arealis.engine.method import Method
from arealis.engine.outputs import OutputFolder, write_results
from arealis.engine.planning import Plan, plan_round
from arealis.engine.recording import Recording
from arealis.engine.round_inputs import RoundInputs
from arealis.store.workspace import Workspace
from arealis.support.terminal import progress
from arealis.support.toml_file import read_toml
from arealis_schemas.errors import Problems, located
from arealis_schemas.options import parse_options
from arealis_schemas.record import MarginRecord, StepRecord
from arealis_schemas.result import Result
from arealis_schemas.round import Round
from arealis_schemas.wording import counted, listing

log = logging.getLogger("arealis")


def read_round(path: Path) -> Round:
    """Read a round file."""
    with located(file=str(path)):
        return parse_options(Round, read_toml(path))


def prepare_round(round: Round, folder: Path, workspace: Workspace) -> tuple[Plan, RoundInputs]:
    """Check every option and input that can be checked without fitting, and raise all problems at once."""
    with Problems() as problems:
        plan = plan_round(round, problems)
        inputs = RoundInputs(plan, folder, workspace, problems)
        with problems.caught():
            installed_plugins().call(
                "arealis_validate_round", settings=plan.settings, geography=inputs.geography
            )
        if round.quality.compare_with is not None:
            workspace.run(round.quality.compare_with)
    return plan, inputs


def run_round(
    round: Round, path: Path, workspace: Workspace, out: Path | None, execution: Execution, *, report: bool
) -> Run:
    """Run the round read from `path` and record it. Its files appear in `out` only once it is recorded."""
    with OutputFolder(out) if out else nullcontext() as folder:
        with Recording(workspace, round.name, title=round.title) as recording:
            recording.record.settings = round.model_dump(mode="json")
            plan, inputs = prepare_round(round, path.parent, workspace)
            _run_steps(plan, inputs, earlier_run(workspace, round.name, round.quality), recording, execution)
            run = recording.finish()
            if folder:
                with folder.writing():
                    write_results(run, folder.draft)
                    if report:
                        installed_plugins().call("arealis_write_report", run=run, folder=folder.draft)
                folder.spare([path, *inputs.files])
        if folder:
            folder.publish(run.record)
    return run


def fit_reproducibly(method: Method, tables: Tables, context: Context, execution: Execution) -> Fit[Any]:
    """Fit on one BLAS thread: sums split across threads differ in their last digits between machines."""
    with threadpool_limits(limits=1):
        return method.fit(tables, context, execution)


def _run_steps(
    plan: Plan, inputs: RoundInputs, earlier: Run | None, recording: Recording, execution: Execution
) -> None:
    record = recording.record
    record.settings = plan.settings
    record.compared_with = earlier.id if earlier else None
    record.inputs = {name: recording.keep_input(given) for name, given in inputs.shared.items()}
    record.warnings = [
        f'Plugin "{name}" could not be loaded: {why}' for name, why in installed_plugins().failures.items()
    ]
    for warning in (f"Geography: {text}" for given in inputs.shared.values() for text in given.warnings):
        record.warnings.append(warning)
        log.warning("%s", warning)
    results: dict[str, Result] = {}
    with progress("Steps", len(plan.methods)) as advance:
        for step, method in plan.methods.items():
            log.info(
                'Step "%s": %s (plugin %s %s)', step, method.estimator.name, method.plugin, _version(method)
            )
            inputs.complete(step, results)
            with inputs.placed(step):
                fit = _fit_step(step, plan, inputs, recording, execution)
                before = earlier[step] if earlier and step in earlier.record.steps else None
                evidence = Evidence(step, fit, inputs.geography, before)
                record.checks += apply_checks(plan.checks, evidence, recording)
            results[step] = fit.result
            advance(1)
    if any(check.blocks for check in record.checks):
        record.status = "checks-failed"


def _fit_step(
    step: str, plan: Plan, inputs: RoundInputs, recording: Recording, execution: Execution
) -> Fit[Any]:
    """Fit a step and record it. The fitted model is let go, as it can be larger than the result."""
    pa.default_memory_pool().release_unused()  # what reading took, which NumPy could not use again
    started = time.perf_counter()
    fit = fit_reproducibly(plan.methods[step], inputs.tables(step), inputs.context(step), execution)
    fit = replace(fit, result=replace(fit.result, state=None))
    record = _step_record(step, plan, inputs, fit, recording, time.perf_counter() - started)
    recording.record.steps[step] = record
    for warning in record.warnings:
        log.warning('Step "%s": %s', step, warning)
    return fit


def _version(method: Method) -> str:
    return installed_plugins().found[method.plugin].version


def _step_record(
    step: str, plan: Plan, inputs: RoundInputs, fit: Fit[Any], recording: Recording, seconds: float
) -> StepRecord:
    method, result, given = plan.methods[step], fit.result, inputs.steps[step]
    read = [f'Input "{name}" ({one.origin}): {text}' for name, one in given.items() for text in one.warnings]
    return StepRecord(
        **method.procedure.model_dump(),
        plugin=method.plugin,
        title=plan.round.steps[step].title,
        method=method.estimator.description,
        seed=fit.context.seed,
        inputs={name: recording.keep_input(one) for name, one in given.items()},
        keys=result.keys,
        measure=result.measure,
        estimates=recording.keep(result.estimates),
        parameters=recording.keep(result.parameters),
        tables={name: recording.keep(table) for name, table in result.tables.items()},
        margins=[
            MarginRecord(name=m.name, table=recording.keep(m.totals), weight=m.weight) for m in result.margins
        ],
        converged=result.converged,
        no_mse_reason=result.no_mse_reason,
        no_estimate_reason=result.no_estimate_reason,
        warnings=[*read, *result_warnings(fit)],
        seconds=seconds,
        sums=dict(result.sums),
        plots=list(result.plots),
    )


def result_warnings(fit: Fit[Any]) -> list[str]:
    """Return the estimator's warnings, and words for whatever else in its result must not pass in silence."""
    result, known = fit.result, fit.context.areas
    warnings = [*result.warnings, *filter(None, (result.no_estimate_reason, result.no_mse_reason))]
    if not result.converged and not any("converge" in warning for warning in warnings):
        warnings.append("The fit did not converge, so its figures may be wrong.")
    if known is not None:
        areas = result.estimates["area"].drop_duplicates()
        if len(unknown := areas[Labels(known["area"], source="geography").find(areas) < 0]):
            warnings.append(f"The geography lacks {counted(len(unknown), 'area')}: {listing(unknown)}.")
    return list(dict.fromkeys(warnings))
