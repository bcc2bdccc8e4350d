"""Commands that show recorded runs."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arealis.cli.options import JsonOption, RunArgument, WorkspaceOption
from arealis.support.terminal import print_json, print_table

if TYPE_CHECKING:
    from arealis.contracts.run import Run
    from arealis.contracts.sign_off import SignOff
    from arealis_schemas.record import Environment, InputRecord, RunRecord

_TOO_LONG = ("settings", "tables", "files")
"""Details of a release that its own files show."""


def list_runs(as_json: JsonOption = False, workspace: WorkspaceOption = None) -> None:
    """List the runs and studies, oldest first, with their verdicts, approvals and releases."""
    from arealis.contracts.sign_off import SIGN_OFF_KINDS, SignOff
    from arealis.store.workspace import Workspace

    store = Workspace(workspace)
    acts = store.entries(*SIGN_OFF_KINDS)
    runs = [(record, SignOff.of(record.id, acts)) for record in store.runs()]
    if as_json:
        print_json([_listed(*run) for run in runs])
    elif runs:
        header = ["Run", "Kind", "Name", "Status", "User", "Started (UTC)", "Verdict", "Approvals", "Release"]
        print_table(header, [_row(*run) for run in runs])
    else:
        print(f"The workspace {store.path} has no runs.")


def _listed(record: RunRecord, sign_off: SignOff) -> dict[str, Any]:
    from arealis.contracts.sign_off import verdict_of

    is_judged = record.kind == "run" and record.status in ("done", "checks-failed")
    fields = {"id", "kind", "name", "status", "user", "started", "finished"}
    return record.model_dump(mode="json", include=fields) | {
        "verdict": verdict_of(record.checks) if is_judged else None,
        "approvals": [act.user for act in sign_off.standing("approval")],
        "rejections": [act.user for act in sign_off.standing("rejection")],
        "release": sign_off.release and sign_off.release.release,
    }


def _row(record: RunRecord, sign_off: SignOff) -> list[object]:
    listed, release = _listed(record, sign_off), sign_off.release
    return [
        *(listed[name] for name in ("id", "kind", "name", "status", "user")),
        f"{record.started:%Y-%m-%d %H:%M:%S}",
        listed["verdict"],
        ", ".join([*listed["approvals"], *(f"rejected by {user}" for user in listed["rejections"])]),
        f"{release.release}, {release.ended}" if release and release.ended else listed["release"],
    ]


def report(
    reference: RunArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the report.")],
    workspace: WorkspaceOption = None,
) -> None:
    """Write the quality report of a stored run, with its sign-off."""
    from arealis.audit.report import export_report
    from arealis.store.workspace import Workspace

    for file in export_report(Workspace(workspace).run(reference), out):
        print(f"Report: {file}")


def show(
    reference: RunArgument = "latest", as_json: JsonOption = False, workspace: WorkspaceOption = None
) -> None:
    """Show everything that is recorded of a run."""
    from arealis.engine.reuse import STEP_KIND
    from arealis.store.workspace import RUN_KINDS, Workspace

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
    shown_below = ("steps", "quality")
    facts |= {k: _plain(v) for k, v in record.settings.items() if k not in (*facts, *shown_below)}
    facts |= {
        f"quality.{k}": _plain(v) for k, v in record.settings.get("quality", {}).items() if v is not None
    }
    planned = record.settings.get("steps", {})
    facts |= {f"unfinished step {k}": _plain(v) for k, v in planned.items() if k not in record.steps}
    facts |= {f"table {name}": digest for name, digest in record.tables.items()}
    _print_facts("Run", facts)
    _print_inputs("Shared input", record.inputs)
    for step in record.steps:
        _print_step(run, step)
    if record.checks:
        rows = [
            (c.step, c.check, c.status, c.blocking, c.figure, c.threshold, c.message) for c in record.checks
        ]
        print_table(
            ["Step", "Check", "Result", "Blocking", "Figure", "Threshold", "Finding"], rows, title="Checks"
        )
    _print_facts("Cells at fault", {f"{c.step}.{c.check}": c.cells for c in record.checks})
    _print_facts("Details of checks", {f"{c.step}.{c.check}": c.details for c in record.checks})
    if acts := [e for e in store.entries() if e.subject == run.id and e.kind not in (*RUN_KINDS, STEP_KIND)]:
        brief = [{k: v for k, v in act.details.items() if k not in _TOO_LONG} for act in acts]
        later = [
            (act.time, act.user, act.kind, _plain(details)) for act, details in zip(acts, brief, strict=True)
        ]
        print_table(["Time", "User", "Act", "Details"], later, title="Since then")
    _print_environment(record.environment)


def _print_step(run: Run, name: str) -> None:
    step = run.record.steps[name]
    facts = {
        "title": step.title,
        "estimator": f"{step.estimator} (plugin {step.plugin})",
        "method": step.method,
        "options": _plain(step.options),
        "mse": _plain(step.mse or "the estimator's own"),
        "for each": step.for_each,
        "overrides": _plain(step.overrides),
        "thresholds": _plain(step.thresholds) if step.thresholds else None,
        "differences": _plain(step.differences) if step.differences else None,
        "seed": step.seed,
        "key": step.key,
        "reused from": step.reused_from,
        "result": f"{step.measure} by {', '.join(step.keys)}",
        "converged": step.converged,
        "seconds": round(step.seconds, 2),
        "warnings": "\n".join(step.warnings),
        "estimates": step.estimates,
        "parameters": step.parameters,
        "joint errors": step.joint_errors,
        "change": step.change and _plain(step.change.model_dump(mode="json")),
        **{f"table {table}": digest for table, digest in step.tables.items()},
        **{
            f"margin {m.name}": m.table + (f", weighted by {m.weight}" if m.weight else "")
            for m in step.margins
        },
    }
    _print_facts(f"Step {name}", facts)
    _print_inputs(f"Step {name}, input", step.inputs | ({"outside": step.outside} if step.outside else {}))
    if len(parameters := run.table(step.parameters)):
        print_table(
            ["Parameter", "Value", "SE"], parameters.itertuples(index=False), title=f"Parameters of {name}"
        )


def _print_inputs(title: str, inputs: Mapping[str, InputRecord]) -> None:
    for name, given in inputs.items():
        facts = {"from": given.origin, "rows": f"{given.rows:,}", "read as": _plain(given.reading)}
        hashes = {"file hash": given.file_hash, "table hash": given.table, "joint errors": given.joint_errors}
        _print_facts(f"{title} {name}", facts | hashes)


def _print_environment(environment: Environment) -> None:
    rows = [("arealis", environment.arealis, environment.source_hash)]
    rows += [
        (f"plugin {name}", f"{p.distribution} {p.version}", p.source_hash)
        for name, p in environment.plugins.items()
    ]
    rows += [("python", f"{environment.python} on {environment.platform}", "")]
    rows += [(name, version, "") for name, version in environment.libraries.items()]
    print_table(["Software", "Version", "Source hash"], rows, title="Environment")


def _print_facts(title: str, facts: Mapping[str, object]) -> None:
    if rows := [(name, value) for name, value in facts.items() if value not in (None, "")]:
        print_table([], rows, title=title)


def _plain(value: object) -> str:
    if isinstance(value, dict):
        set_items = ((key, item) for key, item in value.items() if item not in (None, {}, []))
        return ", ".join(
            f"{k} = {{ {_plain(v)} }}" if isinstance(v, dict) else f"{k} = {_plain(v)}" for k, v in set_items
        )
    return value if isinstance(value, str) and value.strip() else json.dumps(value, ensure_ascii=False)
