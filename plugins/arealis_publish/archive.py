"""Keep a release in the workspace, its figures and the bytes of its files, and fetch it back."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from arealis import Entry, Release, ReleasedTable, Workspace

Tables = dict[str, pd.DataFrame]
"""Tables for the store, by their hashes."""


def release_details(release: Release, kept: Tables) -> dict[str, Any]:
    """Return a release as a ledger entry's details, and add the tables that those name to `kept`."""
    fields = {name: value for name, value in vars(release).items() if name != "number"}
    tables = [
        {name: _keep(v, kept) if isinstance(v, pd.DataFrame) else v for name, v in vars(table).items()}
        for table in release.tables
    ]
    return {"release": release.number, **fields, "time": release.time.isoformat(), "tables": tables}


def recorded_release(workspace: Workspace, entry: Entry) -> Release:
    """Return the release that a ledger entry records."""
    details, tables = entry.details, []
    for fields in details["tables"]:
        frames = {name: fields[name] and workspace.table(fields[name]) for name in ("cells", "revisions")}
        lists = {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
        tables.append(ReleasedTable(**fields | frames | lists))
    same = ("name", "title", "run", "level", "settings", "supersedes", "reason")
    return Release(
        number=details["release"],
        time=datetime.fromisoformat(details["time"]),
        tables=tuple(tables),
        period=details.get("period"),
        **{name: details[name] for name in same},
    )


def keep_files(folder: Path, kept: Tables) -> dict[str, dict[str, Any]]:
    """Add each file to `kept`, and return how to restore it.

    The store holds tables, so a file becomes one column of 64-bit words: its bytes, compressed by Zstandard.
    """
    files = {}
    for name, file in files_in(folder).items():
        data = file.read_bytes()
        packed = pa.compress(data, "zstd", asbytes=True)
        words = np.frombuffer(packed + bytes(-len(packed) % 8), dtype="<i8")
        table = _keep(pd.DataFrame({"words": words.astype(np.int64)}), kept)
        files[name] = {"table": table, "bytes": len(data), "packed_bytes": len(packed)}
    return files


def restore_files(workspace: Workspace, files: Mapping[str, Mapping[str, Any]], folder: Path) -> None:
    """Write the files that `keep_files` kept."""
    for name, file in files.items():
        words = workspace.table(file["table"])["words"].to_numpy().astype("<i8")
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        packed = words.tobytes()[: file["packed_bytes"]]
        (folder / name).write_bytes(pa.decompress(packed, file["bytes"], "zstd", asbytes=True))


def files_in(folder: Path) -> dict[str, Path]:
    """Return a folder's files, in the order of their names within it."""
    found = {file.relative_to(folder).as_posix(): file for file in folder.rglob("*") if file.is_file()}
    return dict(sorted(found.items()))


def _keep(frame: pd.DataFrame, kept: Tables) -> str:
    digest, table = Workspace.address(frame)
    kept[digest] = table
    return digest
