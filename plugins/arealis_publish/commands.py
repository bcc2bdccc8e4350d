"""The commands that sign a run off and release it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arealis import RunArgument, WorkspaceOption, counted, print_table
from arealis_publish.marks import CONFIDENTIAL, NOT_AVAILABLE, UNRELIABLE

if TYPE_CHECKING:
    from arealis import Run, Workspace

_PublicOption = Annotated[str | None, typer.Option(help="The wording for the public quality statement.")]


def approve(
    reference: RunArgument,
    comment: Annotated[str | None, typer.Option(help="A remark for the ledger.")] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Approve a run for release, with the waivers that it has now, under your account's name."""
    from arealis_publish import sign_off

    store, run = _opened(workspace, reference)
    _print_findings(run)
    user = store.append("approval", run.id, {"comment": comment}).user
    print(f"{user} approved run {run.id}.")
    if sign_off.release_settings(run).independent_approver and user.casefold() == run.record.user.casefold():
        print("The round asks for an approver other than the run's author, so this approval does not count.")
    elif any(check.blocks and not sign_off.is_waived(run, check) for check in run.record.checks):
        print("A failed check still blocks the release. If it is waived, the run must be approved again.")


def withdraw(
    reference: RunArgument,
    reason: Annotated[str | None, typer.Option(help="A remark for the ledger.")] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Take back your own approval or rejection of a run."""
    from arealis_publish import sign_off

    store, run = _opened(workspace, reference)
    with store.exclusive():
        act = sign_off.withdraw(store, store.run(run.id), reason)
    print(f"{act.user} withdrew their {act.kind} of run {run.id}.")


def reject(
    reference: RunArgument,
    reason: Annotated[str, typer.Option(help="What is wrong with the run. Not published.")],
    workspace: WorkspaceOption = None,
) -> None:
    """Stop a run from being released, until you withdraw the rejection or approve the run."""
    from arealis_publish import sign_off

    store, run = _opened(workspace, reference)
    with store.exclusive():
        print(f"{sign_off.reject(store, store.run(run.id), reason).user} rejected run {run.id}.")


def waive(
    reference: RunArgument,
    check: Annotated[str, typer.Argument(metavar="CHECK", help="The failed blocking check.")],
    reason: Annotated[str, typer.Option(help="Why the figures are fit to publish. Not published.")],
    step: Annotated[
        str | None, typer.Option(help="One step. By default, each where the check failed.")
    ] = None,
    workspace: WorkspaceOption = None,
    public: _PublicOption = None,
) -> None:
    """Let a run be released although a blocking check failed. Earlier approvals must be given again."""
    from arealis_publish import sign_off

    store, run = _opened(workspace, reference)
    entry = sign_off.waive(store, run, check, step, reason, public)
    print(f'{entry.user} waived check "{check}" of run {run.id}, for: {", ".join(entry.details["steps"])}.')
    if (approvals := run.sign_off.standing("approval")) and not store.run(run.id).sign_off.standing(
        "approval"
    ):
        print(f"Earlier approvals do not cover this waiver: {', '.join(act.user for act in approvals)}.")


def explain_check(
    reference: RunArgument,
    check: Annotated[str, typer.Argument(metavar="CHECK", help="Any check of the run.")],
    reason: Annotated[str, typer.Option(help="What lies behind the finding. Not published.")],
    public: _PublicOption = None,
    step: Annotated[
        str | None, typer.Option(help="One step. By default, each where the check failed or warned.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Record an explanation of a check's finding, for the office and for the public."""
    from arealis_publish import sign_off

    store, run = _opened(workspace, reference)
    entry = sign_off.explain(store, run, check, step, reason, public)
    steps = ", ".join(entry.details["steps"])
    print(f'{entry.user} explained check "{check}" of run {run.id}, for: {steps}.')
    if public and run.sign_off.release:
        print("The run has been released already, so its quality statement stays as it is.")


def _opened(workspace: Path | None, reference: str) -> tuple[Workspace, Run]:
    from arealis import Workspace
    from arealis_publish.sign_off import releasable_run

    store = Workspace(workspace)
    return store, releasable_run(store, reference)


def _print_findings(run: Run) -> None:
    """Show what is being signed: the title, the verdict, and each check that failed or warned."""
    from arealis import verdict_of

    record = run.record
    facts = [("Run", run.id), ("Period", run.period), ("Verdict", verdict_of(record.checks))]
    print_table([], [fact for fact in facts if fact[1]], title=record.title or record.name)
    raised = sorted((c for c in record.checks if c.status != "pass"), key=lambda c: (not c.blocks, c.status))
    rows = []
    for check in raised:
        answers = "\n".join(
            f"{act.kind.capitalize()} by {act.user}: {act.reason}"
            + (f" For the public: {act.public}" if act.public else "")
            for act in run.sign_off.on(check)
        )
        blocks = "yes" if check.blocks else "no"
        rows.append((check.step, check.check, check.status, blocks, check.message, answers or "none"))
    if rows:
        header = ["Step", "Check", "Result", "Blocks", "Finding", "Explanation"]
        print_table(header, rows, title="Failed or warned")
    print()


def release(
    reference: RunArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the release.")],
    supersedes: Annotated[
        int | None, typer.Option(metavar="N", help="The release that this one corrects.")
    ] = None,
    reason: Annotated[str | None, typer.Option(help="Why it is corrected. This is published.")] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Round, suppress and write a run's figures for publication, as its [release] section says."""
    from arealis_publish.releasing import release_run

    store, run = _opened(workspace, reference)
    _print_findings(run)
    made, new = release_run(store, run, out, supersedes, reason)
    rows = []
    for table in made.tables:
        absent = table.cells["mark"][table.cells["estimate"].isna()]
        counts = [
            len(table.cells),
            *((absent == mark).sum() for mark in (CONFIDENTIAL, UNRELIABLE, NOT_AVAILABLE)),
        ]
        rows.append(
            [table.step, *(f"{count:,}" for count in counts), ", ".join(table.cells["level"].unique())]
        )
    print_table(
        ["Step", "Figures", "Confidential", "Withheld as unreliable", "Not available", "Levels"], rows
    )
    if made.supersedes:
        revised = sum(len(table.revisions) for table in made.tables if table.revisions is not None)
        print(f"It supersedes release {made.supersedes}, and revises {counted(revised, 'figure')}.")
    print(f"Release {made.number} of run {made.run} is in {out}{'' if new else ', written again as it was'}.")
