"""The queries on the ledger's table. They check nothing."""

from collections.abc import Sequence
from dataclasses import astuple

from duckdb import DuckDBPyConnection

from arealis_registry.ledger import Entry


def entries(connection: DuckDBPyConnection, kinds: Sequence[str] = ()) -> list[Entry]:
    """Return the entries of these kinds (by default all), oldest first."""
    query = "SELECT * FROM ledger WHERE len($1) = 0 OR list_contains($1, kind) ORDER BY number"
    return [Entry(*row) for row in connection.execute(query, [list(kinds)]).fetchall()]


def last(connection: DuckDBPyConnection) -> Entry | None:
    """Return the newest entry, if there is one."""
    found = connection.execute("SELECT * FROM ledger ORDER BY number DESC LIMIT 1").fetchall()
    return Entry(*found[0]) if found else None


def head(connection: DuckDBPyConnection) -> str:
    """Return the hash of the last entry that was made."""
    return str(connection.execute("SELECT max(head) FROM workspace").fetchall()[0][0])


def add(connection: DuckDBPyConnection, entry: Entry) -> None:
    """Append an entry, and make it the head."""
    connection.execute("INSERT INTO ledger VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", astuple(entry))
    connection.execute("UPDATE workspace SET head = ?", [entry.hash])
