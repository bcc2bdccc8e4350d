"""Labels that are totals of the others, found by name or by their sums."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arealis.inputs.account import Account
from arealis.inputs.sums import headings, is_total, nearly_total, perturbed_subtotals, subtotals
from arealis.numerics import BoolArray, FloatArray
from arealis_schemas.cells import text_columns
from arealis_schemas.wording import listing

_WORDS = (
    "(?:sub-?|grand )?totals?|totaal|totale|totalt|totales|total g[eé]n[eé]ral|insgesamt|gesamt|zusammen"
    "|summe|ensemble|yhteensä|i alt|samtliga|razem|ogółem|celkem|spolu|összesen|ukupno|skupaj|kokku"
    "|iš viso|toplam|σύνολο|всего|итого|合計|总计|総数|総計|合计|總計|합계|jumlah|ambos sexos"
)
_TOTAL = re.compile(
    rf"(?:{_WORDS}|_t|tot|sum|all|both sexes|whole country|all categories\b.*"
    r"|(?:all|total) (?:areas|ages|groups|people|persons|population|households|usual residents))[ :*]*$"
)
_PERHAPS_TOTAL = re.compile(rf"(?:^|[ :,(!_])(?:all|tot|{_WORDS})(?:$|[ :;,()_])|^t$")
_SUBTOTAL_OF_AREAS = re.compile(rf"^(?:{_WORDS})[ :,]|[ :,(](?:{_WORDS})[):]?$")
_SIFTING = f"{_WORDS}|_t|tot|sum|all|both|whole"

_NO_PARTS_OF_A_WHOLE = ("indicator", "variable")
_PERTURBATION = 0.002  # no real label is so close to half of the whole in three rows or more
_FEW_LABELS = 200  # subtotals in any order are sought among so many at most
_FOLDED_ROWS = {True: 1021, False: 7}  # for few labels and for many; primes, so that keys spread evenly


def named_totals(table: pd.DataFrame, labels: Sequence[str], account: Account) -> pd.DataFrame:
    """Leave out the rows labelled "Total" or the like, unless a column has no other label."""
    for name in labels:
        found = _named(table[name].cat.categories, of_areas=name == "area")
        if found.any() and name not in _NO_PARTS_OF_A_WHOLE and (used := _used(table[name]))[~found].any():
            table = without_totals(table, name, found & used, "by their names", account)
    return table


def unlabelled_totals(table: pd.DataFrame, labels: Sequence[str], account: Account) -> pd.DataFrame:
    """Leave out the rows that lack a label, where another column, such as the area's name, says "Total"."""
    if not any(table[name].hasnans for name in labels):
        return table
    blank = table[list(labels)].isna().any(axis="columns").to_numpy()
    rest = table[blank]
    found = np.zeros(len(table), dtype=bool)
    for name in text_columns(rest):
        found[blank] |= _named(pd.Index(rest[name]), of_areas=True)
    if found.any():
        rows = table.index[found]
        account.how["unlabelled_totals"] = len(rows)
        account.warnings.append(f"Totals without a label are left out: rows {listing(rows, len(rows))}.")
    return table[~found]


def summed_totals(table: pd.DataFrame, keys: Sequence[str], counts: str, account: Account) -> pd.DataFrame:
    """Leave out the labels whose counts are the sums of other labels' counts: totals and subtotals."""
    for name in keys:
        distinct = table[name].cat.categories
        if name in ("period", *_NO_PARTS_OF_A_WHOLE) or len(distinct) < 3:
            continue
        folded = _folded(table, name, [key for key in keys if key != name], counts)
        largest = int(folded.sum(axis=0).argmax())
        found = np.zeros(len(distinct), dtype=bool)
        found[largest] = is_total(
            folded, largest, named=bool(_PERHAPS_TOTAL.search(distinct[largest].lower()))
        )
        if len(distinct) <= _FEW_LABELS:
            found |= subtotals(folded)
            found |= perturbed_subtotals(folded * ~found)
        if len(folded) > 1:
            found |= headings(folded * ~found if found.any() else folded)
        if not found[largest]:
            found[largest] = _is_near_total(folded * ~found, largest, distinct[largest], name, account)
        if found.any():
            table = without_totals(table, name, found, "by their sums", account)
    return table


