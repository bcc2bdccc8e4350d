"""How a file was read, and the lines that would bring it into a round."""

import json
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from arealis import Input, Source, counted, listing, print_table

_COUNT = re.compile(r"count|obs(ervation|_value)|value|total|number|n|freq(uency)?|population|persons", re.I)
_CODE = re.compile(r"area|geo|code|mnemonic|fips|nuts|\bid\b", re.I)
_PERIOD = re.compile(r"period|year|date|time(_period)?", re.I)
_DETAILS = ("number_columns", "other_names", "marks", "flagged_values", "decimal_marks")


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
        "round": _round_lines(given, source),
    }


def print_description(found: dict[str, Any]) -> None:
    """Print the findings for a person."""
    size = f"{counted(found['rows'], 'row')}, {counted(len(found['columns']), 'column')}"
    reading = [
        (key.replace("_", " "), _toml(v)) for key, v in found["reading"].items() if key not in _DETAILS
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
        for c in found["columns"]
    ]
    print_table(["column", "kind", "empty", "distinct", "sum", "first values"], rows, title="Columns")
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


def _round_lines(given: Input, source: Source) -> list[str]:
    table, how = given.table, given.how
    settings = source.model_dump(exclude_defaults=True) | {"path": Path(source.origin).as_posix()}
    if part := how.get("sheet") or how.get("member"):
        settings["sheet"] = part
    if not how.get("encoding", "utf").lower().startswith("utf") and "separator" in how:
        settings["encoding"] = how["encoding"]
    if len(how.get("header", ())) > 1:
        settings["header"] = how["header"]
    lines = ["[steps.STEP.inputs.INPUT]", *(f"{key} = {_toml(value)}" for key, value in settings.items())]
    lines += _shaping_lines(table, how["number_columns"]) if len(table) else []
    if marks := sorted({found["first"] for found in how.get("marks", {}).values()}):
        meanings = _toml(dict.fromkeys(marks, "drop"))
        lines.append(f"# marks = {meanings}  # or a number, such as 0, if that is what the publisher means")
    return lines


def _shaping_lines(table: pd.DataFrame, number_columns: list[str]) -> list[str]:
    """Guess each column's part from its name and from how many labels it has."""
    sizes = table.nunique()
    coded = [name for name in number_columns if _CODE.search(name) or _PERIOD.fullmatch(name)]
    numbers = [name for name in number_columns if name not in coded]
    labels = [str(name) for name in table.columns if name not in numbers and sizes[name]]
    if not labels:
        return ['columns = { area = "#row" }', f"wide = {_toml({'into': 'category', 'columns': numbers})}"]
    places = [name for name in labels if not _PERIOD.fullmatch(name)] or labels
    places = [name for name in places if name not in coded] or places
    area = max(places, key=lambda name: (name.lower() == "area", sizes[name], _is_code(table[str(name)])))
    # A name or a region says nothing that the area does not, and a label nothing that its code does not.
    keys = [area]
    for name in sorted(labels, key=lambda name: (-sizes[name], name in coded)):
        if table.duplicated([*keys, name] if name != area else keys).sum() < table.duplicated(keys).sum():
            keys.append(name)
    columns, lines = {"area": area}, []
    count = next(filter(_COUNT.fullmatch, numbers), numbers[0] if len(numbers) == 1 else None)
    is_wide = len(numbers) > 1 and (count is None or len(keys) == 1)
    others = keys[1:]
    if not is_wide and (categories := [name for name in others if not _PERIOD.fullmatch(name)]):
        columns["category"] = categories[0]
        others.remove(categories[0])
    if count and not is_wide:
        columns["count"] = count
    if others:
        choices = "; ".join(listing(map(_toml, table[name].dropna().unique())) for name in others)
        lines.append(
            f"where = {_toml({name: table[name].dropna().iloc[0] for name in others})}  # of {choices}"
        )
    if renamed := {ours: theirs for ours, theirs in columns.items() if ours != theirs.lower()}:
        lines.append(f"columns = {_toml(renamed)}")
    if is_wide:
        into = "period" if all(re.search(r"\b(19|20)\d\d", name) for name in numbers) else "category"
        lines.append(f"wide = {_toml({'into': into, 'columns': numbers})}")
    return lines


def _is_code(values: pd.Series) -> bool:
    return bool(values.dropna().str.fullmatch(r"\S*\d\S*").all())


def _toml(value: object) -> str:
    if isinstance(value, dict):
        keys = {key: key if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", key) else _toml(key) for key in value}
        return "{ " + ", ".join(f"{keys[key]} = {_toml(part)}" for key, part in value.items()) + " }"
    # Escaped, a control character is valid TOML and harmless to a terminal.
    return re.sub(
        "[\x7f-\x9f]", lambda found: f"\\u{ord(found[0]):04x}", json.dumps(value, ensure_ascii=False)
    )
