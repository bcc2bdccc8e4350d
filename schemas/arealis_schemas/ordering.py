"""The one order of rows, which makes every result and hash independent of the order in a file."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from arealis_schemas.periods import sort_periods

_LARGEST_RANK = 2**62


def sorted_codes(values: pd.Series) -> tuple[NDArray[np.int64], pd.Index]:
    """Return each value's place among the distinct values (-1 if blank), and those values in order."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, labels = values.cat.codes.to_numpy(), values.cat.categories
        used = np.bincount(codes + np.int64(1), minlength=len(labels) + 1)[1:] > 0
        places = np.full(len(labels) + 1, -1)
        places[:-1][used], distinct = sorted_codes(pd.Series(labels[used], name=values.name))
        return places[codes], distinct
    if values.name != "period":
        return pd.factorize(values, sort=True)
    distinct = pd.Index(sort_periods(values.dropna().unique()), dtype="str")
    return distinct.get_indexer(pd.Index(values)), distinct


def row_ranks(frame: pd.DataFrame, columns: Sequence[str]) -> NDArray[np.int64]:
    """Return a number per row that sorts as `columns` do, and is equal only for rows that agree on them."""
    ranks, span = np.zeros(len(frame), dtype=np.int64), 1
    for column in columns:
        codes, distinct = sorted_codes(frame[column])
        size = len(distinct) + 1
        if span * size > _LARGEST_RANK:
            ranks, span = np.unique(ranks, return_inverse=True)[1], len(frame)
        ranks *= size
        ranks += codes + 1
        span *= size
    return ranks


def in_order(frame: pd.DataFrame, ranks: NDArray[np.int64]) -> tuple[pd.DataFrame, NDArray[np.bool_]]:
    """Sort rows by rank, and mark those whose rank repeats the row before."""
    if (ranks[1:] < ranks[:-1]).any():
        order = _stable_order(ranks)
        frame, ranks = frame.take(order), ranks[order]
    repeats = np.zeros(len(ranks), dtype=bool)
    repeats[1:] = ranks[1:] == ranks[:-1]
    return frame, repeats


def _stable_order(ranks: NDArray[np.int64]) -> NDArray[np.int64]:
    bits = len(ranks).bit_length()
    if ranks.max() >= _LARGEST_RANK >> bits:
        return np.argsort(ranks, kind="stable")
    # With each row's position in the low bits, a plain sort does, which is several times as fast.
    packed = ranks << bits | np.arange(len(ranks))
    packed.sort()
    return packed & (1 << bits) - 1