def _is_near_total(counts: FloatArray, at: int, label: str, name: str, account: Account) -> bool:
    """Say whether a label that is close to the sum of the others is surely their total; warn if perhaps."""
    if (gap := nearly_total(counts, at)) is None:
        return False
    if _PERHAPS_TOTAL.search(label.lower()) or (gap < _PERTURBATION and counts.any(axis=1).sum() > 2):
        return True
    account.warnings.append(
        f'In column "{name}", "{label}" is always within {math.ceil(gap * 100) or 1}% of the sum of the '
        "others. It is kept. If it is their total, leave it out with `where` or `wide.columns`."
    )
    return False


def _named(labels: pd.Index, *, of_areas: bool) -> BoolArray:
    lowered = pc.utf8_lower(pa.array(labels.astype("str"), pa.large_string()).fill_null(""))
    found = np.array(pc.match_substring_regex(lowered, _SIFTING), dtype=bool)
    found[found] = [
        bool(_TOTAL.match(label) or (of_areas and _SUBTOTAL_OF_AREAS.search(label)))
        for label in lowered.filter(found).to_pylist()
    ]
    return found


def _used(values: pd.Series) -> BoolArray:
    return np.bincount(values.cat.codes + np.int64(1), minlength=len(values.cat.categories) + 1)[1:] > 0


def _folded(table: pd.DataFrame, name: str, others: Sequence[str], counts: str) -> FloatArray:
    """Return (rows, labels) counts, with the other keys' combinations added into a few rows.

    Adding rows keeps every sum among columns, and the array stays small whatever the table's size.
    """
    labels = len(table[name].cat.categories)
    if labels <= _FEW_LABELS and others:  # a sum that holds for a thousand areas needs no more proof
        longest = max(others, key=lambda other: len(table[other].cat.categories))
        table = table[[name, *others, counts]].take(
            np.flatnonzero(table[longest].cat.codes < _FOLDED_ROWS[True])
        )
    rows = min(
        math.prod(len(table[other].cat.categories) + 1 for other in others),
        _FOLDED_ROWS[labels <= _FEW_LABELS],
    )
    cells, step = np.zeros(len(table), dtype=np.int32), 1
    for other in others:
        size = len(table[other].cat.categories) + 1
        cells += (np.arange(size) * step % rows).astype(np.int16)[table[other].cat.codes.to_numpy()]
        step = step * size % rows or 1
    if len(others) > 1:
        cells %= rows
    cells *= labels + 1
    cells += table[name].cat.codes.to_numpy()
    cells += 1  # a blank's code is -1
    sums = np.zeros(rows * (labels + 1))
    values = table[counts].to_numpy()
    np.add.at(sums, cells, values if np.isfinite(values).all() else np.nan_to_num(values, posinf=0, neginf=0))
    return sums.clip(0, 1e100, out=sums).reshape(rows, labels + 1)[:, 1:]


def without_totals(
    table: pd.DataFrame, name: str, found: BoolArray, reason: str, account: Account
) -> pd.DataFrame:
    """Leave out the rows of the labels that `found` marks, and say so."""
    labels = sorted(table[name].cat.categories[found])
    dropped = np.append(found, False)[table[name].cat.codes.to_numpy()]
    rows = table.index[dropped].unique().sort_values()
    account.note("totals_left_out", name, [*account.how.get("totals_left_out", {}).get(name, []), *labels])
    quoted = listing(f'"{label}"' for label in labels)
    account.warnings.append(
        f'Column "{name}" has totals, known {reason}, which are left out: {quoted} '
        f"({'row' if len(rows) == 1 else 'rows'} {listing(rows, len(rows))}). "
        'If that is wrong, set `totals = "keep"`.'
    )
    return table[~dropped]
