"""Who has agreed to a run, and whether that is enough to release it."""

from arealis import Entry, InputError, Problems, Run, Workspace, counted, parse_options, suggestion
from arealis_publish.settings import ReleaseSettings


def releasable_run(workspace: Workspace, reference: str) -> Run:
    """Return a run that finished in this workspace."""
    run = workspace.run(reference)
    if run.record.kind != "run":
        raise InputError(f"{run.id} is a study, and only a run can be released.", "Name a run by its id.")
    if run.record.status not in ("done", "checks-failed"):
        raise InputError(
            f'Run {run.id} did not finish: it is recorded as "{run.record.status}".', "Run it again."
        )
    if any(entry.subject == run.id for entry in workspace.entries("import")):
        raise InputError(
            f"Run {run.id} was imported, so this ledger cannot vouch for how it was made.",
            "Release it from the workspace that ran it.",
        )
    return run


def release_settings(run: Run) -> ReleaseSettings:
    """Return `[release]` as it stood when the run was made, so that what was approved is what is released."""
    return parse_options(ReleaseSettings, run.record.settings.get("release", {}), "release")


def approve(workspace: Workspace, run: Run, comment: str | None) -> Entry:
    """Record the acting user's approval."""
    return workspace.append("approval", run.id, {"comment": comment})


def waive(workspace: Workspace, run: Run, check: str, step: str | None, reason: str) -> Entry:
    """Record why a failed blocking check need not stop the release, for one step or all where it failed."""
    if not reason.strip():
        raise InputError("A waiver needs a reason.", "Say why the figures are fit to publish all the same.")
    failures = [failure for failure in run.record.checks if failure.blocks and step in (None, failure.step)]
    steps = [failure.step for failure in failures if failure.check == check]
    if not steps:
        place = f' in step "{step}"' if step else ""
        raise InputError(
            f'Run {run.id} has no failed blocking check "{check}"{place}.',
            suggestion(check, sorted({failure.check for failure in failures})),
        )
    return workspace.append("waiver", run.id, {"check": check, "steps": steps, "reason": reason.strip()})


def waived_checks(workspace: Workspace, run: Run) -> set[tuple[str, str]]:
    """Return the (step, check) pairs that have been waived."""
    waivers = [entry.details for entry in workspace.entries("waiver") if entry.subject == run.id]
    return {(step, waiver["check"]) for waiver in waivers for step in waiver["steps"]}


def require_agreement(workspace: Workspace, run: Run, settings: ReleaseSettings) -> None:
    """Raise everything that stands between the run and its release."""
    waived = waived_checks(workspace, run)
    approvers = {entry.user for entry in workspace.entries("approval") if entry.subject == run.id}
    needed = max(settings.approvals, int(settings.independent_approver))
    if settings.independent_approver:
        approvers.discard(run.record.user)
    with Problems() as problems:
        for failure in run.record.checks:
            if failure.blocks and (failure.step, failure.check) not in waived:
                problems.add(
                    f'Step "{failure.step}" failed the blocking check "{failure.check}": {failure.message}',
                    f'Mend it and run again, or: arealis waive {run.id} {failure.check} --reason "..."',
                )
        if len(approvers) < needed:
            others = (
                f" from others than its author, {run.record.user}," if settings.independent_approver else ""
            )
            problems.add(
                f"Run {run.id} needs {counted(needed, 'approval')}{others} and has {len(approvers)}.",
                f"Each approver runs, under their own account: arealis approve {run.id}",
            )
