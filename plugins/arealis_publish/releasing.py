"""Make a release: numbered, recorded, and in its folder whole or not at all."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from arealis import (
    Entry,
    InputError,
    Manifest,
    Release,
    Run,
    Workspace,
    Writer,
    blamed_on,
    file_hash,
    installed_plugins,
    listing,
    new_folder,
)
from arealis_publish import archive
from arealis_publish.contents import released_tables
from arealis_publish.sign_off import release_settings, require_agreement

log = logging.getLogger("arealis")


def release_run(
    workspace: Workspace, run: Run, out: Path, supersedes: int | None, reason: str | None
) -> tuple[Release, bool]:
    """Release a run, or restore its release if it has one. Say whether the release is new."""
    if (supersedes is None) != (not (reason or "").strip()):
        raise InputError("A correction needs both --supersedes and --reason.", "The reason is published.")
    if run.sign_off.release:
        return _restore(workspace, run, out, supersedes), False
    settings = release_settings(run)
    require_agreement(run, settings)
    # Recorded inside the folder's block: a crash can leave a release without its folder, which can be
    # restored, but never a folder that the ledger does not know.
    with new_folder(out) as draft:
        tables = released_tables(run, settings, _superseded(workspace, run, supersedes))
        with workspace.exclusive():
            # Someone may have objected, or released, while the tables were being protected.
            require_agreement(workspace.run(run.id), settings)
            earlier = workspace.entries("release")
            standing = _standing(earlier, run, supersedes)
            release = Release(
                number=len(earlier) + 1,
                name=run.record.name,
                title=run.record.title or run.record.name,
                run=run.id,
                time=datetime.now(UTC).replace(microsecond=0),
                level=run.level,
                settings=settings.model_dump(mode="json"),
                tables=tuple(tables),
                supersedes=supersedes,
                reason=reason.strip() if reason else None,
                period=run.period,
            )
            if supersedes is None:
                _warn_of_same_edition(workspace, release, standing)
            _write_formats(release, draft, {})
            kept: archive.Tables = {}
            details = archive.release_details(release, kept) | _seal(workspace, release, draft, out, kept)
            workspace.append("release", run.id, details, kept)
    installed_plugins().notify("arealis_release_finished", release=release, folder=out)
    return release, True


def _standing(earlier: list[Entry], run: Run, supersedes: int | None) -> dict[int, Entry]:
    """Return the releases that stand, having checked that this one can follow them."""
    if any(entry.subject == run.id for entry in earlier):
        raise InputError(f"Run {run.id} has just been released by another process.")
    replaced = {entry.details["supersedes"] for entry in earlier}
    standing = {e.details["release"]: e for e in earlier if e.details["release"] not in replaced}
    if supersedes is not None and supersedes not in standing:
        state = "has been superseded already" if supersedes in replaced else "does not exist"
        raise InputError(
            f"Release {supersedes} {state}.", f"The releases that stand are: {listing(standing) or 'none'}."
        )
    return standing


def _superseded(workspace: Workspace, run: Run, number: int | None) -> list[tuple[Release, Run]]:
    """Return the release that is corrected and those that it corrected, oldest first, with their runs."""
    earlier, chain = workspace.entries("release"), list[Release]()
    _standing(earlier, run, number)
    while number is not None:
        chain.insert(0, archive.recorded_release(workspace, earlier[number - 1]))
        number = chain[0].supersedes
    for last in chain[-1:]:
        if last.name != run.record.name:
            log.warning(
                'Release %s is of another round, "%s", and is superseded all the same.',
                last.number,
                last.name,
            )
        if last.period and run.period and last.period != run.period:
            log.warning(
                "Release %s describes %s and this one %s, so it is withdrawn as wrong. The next period's "
                "figures are a new edition, which supersedes nothing.",
                *(last.number, last.period, run.period),
            )
    return [(release, workspace.run(release.run)) for release in chain]


def _warn_of_same_edition(workspace: Workspace, release: Release, standing: Mapping[int, Entry]) -> None:
    for number, entry in reversed(list(standing.items())):
        if (entry.details["name"], entry.details.get("period")) == (release.name, release.period):
            periods = _periods(release)
            if not periods or periods <= _periods(archive.recorded_release(workspace, entry)):
                hint = "" if periods or release.period else " For a new edition, set the round's `period`."
                log.warning(
                    "Release %s of this round and period still stands. A correction names it with "
                    "--supersedes.%s",
                    *(number, hint),
                )
            return


def _periods(release: Release) -> set[str]:
    return {label for t in release.tables if "period" in t.keys for label in t.cells["period"].unique()}


def _write_formats(release: Release, folder: Path, replacements: Mapping[str, Writer]) -> None:
    writers = installed_plugins().writers
    for name in release.settings["formats"]:
        # Shallow copies: one writer's edits cannot reach the next, nor the ledger.
        own = replace(
            release, tables=tuple(replace(t, cells=t.cells.copy(deep=False)) for t in release.tables)
        )
        writer = replacements.get(name) or writers[name]
        with blamed_on(writers.owners[name], f'format "{name}"'):
            writer.write(own, folder)


def _manifest(release: Release, folder: Path, entries: int, head: str) -> Manifest:
    return Manifest(
        release=release.number,
        name=release.name,
        run=release.run,
        time=release.time.isoformat(),
        supersedes=release.supersedes,
        ledger_entries=entries,
        ledger_head=head,
        files={name: file_hash(file) for name, file in archive.files_in(folder).items()},
    )


def _seal(
    workspace: Workspace, release: Release, draft: Path, out: Path, kept: archive.Tables
) -> dict[str, Any]:
    """Add the manifest and keep the files. Return what the ledger's next entry must say of them."""
    last = workspace.entries()[-1]
    manifest = _manifest(release, draft, last.number, last.hash)
    (draft / "manifest.json").write_bytes(manifest.to_bytes())
    return {
        "folder": str(out.resolve()),
        "manifest": manifest.digest,
        "files": archive.keep_files(draft, kept),
    }


def _restore(workspace: Workspace, run: Run, out: Path, supersedes: int | None) -> Release:
    entries = [entry for entry in workspace.entries("release", "restoration") if entry.subject == run.id]
    release = archive.recorded_release(workspace, entries[0])
    if supersedes not in (None, release.supersedes):
        raise InputError(
            f"Run {release.run} is release {release.number} already, and a release never changes.",
            "A correction comes from a new run.",
        )
    with new_folder(out) as draft:
        if files := entries[0].details.get("files"):
            archive.restore_files(workspace, files, draft)
        else:
            _write_again(workspace, entries[0], release, draft, out)
    return release


def _write_again(workspace: Workspace, entry: Entry, release: Release, draft: Path, out: Path) -> None:
    """Restore a release of version 0.1, which kept its figures but not its files."""
    from arealis_publish.writers.v0_1 import sdmx, statement, workbook

    writers = sdmx.SdmxWriter(), workbook.WorkbookWriter(), statement.StatementWriter()
    _write_formats(release, draft, {writer.name: writer for writer in writers})
    manifest = _manifest(release, draft, entry.number - 1, entry.previous)
    if manifest.digest == entry.details["manifest"]:
        (draft / "manifest.json").write_bytes(manifest.to_bytes())
        return
    with workspace.exclusive():
        kept: archive.Tables = {}
        details = {"release": release.number, **_seal(workspace, release, draft, out, kept)}
        workspace.append("restoration", release.run, details, kept)
    log.warning(
        "Release %s was made by version 0.1, which did not keep its files. The figures are as recorded, "
        "but the installed libraries write other bytes. The ledger records this copy's new manifest.",
        release.number,
    )
