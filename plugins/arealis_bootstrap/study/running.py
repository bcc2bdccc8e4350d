"""Run a study: plan, repeat, write, record."""

import logging
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from arealis import (
    Execution,
    OutputFolder,
    Recording,
    Run,
    Workspace,
    counted,
    print_table,
    run_batches,
    write_csv,
)
from arealis_bootstrap.study.findings import Findings
from arealis_bootstrap.study.planning import plan_study
from arealis_bootstrap.study.repetitions import Repetitions
from arealis_bootstrap.study.settings import Study

log = logging.getLogger("arealis")

_LARGEST_BATCH = 5
_CELLS_PER_BATCH = 50_000


def run_study(
    study: Study, path: Path, workspace: Workspace, out: Path, execution: Execution, *, pictures: bool
) -> Run:
    """Run the study read from `path` and record it. Its files appear in `out` only once it is recorded."""
    with OutputFolder(out) as folder:
        with Recording(workspace, study.name, title=study.title, kind="study") as recording:
            record = recording.record
            record.settings = study.model_dump(mode="json")
            with threadpool_limits(limits=1):
                plan = plan_study(study, path.parent, workspace)
            record.settings = plan.settings
            record.inputs = {name: recording.keep_input(given) for name, given in plan.inputs.items()}
            tables = _repeat(plan.repetitions, study.repetitions, execution)
            record.tables = {name: recording.keep(table) for name, table in tables.items()}
            record.warnings = [
                *(f'Input "{name}": {text}' for name, one in plan.inputs.items() for text in one.warnings),
                *_warnings(tables, study.repetitions),
            ]
            for warning in record.warnings:
                log.warning("%s", warning)
            with folder.writing():
                for name, table in tables.items():
                    write_csv(table, folder.draft / f"{name}.csv")
                if pictures:
                    from arealis_bootstrap.study.pictures import draw_pictures

                    keys = plan.repetitions.quantities.cells.keys
                    draw_pictures(tables["cells"], keys, study.title or study.name, study.level, folder.draft)
            folder.spare([path, *(file for given in plan.inputs.values() for file in given.files)])
            run = recording.finish()
        folder.publish(run.record)
    log.info("Recorded study %s.", run.id, extra={"fields": {"run": run.id, "out": str(out)}})
    return run


def _repeat(work: Repetitions, total: int, execution: Execution) -> dict[str, pd.DataFrame]:
    findings = Findings(work, total)
    size = min(max(_CELLS_PER_BATCH // len(work.quantities.cells), 1), _LARGEST_BATCH)
    if any(entrant.method.mse for entrant in work.entrants.values()):
        size = 1  # each repetition is long work by itself
    with threadpool_limits(limits=1):
        run_batches(work, findings.add, total=total, size=size, execution=execution, title="Repetitions")
        return findings.tables()


def _warnings(tables: dict[str, pd.DataFrame], total: int) -> Iterator[str]:
    problems = tables["problems"]
    for name, _, failed, unconverged in tables["estimators"].itertuples(index=False, name=None):
        reasons = problems.loc[(problems["estimator"] == name) & (problems["kind"] == "failed"), "message"]
        if len(reasons):
            yield (
                f'"{name}" failed in {failed:,} of {total:,} repetitions, which its figures leave out. '
                f"The commonest reason: {reasons.iloc[0]}"
            )
        if unconverged:
            yield f'"{name}" did not converge in {unconverged:,} of {total:,} repetitions.'
    if warned := int((problems["kind"] == "warning").sum()):
        yield f"The estimators gave {counted(warned, 'kind')} of warning; problems.csv lists them."


def print_study(run: Run, out: Path) -> None:
    """Print the overall figures."""
    summary = run.table(run.record.tables["summary"])
    overall = summary[summary["by"] == "overall"]
    header = ("Estimator", "Cells", "Mean |rel. bias|", "RMSE", "Mean RRMSE", "Coverage", "Est./true MSE")
    for quantity, rows in overall.groupby("quantity", sort=False):
        mean, pooled = (rows[rows["statistic"] == name].to_dict("records") for name in ("mean", "pooled"))
        lines = [
            (
                means["estimator"],
                f"{means['cells']:,}",
                _shown(means["absolute_relative_bias"], ".1%"),
                _shown(whole["rmse"], ".4g"),
                _shown(means["rrmse"], ".1%"),
                _shown(whole["coverage"], ".1%"),
                _shown(whole["mse_ratio"], ".2f"),
            )
            for means, whole in zip(mean, pooled, strict=True)
        ]
        print_table(header, lines, title=f"{run.record.name}: {quantity}")
    print(f"\nTables by area, with Monte Carlo errors, are in {out}.")


def _shown(value: float, form: str) -> str:
    return "" if pd.isna(value) else format(value, form)
