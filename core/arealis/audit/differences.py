"""How two runs differ: in inputs, settings, software and figures."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from arealis.contracts.run import Run
from arealis.numerics import divide
from arealis_schemas.record import Environment, InputRecord, RunRecord
from arealis_schemas.wording import counted, listing

Change = tuple[str, Any, Any]
"""What differs, and its value in each run."""


def changes(first: Mapping[str, Any], second: Mapping[str, Any], prefix: str = "") -> Iterator[Change]:
    """Yield the dotted path and both values of everything that differs between two nested mappings."""
    for key in {**first, **second}:
        one, other = first.get(key), second.get(key)
        if isinstance(one, Mapping) and isinstance(other, Mapping):
            yield from changes(one, other, f"{prefix}{key}.")
        elif one != other:
            yield f"{prefix}{key}", one, other


def software_changes(first: Environment, second: Environment) -> list[Change]:
    """Return the versions and source hashes that differ."""
    return list(changes(_software(first), _software(second)))


def compare_runs(first: Run, second: Run, top: int) -> dict[str, Any]:
    """Return all differences, with the `top` cells of each shared step that moved most."""
    one, other = first.record, second.record
    verdicts = [{f"{c.step}.{c.check}": c.status for c in record.checks} for record in (one, other)]
    return {
        "runs": [one.id, other.id],
        "inputs": list(changes(_inputs(one), _inputs(other))),
        "rows": _changed_rows(first, second, top),
        "settings": list(changes(one.settings, other.settings)),
        "software": software_changes(one.environment, other.environment),
        "checks": list(changes(verdicts[0], verdicts[1])),
        "figures": {step: _movement(first, second, step, top) for step in one.steps if step in other.steps},
    }


def _software(environment: Environment) -> dict[str, str]:
    plugins = {
        f"plugin {name}": f"{p.version} ({p.source_hash[:12]})" for name, p in environment.plugins.items()
    }
    core = f"{environment.arealis} ({environment.source_hash[:12]})"
    return (
        {"arealis": core, "python": environment.python, "platform": environment.platform}
        | environment.libraries
        | plugins
    )


def _given(record: RunRecord) -> dict[str, InputRecord]:
    given: dict[str, InputRecord] = dict(record.inputs)
    given |= {f"{step}.{name}": one for step, s in record.steps.items() for name, one in s.inputs.items()}
    return given


def _inputs(record: RunRecord) -> dict[str, str]:
    return {
        name: f"{one.origin}: {one.rows:,} rows, table {one.table:.12}, file {one.file_hash or 'none':.12}"
        for name, one in _given(record).items()
    }


def _changed_rows(first: Run, second: Run, top: int) -> dict[str, dict[str, Any]]:
    """Return, for each input that differs, how many rows did, and the first of them."""
    before, after, found = _given(first.record), _given(second.record), {}
    for name in (name for name in before if name in after and before[name].table != after[name].table):
        if name != "boundaries":
            summary, rows = _compare_rows(first.table(before[name].table), second.table(after[name].table))
            found[name] = {"summary": summary, "rows": _records(_named(rows.head(top), second))}
    return found


def _compare_rows(before: pd.DataFrame, after: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Match rows by their labels where those identify them, and else, as for records, by all they hold."""
    columns = [name for name in before.columns if name in after and before[name].dtype == after[name].dtype]
    others = [name for name in dict.fromkeys([*before.columns, *after.columns]) if name not in columns]
    note = f" The columns {listing(others)} are not the same in both." if others else ""
    labels = [name for name in columns if before[name].dtype == "str"]
    keyed = bool(labels) and not any(table.duplicated(labels).any() for table in (before, after))
    keys = labels if keyed else columns
    one, other = (t[columns].assign(_copy=t.groupby(keys, dropna=False).cumcount()) for t in (before, after))
    both = one.merge(
        other, on=[*keys, "_copy"], how="outer", suffixes=(" before", " after"), indicator="_side"
    )
    differs = both["_side"] != "both"
    moved: list[str] = []
    for name in (name for name in columns if name not in keys):
        old, new = both[f"{name} before"], both[f"{name} after"]
        if (unequal := (old != new) & (old.notna() | new.notna())).any():
            differs, moved = differs | unequal, [*moved, f"{name} before", f"{name} after"]
    kinds = (
        both["_side"].astype("str").map({"both": "changed", "left_only": "removed", "right_only": "added"})
    )
    counts = kinds[differs].value_counts()
    summary = ", ".join(f"{counted(int(number), 'row')} {kind}" for kind, number in counts.items())
    rows = both[[*keys, *moved]].assign(row=kinds)[differs]
    return f"{summary or 'No row differs in the columns that both have'}.{note}", rows


def _named(table: pd.DataFrame, run: Run) -> pd.DataFrame:
    areas = run.geography.areas
    if areas is not None and "name" in areas and "area" in table and "name" not in table:
        table = table.copy()
        table.insert(
            list(table.columns).index("area") + 1, "name", table["area"].map(areas.set_index("area")["name"])
        )
    return table


def _records(table: pd.DataFrame) -> list[Any]:
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def _movement(first: Run, second: Run, step: str, top: int) -> dict[str, Any]:
    one, other = first[step], second[step]
    if (one.keys, one.measure) != (other.keys, other.measure):
        return {"summary": "The two results have different keys or measures.", "cells": []}
    keys = list(one.keys)
    before, after = (result.estimates.set_index(keys) for result in (one, other))
    both = before.index.intersection(after.index)
    only = len(before) - len(both), len(after) - len(both)
    before, after = before.loc[both], after.loc[both]
    cells = pd.DataFrame({"before": before["estimate"], "after": after["estimate"]})
    cells["change"] = cells["after"] - cells["before"]
    cells["relative"] = divide(cells["change"], cells["before"].abs(), np.nan)
    cells["in_rmse"] = divide(cells["change"], np.fmax(before["rmse"], after["rmse"]), np.nan)
    moved = cells[(cells["change"] != 0) & cells[["before", "after"]].notna().any(axis=1)]
    bounds = before[["lower", "upper"]].compare(after[["lower", "upper"]])
    summary = f"{len(moved):,} of {len(both):,} estimates and {len(bounds):,} intervals differ."
    if any(only):
        summary += f" {only[0]:,} cells are in the first alone, {only[1]:,} in the second alone."
    largest = (
        moved.sort_values("change", key=lambda change: -change.abs(), kind="stable").head(top).reset_index()
    )
    return {"summary": summary, "cells": _records(_named(largest, second))}
