"""Who has agreed to a run, and whether that is enough to release it."""

from arealis import (
    Act,
    CheckRecord,
    Entry,
    InputError,
    Problems,
    Run,
    Workspace,
    counted,
    current_user,
    parse_options,
    suggestion,
)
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


def counted_approvals(run: Run, settings: ReleaseSettings) -> list[Act]:
    """Return the approvals that stand, without the author's if the round asks for another person's."""
    standing = run.sign_off.standing("approval")
    author = run.record.user.casefold() if settings.independent_approver else None
    return [act for act in standing if act.user.casefold() != author]


def is_waived(run: Run, check: CheckRecord) -> bool:
    """Whether a failed blocking check has been waived."""
    return any(act.kind == "waiver" for act in run.sign_off.on(check))


def public_explanation(run: Run, check: CheckRecord) -> str | None:
    """Return the latest wording for the public that was recorded for a check."""
    return next((act.public for act in reversed(run.sign_off.on(check)) if act.public), None)


def reject(workspace: Workspace, run: Run, reason: str) -> Entry:
    """Record that the acting user objects to a release of the run."""
    _require_unreleased(run)
    details = {"reason": _required(reason, "A rejection", "Say what is wrong with the run.")}
    return workspace.append("rejection", run.id, details)


def withdraw(workspace: Workspace, run: Run, reason: str | None) -> Act:
    """Take back the acting user's approval or rejection, and return it."""
    _require_unreleased(run)
    user, decisions = (
        current_user(),
        (*run.sign_off.standing("approval"), *run.sign_off.standing("rejection")),
    )
    own = [act for act in decisions if act.user.casefold() == user.casefold()]
    if not own:
        raise InputError(
            f"{user} has no approval or rejection of run {run.id} that stands.",
            "Each person can withdraw only their own. To stop a release, use `arealis reject`.",
        )
    workspace.append("withdrawal", run.id, {"reason": reason})
    return own[0]


def waive(
    workspace: Workspace, run: Run, check: str, step: str | None, reason: str, public: str | None
) -> Entry:
    """Record why a failed blocking check need not stop the release, for one step or all where it failed."""
    _require_unreleased(run)
    reason = _required(reason, "A waiver", "Say why the figures are fit to publish all the same.")
    failures = [one for one in run.record.checks if one.blocks]
    steps = [one.step for one in _named(run, failures, "failed blocking check", check, step)]
    details = {"check": check, "steps": steps, "reason": reason, "public": (public or "").strip() or None}
    return workspace.append("waiver", run.id, details)


def explain(
    workspace: Workspace, run: Run, check: str, step: str | None, reason: str, public: str | None
) -> Entry:
    """Record what lies behind a check's finding, for one step or all where it failed or warned."""
    reason = _required(reason, "An explanation", "Say what lies behind the check's finding.")
    named = _named(run, run.record.checks, "check", check, step)
    steps = [one.step for one in [one for one in named if one.status != "pass"] or named]
    details = {"check": check, "steps": steps, "reason": reason, "public": (public or "").strip() or None}
    return workspace.append("explanation", run.id, details)


def require_agreement(run: Run, settings: ReleaseSettings) -> None:
    """Raise everything that stands between the run and its release."""
    with Problems() as problems:
        for act in run.sign_off.standing("rejection"):
            problems.add(
                f"{act.user} rejected run {run.id}: {act.reason}",
                f"Correct the round and run it again, or ask {act.user} to run: arealis withdraw {run.id}",
            )
        for check in run.record.checks:
            if check.blocks and not is_waived(run, check):
                problems.add(
                    f'Step "{check.step}" failed the blocking check "{check.check}": {check.message}',
                    f'Fix it and run again, or: arealis waive {run.id} {check.check} --reason "..."',
                )
            elif settings.require_explanations and check.status == "fail" and not run.sign_off.on(check):
                problems.add(
                    f'Step "{check.step}" failed the check "{check.check}", and the round requires an '
                    f"explanation: {check.message}",
                    "Fix it and run again, or: "
                    f'arealis explain-check {run.id} {check.check} --reason "..." --public "..."',
                )
        with problems.caught():
            _require_approvals(run, settings)


def _require_approvals(run: Run, settings: ReleaseSettings) -> None:
    given = len(counted_approvals(run, settings))
    needed = max(settings.approvals, int(settings.independent_approver))
    if given < needed:
        others = f" from others than its author, {run.record.user}," if settings.independent_approver else ""
        latest = {act.user.casefold(): act for act in run.sign_off.acts if act.kind == "approval"}
        ended = "".join(f" That of {act.user} was {act.ended}." for act in latest.values() if act.ended)
        raise InputError(
            f"Run {run.id} needs {counted(needed, 'approval')}{others} and has {given}.{ended}",
            f"Each approver runs, under their own account: arealis approve {run.id}",
        )


def _named(run: Run, checks: list[CheckRecord], kind: str, name: str, step: str | None) -> list[CheckRecord]:
    checks = [check for check in checks if step in (None, check.step)]
    if named := [check for check in checks if check.check == name]:
        return named
    place = f' in step "{step}"' if step else ""
    raise InputError(
        f'Run {run.id} has no {kind} "{name}"{place}.', suggestion(name, sorted({c.check for c in checks}))
    )


def _required(reason: str, act: str, remedy: str) -> str:
    if not reason.strip():
        raise InputError(f"{act} needs a reason.", remedy)
    return reason.strip()


def _require_unreleased(run: Run) -> None:
    if release := run.sign_off.release:
        raise InputError(
            f"Run {run.id} is release {release.release} already, and a release never changes.",
            f"Release a new run with --supersedes {release.release}.",
        )
