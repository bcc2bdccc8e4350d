"""A name for each column, from one or more header rows."""

from collections import Counter
from collections.abc import Mapping, Sequence

import pandas as pd


def column_names(header: pd.DataFrame) -> tuple[dict[int, str], dict[str, str]]:
    """Return each column's name, and the other names that the header rows give: other name → name.

    A row that tells all columns apart gives the names, the first row for choice. Else the rows are joined.
    """
    rows = [[" ".join(cell.split()) for cell in row] for row in header.to_numpy(dtype=object, na_value="")]
    columns = [int(at) for at in header.columns]
    if not rows:
        return {at: unnamed(at) for at in columns}, {}
    lowest = [next(filter(None, reversed(cells)), "") for cells in zip(*rows, strict=True)]
    choices = [rows[0], lowest] if all(rows[0]) else [lowest]
    if len(rows) == 2 and len(columns) > 2 and rows[1][0] and len(set(rows[1][1:])) == 1:
        # A cross table's corner names the variable of the columns, and the cell below it that of the rows.
        choices.insert(0, [rows[1][0], *rows[0][1:]])
    joined = _joined(rows, lowest)
    chosen = next((names for names in choices if _distinct(names)), joined)
    names = _numbered([name or unnamed(at) for at, name in zip(columns, chosen, strict=True)])
    others: dict[str, str] = {}
    for row in (*rows, joined):
        counts = Counter(row)
        others |= {text: name for text, name in zip(row, names, strict=True) if counts[text] == 1}
    taken = {"", *names}
    return dict(zip(columns, names, strict=True)), {o: name for o, name in others.items() if o not in taken}


def unnamed(position: int) -> str:
    """Return the name of a column that the header leaves blank."""
    return f"column {position + 1}"


def unpacked(table: pd.DataFrame) -> tuple[pd.DataFrame, Mapping[str, list[str]]]:
    r"""Split a first column that packs several, as Eurostat's `unit,sex,geo\time` does."""
    packed = table.columns[0]
    names = packed.partition("\\")[0].split(",")
    is_list = len(names) > 1 and " " not in packed and all(names) and _distinct([*names, *table.columns])
    if (
        not is_list
        or table.empty
        or table[packed].dtype != "str"
        or (table[packed].str.count(",") != len(names) - 1).any()
    ):
        return table, {}
    parts = table[packed].str.split(",", expand=True).set_axis(names, axis="columns")
    return pd.concat([parts, table.drop(columns=packed)], axis="columns"), {"unpacked": names}


def _distinct(names: Sequence[str]) -> bool:
    named = [name for name in names if name]
    return len(set(named)) == len(named)


def _joined(rows: list[list[str]], lowest: list[str]) -> list[str]:
    """Join the rows, carrying each upper cell rightwards over the blanks that a merged cell leaves."""
    carried, names = [""] * len(rows), []
    for cells, name in zip(zip(*rows, strict=True), lowest, strict=True):
        for level, cell in enumerate(cells):
            if cell and cell != carried[level]:
                carried[level:] = [cell, *[""] * (len(rows) - level - 1)]
        parts = [*carried[:-1], cells[-1]] if cells[-1] else cells
        names.append(": ".join(dict.fromkeys(filter(None, parts))) if name else "")
    return names


def _numbered(names: list[str]) -> list[str]:
    """Number every one of the columns that share a name, so that none of them passes for the only one."""
    counts, seen = Counter(names), Counter[str]()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if counts[name] == 1 else f"{name} ({seen[name]})")
    return numbered
