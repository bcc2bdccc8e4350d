"""The views that `arealis sql` offers. Each column is declared here with its type."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from arealis.contracts.sign_off import SIGN_OFF_KINDS, SignOff
from arealis_registry.ledger import Entry, readable
from arealis_schemas.record import RunRecord
from arealis_schemas.result import STANDARD_COLUMNS

KEYS = ("area", "category", "period", "stratum", "group", "indicator")


@dataclass(frozen=True)
class View:
    """A view's meaning, and its columns as `name` for text or `name:TYPE`."""

    meaning: str
    columns: str

    @property
    def types(self) -> dict[str, str]:
        """The SQL type of each column."""
        parts = (column.partition(":") for column in self.columns.split())
        return {name: kind or "VARCHAR" for name, _, kind in parts}


_FIGURES = " ".join(f"{name}:{'BOOLEAN' if name == 'sampled' else 'DOUBLE'}" for name in STANDARD_COLUMNS)
VIEWS = {
    "runs": View(
        "Each run and study. Times are UTC.",
        "run kind name title status user started:TIMESTAMP finished:TIMESTAMP imported:BOOLEAN arealis error",
    ),
    "steps": View(
        "Each finished step. `options`, `mse` and `warnings` are JSON.",
        "run step estimator plugin plugin_version source_hash options mse seed:BIGINT measure "
        "converged:BOOLEAN warnings seconds:DOUBLE estimates_hash parameters_hash",
    ),
    "inputs": View(
        "Each input. `file_hash` is the file's SHA-256; `step` is empty for the geography.",
        "run step input origin file_hash table_hash rows:BIGINT reading",
    ),
    "parameters": View("Each fitted parameter.", "run step parameter value:DOUBLE se:DOUBLE"),
    "checks": View(
        "Each check of each step.",
        "run step check_name status blocking:BOOLEAN figure:DOUBLE threshold:DOUBLE message",
    ),
    "estimates": View(
        "Each cell, unrounded and unsuppressed. `cell` joins all its keys, a plugin's own included.",
        f"run step cell {' '.join(KEYS)} {_FIGURES}",
    ),
    "approvals": View(
        "Each approval that was given. `sign_off` says whether it still stands.",
        "run user time:TIMESTAMP comment",
    ),
    "sign_off": View(
        "Each act on a run. `steps` is JSON, and `ended` says why the act no longer stands.",
        "run kind user time:TIMESTAMP check_name steps reason public release:BIGINT ended",
    ),
    "waivers": View("Each waived check, by step.", "run step check_name user time:TIMESTAMP reason"),
    "releases": View(
        "Each release.",
        "release:BIGINT run name user time:TIMESTAMP supersedes:BIGINT superseded_by:BIGINT "
        "reason folder manifest",
    ),
    "ledger": View("Each entry of the ledger.", "number:BIGINT time:TIMESTAMP user kind subject body hash"),
}


def view_rows(entries: Sequence[Entry], records: Sequence[RunRecord]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each row that comes from the ledger, with the name of its view."""
    imported = {entry.subject for entry in entries if entry.kind == "import"}
    acts = [entry for entry in entries if entry.kind in SIGN_OFF_KINDS]
    for record in records:
        yield from _run_rows(record, record.id in imported)
        for one in SignOff.of(record.id, acts).acts:
            yield "sign_off", vars(one) | {"run": record.id, "check_name": one.check}
    successors = {e.details["supersedes"]: e.details["release"] for e in entries if e.kind == "release"}
    for entry in entries:
        act = {"run": entry.subject, "user": entry.user, "time": entry.time}
        yield "ledger", vars(entry)
        if entry.kind == "approval":
            yield "approvals", act | entry.details
        elif entry.kind == "waiver":
            for step in entry.details["steps"]:
                yield "waivers", act | entry.details | {"step": step, "check_name": entry.details["check"]}
        elif entry.kind == "release":
            yield (
                "releases",
                entry.details | act | {"superseded_by": successors.get(entry.details["release"])},
            )


def _run_rows(record: RunRecord, imported: bool) -> Iterator[tuple[str, dict[str, Any]]]:
    run = {"run": record.id}
    fields = record.model_dump(mode="json", exclude={"steps", "checks", "settings"})
    yield "runs", fields | run | {"imported": imported, "arealis": record.environment.arealis}
    for check in record.checks:
        yield "checks", check.model_dump() | run | {"check_name": check.check}
    for name, step in record.steps.items():
        plugin = record.environment.plugins[step.plugin]
        yield (
            "steps",
            step.model_dump()
            | run
            | {
                "step": name,
                "plugin_version": plugin.version,
                "source_hash": plugin.source_hash,
                "estimates_hash": step.estimates,
                "parameters_hash": step.parameters,
            },
        )
    groups = [(None, record.inputs), *((name, step.inputs) for name, step in record.steps.items())]
    for owner, inputs in groups:
        for name, given in inputs.items():
            yield (
                "inputs",
                given.model_dump() | run | {"step": owner, "input": name, "table_hash": given.table},
            )


def as_text(value: object) -> str | None:
    """Return a value as the text that SQL casts to its column's type."""
    if value is None:
        return None
    return str(readable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)))
