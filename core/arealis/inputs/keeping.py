"""Keep a file's table in the workspace, under a name and a version."""

import logging
from pathlib import Path

from arealis.inputs.loading import read_file
from arealis.workspace import Workspace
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
    details = {"file": path.name, "file_hash": given.file_hash, "table": digest, "rows": len(table)}
    with workspace.exclusive():
        earlier = [entry for entry in workspace.entries("load") if entry.subject == name]
        if earlier and details.items() <= earlier[-1].details.items():
            return earlier[-1]
        details |= {"version": len(earlier) + 1}
        return workspace.append("load", name, {**details, "reading": dict(given.how)}, {digest: table})
