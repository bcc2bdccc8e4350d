"""How a file was read, for a person or as JSON."""

import math
from typing import Any

import pandas as pd

from arealis import Input, Source, counted, print_table
from arealis_readers.suggestion import as_toml, round_lines

_DETAILS = ("number_columns", "other_names", "marks", "flagged_values", "decimal_marks")
_MOST_COLUMNS = 40
_WIDEST = 100


def described(given: Input, source: Source) -> dict[str, Any]:
    """Return the findings as JSON values."""
    table, numbers = given.table, given.how["number_columns"]
    return {
        "file": source.path,
        "file_hash": given.file_hash,
        "rows": len(table),
        "reading": dict(given.how),
        "warnings": list(given.warnings),
        "columns": [_column(table[name], name in numbers, given) for name in table.columns],
        "round": round_lines(given, source),
    }


def print_description(found: dict[str, Any]) -> None:
    """Print the findings for a person."""
    size = f"{counted(found['rows'], 'row')}, {counted(len(found['columns']), 'column')}"
    reading = [
        (key.replace("_", " "), as_toml(v)[:_WIDEST])
        for key, v in found["reading"].items()
        if key not in _DETAILS
    ]
    print_table(["read with", ""], reading, title=f"{found['file']}: {size}")
    rows = [
        (
            c["name"],
            c["kind"],
            c["empty"],
            c["distinct"],
            f"{c['sum']:,.12g}" if "sum" in c else "",
            _first(c),
        )
        for c in found["columns"][:_MOST_COLUMNS]
    ]
    print_table(["column", "kind", "empty", "distinct", "sum", "first values"], rows, title="Columns")
    if rest := found["columns"][_MOST_COLUMNS:]:
        print(f"... and {counted(len(rest), 'more column')}, up to {as_toml(rest[-1]['name'])}. See --json.")
    print("\nFor the round file, with your own step and input, and the columns checked:\n")
    print("\n".join(found["round"]))


def _first(column: dict[str, Any]) -> str:
    return " | ".join(value[:30] for value in column["first"])


def _column(values: pd.Series, is_number: bool, given: Input) -> dict[str, Any]:
    distinct = values.dropna().unique()
    found = {
        "name": values.name,
        "kind": "numbers" if is_number else "labels",
        "empty": int(values.isna().sum()),
        "distinct": len(distinct),
        "first": list(distinct[:3]),
    }
    numbers = pd.to_numeric(values, errors="coerce") if is_number else None
    # Numbers whose notation is in doubt have no sum.
    if numbers is not None and numbers.count() == values.count() and math.isfinite(total := numbers.sum()):
        found["sum"] = float(total)
    return found
