"""A release is never changed, whichever command is pointed at its folder."""

from pathlib import Path

from arealis_schemas.errors import InputError

MANIFEST_FILE = "manifest.json"


def require_outside_releases(folder: Path) -> None:
    """Raise an error if `folder` is a release's folder, or lies inside one."""
    resolved = folder.resolve()
    for place in (resolved, *resolved.parents):
        if _holds_release(place):
            raise InputError(
                f"{place} holds a release, and a release is never changed.", "Name a folder outside it."
            )


def _holds_release(folder: Path) -> bool:
    # Other software writes files of this name too, and a damaged manifest still marks a release.
    try:
        return b'"ledger_head"' in (folder / MANIFEST_FILE).read_bytes()
    except OSError:
        return False
