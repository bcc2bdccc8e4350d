"""Make a release: numbered, recorded, and in its folder whole or not at all."""

import hashlib
import logging
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from arealis import (
    Entry,
    InputError,
    Manifest,
    Release,
    ReleasedTable,
    Run,
    VerificationError,
    Workspace,
    blamed_on,
    installed_plugins,
    listing,
    new_folder,
)
from arealis_publish.contents import released_tables, with_revisions
from arealis_publish.sign_off import is_waived, release_settings, require_agreement

log = logging.getLogger("arealis")


def release_run(
    workspace: Workspace, run: Run, out: Path, supersedes: int | None, reason: str | None
) -> tuple[Release, bool]:
    """Release a run, or write its release again if it has one. Say whether the release is new."""
    if (supersedes is None) != (not (reason or "").strip()):
        raise InputError("A correction needs both --supersedes and --reason.", "The reason is published.")
    if done := [entry for entry in workspace.entries("release") if entry.subject == run.id]:
        return _write_again(workspace, done[0], out, supersedes), False
    settings = release_settings(run)
    require_agreement(run, settings)
    # Recorded inside the folder's block: a crash can leave a release without its folder, which can be
    # written again, but never a folder that the ledger does not know.
    with new_folder(out) as draft:
        tables = released_tables(
            run, settings, {(c.step, c.check) for c in run.record.checks if is_waived(run, c)}
        )
        with workspace.exclusive():
            require_agreement(workspace.run(run.id), settings)  # someone may have objected meanwhile
            ledger = workspace.entries()
            earlier = [entry for entry in ledger if entry.kind == "release"]
            if superseded := _superseded(earlier, run, supersedes):
                before = {table.step: table for table in _recorded(workspace, superseded).tables}
                tables = [with_revisions(table, before.get(table.step)) for table in tables]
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
            )
            manifest = _write(release, draft, len(ledger), ledger[-1].hash)
            details, kept = _details(release)
            workspace.append(
                "release", run.id, details | {"folder": str(out.resolve()), "manifest": manifest.digest}, kept
            )
    installed_plugins().notify("arealis_release_finished", release=release, folder=out)
    return release, True


def _superseded(earlier: list[Entry], run: Run, number: int | None) -> Entry | None:
    if any(entry.subject == run.id for entry in earlier):
        raise InputError(f"Run {run.id} has just been released by another process.")
    replaced = {entry.details["supersedes"] for entry in earlier}
    standing = {
        entry.details["release"]: entry for entry in earlier if entry.details["release"] not in replaced
    }
    if number is None:
        if same := [at for at, entry in standing.items() if entry.details["name"] == run.record.name]:
            log.warning(
                "Release %s of this round still stands. A correction names it with --supersedes.", same[-1]
            )
        return None
    if number not in standing:
        state = "has been superseded already" if number in replaced else "does not exist"
        raise InputError(
            f"Release {number} {state}.", f"The releases that stand are: {listing(standing) or 'none'}."
        )
    if (name := standing[number].details["name"]) != run.record.name:
        log.warning('Release %s is of another round, "%s", and is superseded all the same.', number, name)
    return standing[number]


def _write(release: Release, folder: Path, entries: int, head: str) -> Manifest:
    writers = installed_plugins().writers
    for name in release.settings["formats"]:
        # Shallow copies: one writer's edits cannot reach the next, nor the ledger.
        own = replace(
            release, tables=tuple(replace(t, cells=t.cells.copy(deep=False)) for t in release.tables)
        )
        writer = writers[name]
        with blamed_on(writers.owners[name], f'format "{name}"'):
            writer.write(own, folder)
    files = {file.relative_to(folder).as_posix(): file for file in folder.rglob("*") if file.is_file()}
    manifest = Manifest(
        release=release.number,
        name=release.name,
        run=release.run,
        time=release.time.isoformat(),
        supersedes=release.supersedes,
        ledger_entries=entries,
        ledger_head=head,
        files={name: hashlib.sha256(files[name].read_bytes()).hexdigest() for name in sorted(files)},
    )
    (folder / "manifest.json").write_bytes(manifest.to_bytes())
    return manifest


def _write_again(workspace: Workspace, entry: Entry, out: Path, supersedes: int | None) -> Release:
    release = _recorded(workspace, entry)
    if supersedes not in (None, release.supersedes):
        raise InputError(
            f"Run {release.run} is release {release.number} already, and a release never changes.",
            "A correction comes from a new run.",
        )
    with new_folder(out) as draft:
        if _write(release, draft, entry.number - 1, entry.previous).digest != entry.details["manifest"]:
            raise VerificationError(
                f"The installed software does not write release {release.number} byte for byte as it was.",
                f"Restore its folder from a backup, or install the versions of run {release.run}.",
            )
    return release


def _details(release: Release) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Return a release as a ledger entry's details, and the tables that those name by hash."""
    kept: dict[str, pd.DataFrame] = {}

    def stored(value: object) -> object:
        if not isinstance(value, pd.DataFrame):
            return value
        digest, kept[digest] = Workspace.address(value)
        return digest

    fields = {name: value for name, value in vars(release).items() if name != "number"}
    tables = [{name: stored(value) for name, value in vars(table).items()} for table in release.tables]
    return {"release": release.number, **fields, "time": release.time.isoformat(), "tables": tables}, kept


def _recorded(workspace: Workspace, entry: Entry) -> Release:
    details = entry.details
    tables = []
    for fields in details["tables"]:
        frames = {name: fields[name] and workspace.table(fields[name]) for name in ("cells", "revisions")}
        tables.append(
            ReleasedTable(**fields | frames | {n: tuple(fields[n]) for n in ("keys", "notes", "waived")})
        )
    same = {
        name: details[name] for name in ("name", "title", "run", "level", "settings", "supersedes", "reason")
    }
    return Release(
        number=details["release"], time=datetime.fromisoformat(details["time"]), tables=tuple(tables), **same
    )
