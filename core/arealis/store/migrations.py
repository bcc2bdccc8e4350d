"""The workspace format, as the ordered steps that build it. A step that has been released never changes."""

from collections.abc import Callable

from duckdb import DuckDBPyConnection


def _format_1(connection: DuckDBPyConnection) -> None:
    connection.execute("""
        CREATE SCHEMA content;
        CREATE TABLE workspace (format INTEGER NOT NULL, head VARCHAR NOT NULL);
        INSERT INTO workspace VALUES (1, repeat('0', 64));
        CREATE TABLE stored_tables (hash VARCHAR NOT NULL, columns VARCHAR NOT NULL, rows BIGINT NOT NULL);
        CREATE TABLE ledger (
            number BIGINT NOT NULL, time VARCHAR NOT NULL, "user" VARCHAR NOT NULL, kind VARCHAR NOT NULL,
            subject VARCHAR NOT NULL, body VARCHAR NOT NULL, tables VARCHAR NOT NULL,
            previous VARCHAR NOT NULL, hash VARCHAR NOT NULL
        );
    """)


MIGRATIONS: list[Callable[[DuckDBPyConnection], None]] = [_format_1]
"""Entry n − 1 takes a workspace from format n − 1 to format n. The last is the current format."""


def migrate(connection: DuckDBPyConnection, found: int) -> None:
    """Bring a database from format `found` (0 for an empty one) to the current one."""
    for step in MIGRATIONS[found:]:
        step(connection)
    connection.execute("UPDATE workspace SET format = ?", [len(MIGRATIONS)])
