"""Set up the quality checks as a round asks, and apply them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from arealis.catalogue.plugins import blamed_on, installed_plugins
from arealis.contracts.check import Check, Evidence
from arealis.contracts.run import Run
from arealis.engine.recording import Recording
from arealis.store.workspace import Workspace
from arealis_schemas.errors import Problems
from arealis_schemas.options import Options, parse_options
from arealis_schemas.record import CheckRecord
from arealis_schemas.round import QualitySection
from arealis_schemas.wording import suggestion


class Switches(Options):
    """What a round can say of any check."""

    enabled: bool = Field(True, description="Whether the check runs.")
    blocking: bool | None = Field(None, description="Whether a failure stops a release.")


@dataclass(frozen=True)
class PlannedCheck:
    """A check with the round's settings for it."""

    check: Check[Any]
    options: Options
    enabled: bool
    blocking: bool

    @property
    def settings(self) -> dict[str, Any]:
        """Its `[quality.NAME]` table, with the defaults filled in."""
        return {"enabled": self.enabled, "blocking": self.blocking, **self.options.model_dump(mode="json")}


def plan_checks(section: QualitySection) -> list[PlannedCheck]:
    """Validate `[quality]` against the installed checks."""
    checks, given = installed_plugins().checks, section.model_extra or {}
    planned = []
    with Problems() as problems:
        for name, settings in given.items():
            if name not in checks or not isinstance(settings, dict):
                hint = f"Each check has its own table, [quality.NAME]. {suggestion(name, checks)}"
                problems.add(f'"quality.{name}" is not a table of a known check.', hint)
        for name, check in checks.items():
            settings = dict(given[name]) if isinstance(given.get(name), dict) else {}
            with problems.caught():
                common = {key: settings.pop(key) for key in Switches.model_fields if key in settings}
                switches = parse_options(Switches, common, f"quality.{name}")
                options = parse_options(check.options, settings, f"quality.{name}")
                blocking = check.blocking if switches.blocking is None else switches.blocking
                planned.append(PlannedCheck(check, options, switches.enabled, blocking))
    return planned


def earlier_run(workspace: Workspace, name: str, section: QualitySection) -> Run | None:
    """Return the run to compare with: the one named, else the round's last released, else its last."""
    if section.compare_with is not None:
        return workspace.run(section.compare_with)
    finished = {
        record.id: record
        for record in workspace.runs()
        if record.kind == "run" and record.name == name and record.status in ("done", "checks-failed")
    }
    released = [entry.subject for entry in workspace.entries("release") if entry.subject in finished]
    candidates = released or list(finished)
    return Run(finished[candidates[-1]], workspace.table) if candidates else None


def apply_checks(
    checks: list[PlannedCheck], evidence: Evidence, recording: Recording
) -> Iterator[CheckRecord]:
    """Judge one step by each check that applies to it."""
    owners = installed_plugins().checks.owners
    for planned in checks:
        check = planned.check
        with blamed_on(owners[check.name], f'check "{check.name}"'):
            finding = check.assess(evidence, planned.options) if planned.enabled else None
            if finding is None:
                continue
            record = CheckRecord(
                check=check.name,
                step=evidence.step,
                status=finding.status,
                blocking=planned.blocking,
                summary=check.summary,
                message=finding.message,
                figure=_finite(finding.figure),
                threshold=_finite(finding.threshold),
                cells=None if finding.cells is None or finding.cells.empty else recording.keep(finding.cells),
            )
        yield record


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
