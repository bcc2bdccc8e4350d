"""The setting `marks` in columns of labels, and the codes that a file itself declares as missing."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from arealis.inputs.account import Account
from arealis.inputs.spelling import without_zero_decimals
from arealis.numerics import BoolArray
from arealis_schemas.cells import as_labels, text_columns
from arealis_schemas.source import Source
from arealis_schemas.tables import TableSchema
from arealis_schemas.wording import counted, listing


def without_missing_codes(values: pd.Series, codes: Collection[str], source: Source) -> pd.Series:
    """Blank a column's declared missing codes, except those to which `marks` gives a meaning."""
    meant = set(without_zero_decimals(pd.Index(list(source.marks), dtype="str")))
    return values.mask(as_labels(values).isin([code for code in codes if code not in meant]).to_numpy())


def marks_in_labels(
    table: pd.DataFrame, source: Source, schema: TableSchema, met: set[str], account: Account
) -> tuple[pd.DataFrame, BoolArray]:
    """Apply `empty` and `drop` to the columns of labels. Return the table and the rows to keep.

    `met` has the marks that were found among the numbers. A mark that is found nowhere is reported.
    """
    kept, found = np.ones(len(table), dtype=bool), set(met)
    declared = {column.name for column in schema.columns}
    for name in text_columns(table) if source.marks else ():
        labels = without_zero_decimals(table[name].cat.categories.append(pd.Index([""], dtype="str")))
        codes = table[name].cat.codes.to_numpy()
        for mark, meaning in _for_labels(source.marks, met, declared=name in declared).items():
            cells = np.asarray(labels == without_zero_decimals(pd.Index([mark], dtype="str"))[0])[codes]
            if not cells.any():
                continue
            found.add(mark)
            account.note("marks", f"{name}: {mark}", {"cells": int(cells.sum()), "read_as": meaning})
            table = table.assign(**{name: table[name].mask(cells).cat.remove_unused_categories().array})
            if meaning == "drop":
                kept &= ~cells
                account.warnings.append(left_out_by_marks(name, mark, table.index[cells]))
    if idle := [f'"{mark}"' for mark in source.marks if mark not in found]:
        account.warnings.append(f"`marks` names {listing(idle)}, which no cell in use has.")
    return table, kept


def left_out_by_marks(name: str, mark: str, cells: pd.Index) -> str:
    """Say which rows a mark has dropped."""
    rows = cells.unique()
    return (
        f'{counted(len(cells), "cell")} of "{name}" with "{mark}" left out, as `marks` says: '
        f"rows {listing(rows, len(rows))}."
    )


def _for_labels(marks: Mapping[str, object], met: set[str], *, declared: bool) -> dict[str, object]:
    def applies(mark: str) -> bool:
        if mark == "":
            return declared and mark not in met
        # Where 99 stands for a missing number, area 99 or cluster 99 is still an area or a cluster.
        return not (declared and mark.isdigit() and mark in met)

    return {mark: meaning for mark, meaning in marks.items() if isinstance(meaning, str) and applies(mark)}
