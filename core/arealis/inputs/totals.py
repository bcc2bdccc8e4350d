"""Labels that are totals of the others, found by name or by their sums."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from arealis.inputs.account import Account
from arealis.numerics import BoolArray, FloatArray
from arealis_schemas.wording import counted, listing

_WORDS = (
    "(?:sub-?|grand )?totals?|totaal|totale|totalt|totales|total g[eé]n[eé]ral|insgesamt|gesamt|zusammen|summe"
    "|ensemble|yhteensä|i alt|samtliga|razem|ogółem|celkem|spolu|összesen|ukupno|skupaj|kokku|iš viso|toplam"
    "|σύνολο|всего|итого|合計|总计"
)
_TOTAL = (
    rf"(?i)(?:{_WORDS}|_t|tot|sum|all|both sexes|all categories\b.*"
    r"|(?:all|total) (?:areas|ages|groups|people|persons|population|households|usual residents))[ :*]*$"
)
_PERHAPS_TOTAL = rf"(?i)(?:^|[ :,(!_])(?:all|{_WORDS})(?:$|[ :;,()_])|^t$"
_SUBTOTAL_OF_AREAS = rf"(?i)^(?:{_WORDS})[ :,]|[ :,(](?:{_WORDS})[):]?$"

_ROUNDING = 0.01  # how far a total that is named as one may lie from the sum of its rounded parts
_MANY_PARTS = 8  # with fewer, one row of a small table may well be the sum of the others by chance
_SPARE_ROWS = 5  # a sum must hold in this many more rows than it has parts, or it might be chance
_MOST_LABELS = 200  # subtotals are sought among categories, which are few
_FOLDED_ROWS = 1021


def named_totals(table: pd.DataFrame, labels: Sequence[str], account: Account) -> pd.DataFrame:
    """Leave out the rows labelled "Total" or the like, unless a column has no other label."""
    for name in labels:
        distinct = table[name].cat.categories
        found = distinct.str.match(_TOTAL)
        if name == "area":
            found |= distinct.str.contains(_SUBTOTAL_OF_AREAS)
        if found.any() and (used := _used(table[name]))[~found].any():
            table = _without(table, name, found & used, "names", account)
    return table


def unlabelled_totals(table: pd.DataFrame, labels: Sequence[str], account: Account) -> pd.DataFrame:
    """Leave out the rows that lack a label, where another column, such as the area's name, says "Total"."""
    blank = table[list(labels)].isna().any(axis="columns").to_numpy()
    if not blank.any():
        return table
    text = table[blank].select_dtypes("str")
    found = np.zeros(len(table), dtype=bool)
    for name in text:
        found[blank] |= text[name].str.match(_TOTAL).to_numpy()
    if found.any():
        rows = table.index[found]
        account.how["unlabelled_totals"] = len(rows)
        account.warnings.append(f"Totals without a label are left out: rows {listing(rows, len(rows))}.")
    return table[~found]


def summed_totals(table: pd.DataFrame, keys: Sequence[str], counts: str, account: Account) -> pd.DataFrame:
    """Leave out the labels whose counts are the sums of other labels' counts: totals and subtotals."""
    for name in keys:
        distinct = table[name].cat.categories
        if name == "period" or len(distinct) < 3:
            continue
        folded = _folded(table, name, [key for key in keys if key != name], counts)
        named = distinct.str.contains(_PERHAPS_TOTAL)
        found = _grand_total(folded, named)
        if len(distinct) <= _MOST_LABELS:
            found |= _subtotals(folded)
        if found.any():
            table = _without(table, name, found, "sums", account)
    return table


def _used(values: pd.Series) -> BoolArray:
    return np.bincount(values.cat.codes + np.int64(1), minlength=len(values.cat.categories) + 1)[1:] > 0


def _folded(table: pd.DataFrame, name: str, others: Sequence[str], counts: str) -> FloatArray:
    """Return (rows, labels) counts, with the other keys' combinations added into a few rows.

    Adding rows keeps every sum among columns, and the array stays small whatever the table's size.
    """
    labels = len(table[name].cat.categories)
    rows = _FOLDED_ROWS if labels <= _MOST_LABELS else 1
    cells = np.zeros(len(table), dtype=np.int64)
    for other in others if rows > 1 else ():
        cells = (cells * (len(table[other].cat.categories) + 1) + table[other].cat.codes.to_numpy()) % rows
    cells = cells * (labels + 1) + table[name].cat.codes.to_numpy() + 1
    values = table[counts].to_numpy()
    sums = np.bincount(cells, np.where(np.isfinite(values), values, 0), minlength=rows * (labels + 1))
    return sums.reshape(rows, labels + 1)[:, 1:].clip(0, 1e100)


def _grand_total(folded: FloatArray, named: BoolArray) -> BoolArray:
    """Mark the largest label if it is the sum of all the others."""
    sizes = folded.sum(axis=0)
    largest, found = sizes.argmax(), np.zeros(len(sizes), dtype=bool)
    gap = np.abs(folded.sum(axis=1) - 2 * folded[:, largest]).sum()
    parts = np.count_nonzero(sizes) - 1
    if named[largest]:
        found[largest] = parts >= 2 and gap <= _ROUNDING * sizes[largest]
    else:
        # Small counts, as in a survey, meet by chance; so do the round ones of a made-up table.
        varied = len(np.unique(sizes)) > _MANY_PARTS and sizes[largest] >= 1000
        found[largest] = varied and gap <= 1e-9 * sizes[largest]
    return found


def _subtotals(folded: FloatArray) -> BoolArray:
    """Mark each label that is exactly the sum of two or more smaller ones, in whatever order they stand."""
    folded = folded[folded.any(axis=1)]
    sizes, products = folded.sum(axis=0), folded.T @ folded
    found, parts = np.zeros(len(sizes), dtype=bool), []
    for label in np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 0) :]:
        weights = (
            np.linalg.solve(products[np.ix_(parts, parts)], products[parts, label]) if parts else np.zeros(0)
        )
        column = folded[:, label]
        if np.abs(column - folded[:, parts] @ weights).sum() > 1e-6 * sizes[label]:
            parts.append(label)
            continue
        chosen = np.array(parts)[weights > 0.5]
        exact = np.abs(column - folded[:, chosen].sum(axis=1)).sum() <= 1e-9 * sizes[label]
        found[label] = exact and 2 <= len(chosen) <= np.count_nonzero(column) - _SPARE_ROWS
    return found


def _without(table: pd.DataFrame, name: str, found: BoolArray, reason: str, account: Account) -> pd.DataFrame:
    labels = sorted(table[name].cat.categories[found])
    dropped = np.append(found, False)[table[name].cat.codes.to_numpy()]
    rows = table.index[dropped].unique()
    account.note("totals_left_out", name, [*account.how.get("totals_left_out", {}).get(name, []), *labels])
    quoted = listing(f'"{label}"' for label in labels)
    account.warnings.append(
        f'Column "{name}" has totals, known by their {reason}: {quoted}. They are left out, in '
        f"{counted(len(rows), 'row')}: "
        f'{listing(rows, len(rows))}. If that is wrong, set `totals = "keep"`.'
    )
    return table[~dropped]
