"""An append-only history in which each entry hashes the one before."""

import getpass
import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

GENESIS = "0" * 64
FOLDER = "folder"
"""The key, in an entry's details, of a path on this machine."""
_SURROGATE = re.compile(r"[\ud800-\udfff]")


@dataclass(frozen=True)
class Entry:
    """One act: a run, a load, an approval, a waiver, a release."""

    number: int
    time: str
    """UTC, in ISO 8601."""
    user: str
    kind: str
    subject: str
    """What was acted on: a run's id, or a stored table's name."""
    body: str
    """JSON, hashed exactly as it is stored."""
    tables: str
    """The hashes of the tables that the entry keeps, separated by spaces."""
    previous: str
    hash: str

    @cached_property
    def details(self) -> dict[str, Any]:
        """The body, parsed. All its text is valid Unicode but a `folder`, which must still lead there."""
        details = dict(json.loads(self.body))
        if "\\ud" not in self.body:
            return details
        return {key: value if key == FOLDER else readable(value) for key, value in details.items()}


def readable(value: Any) -> Any:
    """Spell out, in any text within `value`, the bytes that Python could not decode (PEP 383), as `\\xe9`."""
    if isinstance(value, str):
        return value if value.isascii() else _SURROGATE.sub(_spelt, value)
    if isinstance(value, Mapping):
        return {readable(key): readable(item) for key, item in value.items()}
    return type(value)(map(readable, value)) if type(value) in (list, tuple) else value


def _spelt(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\x{code - 0xDC00:02x}" if 0xDC80 <= code <= 0xDCFF else f"\\u{code:04x}"


def current_user() -> str:
    """Return the operating system's name for whoever is acting."""
    try:
        return str(readable(getpass.getuser()))
    except (KeyError, OSError):  # a container's user may have a number and no name
        return "unknown"


def next_entry(
    last: Entry | None, kind: str, subject: str, details: Mapping[str, Any], tables: Iterable[str]
) -> Entry:
    """Make the entry that follows `last`."""
    entry = Entry(
        number=last.number + 1 if last else 1,
        time=datetime.now(UTC).isoformat(timespec="seconds"),
        user=current_user(),
        kind=kind,
        subject=readable(subject),
        body=json.dumps(dict(details), allow_nan=False),
        tables=" ".join(sorted(set(tables))),
        previous=last.hash if last else GENESIS,
        hash="",
    )
    return replace(entry, hash=entry_hash(entry))


def entry_hash(entry: Entry) -> str:
    """Hash all of an entry but its own hash."""
    fields = (entry.number, entry.time, entry.user, entry.kind, entry.subject, entry.body, entry.tables)
    return hashlib.sha256(json.dumps([*fields, entry.previous]).encode()).hexdigest()


def chain_faults(entries: Iterable[Entry], head: str) -> Iterator[str]:
    """Describe each break in a ledger that should end at the hash `head`."""
    number, previous = 0, GENESIS
    for entry in entries:
        name = f"Ledger entry {entry.number} ({entry.kind} {entry.subject})"
        if entry_hash(entry) != entry.hash:
            yield f"{name} has been changed."
        elif entry.number != number + 1:
            yield f"Ledger entry {number + 1} is missing: entry {entry.number} follows entry {number}."
        elif entry.previous != previous:
            yield f"{name} does not follow from entry {number}, which has been rewritten."
        number, previous = entry.number, entry.hash
    if previous != head:
        yield f"The ledger has been cut short or rewritten: entry {number} is not the last that was made."
