"""Keep a file's table in the workspace, under a name and a version."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from arealis.inputs.files import Input, read_file
from arealis.store.workspace import Workspace
from arealis_registry.ledger import Entry
from arealis_schemas.errors import InputError, located
from arealis_schemas.names import safe_name
from arealis_schemas.source import Source

log = logging.getLogger("arealis")


def keep_file(workspace: Workspace, name: str, source: Source) -> Entry:
    """Store the table as it is read. The same file again under the same name makes no new version."""
    try:
        safe_name(name)
    except ValueError as error:
        raise InputError(f'A stored table cannot be named "{name}": {error}.') from None
    path = Path(source.origin)
    with located(file=source.origin):
        given = read_file(path, source)
    for warning in given.warnings:
        log.warning("%s: %s", path, warning)
    digest, table = workspace.address(given.table)
    details: dict[str, object] = {
        "file": path.name,
        "file_hash": given.file_hash,
        "table": digest,
        "rows": len(table),
    }
    details["reading"] = {**given.how, **({"decimal": source.decimal} if source.decimal else {})}
    with workspace.exclusive():
        earlier = [entry for entry in workspace.entries("load") if entry.subject == name]
        if earlier and details.items() <= earlier[-1].details.items():
            return earlier[-1]
        details |= {"version": len(earlier) + 1, "warnings": list(given.warnings)}
        details["row_steps"] = _steps(given.table.index)
        return workspace.append("load", name, details, {digest: table})


def kept_table(workspace: Workspace, name: str) -> Input:
    """Return a stored table as its file was read, with the file's row numbers."""
    entry = workspace.stored(name)
    details = entry.details
    steps = np.array(details["row_steps"], dtype=np.int64).reshape(-1, 2)
    table = workspace.table(details["table"]).set_axis(np.repeat(steps[:, 0], steps[:, 1]).cumsum())
    origin = f'stored table "{entry.subject}@{details["version"]}"'
    return Input(table, origin, details["file_hash"], details["reading"], tuple(details["warnings"]))


def _steps(rows: pd.Index) -> list[list[int]]:
    """Return row numbers in brief: each step from one to the next, and how often it repeats."""
    steps = np.diff(rows.to_numpy(), prepend=0)
    starts = np.flatnonzero(np.diff(steps, prepend=steps[:1] - 1))
    return [
        [int(step), int(run)]
        for step, run in zip(steps[starts], np.diff(starts, append=len(steps)), strict=True)
    ]
