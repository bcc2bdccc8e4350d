"""`approve`, `waive` and `release`."""

from pathlib import Path
from typing import Annotated

import typer

from arealis import RunArgument, WorkspaceOption, counted, print_table
from arealis_publish.marks import CONFIDENTIAL, NOT_AVAILABLE, UNRELIABLE


def approve(
    reference: RunArgument,
    comment: Annotated[str | None, typer.Option(help="A remark for the ledger.")] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Approve a run for release, under your account's name."""
    from arealis import Workspace
    from arealis_publish import approvals

    store = Workspace(workspace)
    run = approvals.releasable_run(store, reference)
    entry = approvals.approve(store, run, comment)
    print(f"{entry.user} approved run {run.id}.")
    if approvals.release_settings(run).independent_approver and entry.user == run.record.user:
        print("The round asks for an approver other than the run's author, so this approval does not count.")


def waive(
    reference: RunArgument,
    check: Annotated[str, typer.Argument(metavar="CHECK", help="The failed blocking check.")],
    reason: Annotated[str, typer.Option(help="Why the figures are fit to publish. Not published.")],
    step: Annotated[
        str | None, typer.Option(help="One step. By default, each where the check failed.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Let a run be released although a blocking check failed."""
    from arealis import Workspace
    from arealis_publish import approvals

    store = Workspace(workspace)
    entry = approvals.waive(store, approvals.releasable_run(store, reference), check, step, reason)
    steps = ", ".join(entry.details["steps"])
    print(f'{entry.user} waived check "{check}" of run {entry.subject}, for: {steps}.')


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
    from arealis import Workspace
    from arealis_publish.approvals import releasable_run
    from arealis_publish.releasing import release_run

    store = Workspace(workspace)
    made, new = release_run(store, releasable_run(store, reference), out, supersedes, reason)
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
