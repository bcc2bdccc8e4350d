"""Commands that show recorded runs."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING

from arealis.cli.options import JsonOption, RunArgument, WorkspaceOption
from arealis.terminal import print_json, print_table

if TYPE_CHECKING:
    from arealis.history import Run
    from arealis_schemas.record import Environment, InputRecord


def list_runs(as_json: JsonOption = False, workspace: WorkspaceOption = None) -> None:
    """List the runs and studies, oldest first."""
    from arealis.workspace import Workspace

    store = Workspace(workspace)
    records = store.runs()
    fields = ("id", "kind", "name", "status", "user", "started", "finished")
    if as_json:
        print_json([record.model_dump(mode="json", include=set(fields)) for record in records])
    elif records:
        rows = [(r.id, r.kind, r.name, r.status, r.user, f"{r.started:%Y-%m-%d %H:%M:%S}") for r in records]
        print_table(["Run", "Kind", "Name", "Status", "User", "Started (UTC)"], rows)
    else:
        print(f"The workspace {store.path} has no runs.")


def show(
    reference: RunArgument = "latest", as_json: JsonOption = False, workspace: WorkspaceOption = None
) -> None:
    """Show everything that is recorded of a run."""
    from arealis.workspace import RUN_KINDS, Workspace

    store = Workspace(workspace)
    run = store.run(reference)
    record = run.record
    if as_json:
        print_json(record.model_dump(mode="json"))
        return
    facts = record.model_dump(
        include={"id", "kind", "name", "title", "status", "user", "started", "finished"}
    )
    facts |= {
        "compared with": record.compared_with,
        "error": record.error,
        "warnings": "\n".join(record.warnings),
    }
    facts |= {
        key: _plain(value)
        for key, value in record.settings.items()
        if key not in (*facts, "steps", "quality")
    }
    facts |= {f"table {name}": digest for name, digest in record.tables.items()}
    _print_facts("Run", facts)
    _print_inputs("Shared inputs", record.inputs)
    for step in record.steps:
        _print_step(run, step)
    if record.checks:
        rows = [
            (c.step, c.check, c.status, c.blocking, c.figure, c.threshold, c.message) for c in record.checks
        ]
        print_table(
            ["Step", "Check", "Result", "Blocking", "Figure", "Threshold", "Finding"], rows, title="Checks"
        )
    if acts := [e for e in store.entries() if e.subject == run.id and e.kind not in RUN_KINDS]:
        brief = [{k: v for k, v in act.details.items() if not isinstance(v, dict | list)} for act in acts]
        later = [
            (act.time, act.user, act.kind, _plain(details)) for act, details in zip(acts, brief, strict=True)
        ]
        print_table(["Time", "User", "Act", "Details"], later, title="Since then")
    _print_environment(record.environment)


def _print_step(run: Run, name: str) -> None:
    step = run.record.steps[name]
    facts = {
        "estimator": f"{step.estimator} (plugin {step.plugin})",
        "options": _plain(step.options),
        "mse": _plain(step.mse or "the estimator's own"),
        "seed": step.seed,
        "result": f"{step.measure} by {', '.join(step.keys)}",
        "converged": step.converged,
        "seconds": round(step.seconds, 2),
        "warnings": "\n".join(step.warnings),
        "estimates": step.estimates,
        "parameters": step.parameters,
        **{f"table {table}": digest for table, digest in step.tables.items()},
    }
    _print_facts(f"Step {name}", facts)
    _print_inputs(f"Inputs of {name}", step.inputs)
    if len(parameters := run.table(step.parameters)):
        print_table(
            ["Parameter", "Value", "SE"], parameters.itertuples(index=False), title=f"Parameters of {name}"
        )


def _print_inputs(title: str, inputs: Mapping[str, InputRecord]) -> None:
    rows = [
        (
            name,
            given.origin,
            given.rows,
            (given.file_hash or "")[:16],
            given.table[:16],
            _plain(given.reading),
        )
        for name, given in inputs.items()
    ]
    if rows:
        print_table(["Input", "From", "Rows", "File hash", "Table hash", "Read as"], rows, title=title)


def _print_environment(environment: Environment) -> None:
    rows = [("arealis", environment.arealis, environment.source_hash[:16])]
    rows += [(f"plugin {name}", p.version, p.source_hash[:16]) for name, p in environment.plugins.items()]
    rows += [("python", f"{environment.python} on {environment.platform}", "")]
    rows += [(name, version, "") for name, version in environment.libraries.items()]
    print_table(["Software", "Version", "Source hash"], rows, title="Environment")


def _print_facts(title: str, facts: Mapping[str, object]) -> None:
    print_table(
        [title, ""], [(name, value) for name, value in facts.items() if value not in (None, "")], title=" "
    )


def _plain(value: object) -> str:
    if isinstance(value, dict):
        set_items = ((key, item) for key, item in value.items() if item not in (None, {}, []))
        return ", ".join(
            f"{k} = {{ {_plain(v)} }}" if isinstance(v, dict) else f"{k} = {_plain(v)}" for k, v in set_items
        )
    return value if isinstance(value, str) and value.strip() else json.dumps(value, ensure_ascii=False)
