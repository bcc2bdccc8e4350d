"""Which columns of a (rows, labels) array of counts are sums of others.

Each test asks for more agreement than chance or a table of round numbers would give.
"""

from itertools import pairwise

import numpy as np

from arealis.numerics import BoolArray, FloatArray, IntArray

_EXACT = 1e-9
_ROUNDING = 0.01  # how far a total that is named as one may lie from the sum of its rounded parts
_MANY_PARTS = 8  # with fewer, one label of a small table may well be the sum of the others
_LARGE_COUNT = 1000  # the small counts of a survey meet by chance
_SPARE_ROWS = 5  # a sum must hold in this many more rows than it has parts
_UNKNOWN = 0.05  # the largest share of a total that offices leave unclassified without a row of its own
_CLEARLY = 5  # how many times better than its largest part a sum must fit
_ODDS = 1e6  # against any chance agreement in a whole table


def is_total(counts: FloatArray, label: int, *, named: bool) -> bool:
    """Say whether a label is the sum of all the others. Less is asked of one that is `named` like a total."""
    size = counts[:, label].sum()
    gap = np.abs(counts.sum(axis=1) - 2 * counts[:, label]).sum()
    if named:
        return bool(gap <= _ROUNDING * size and counts.any(axis=0).sum() > 2)
    return bool(
        gap <= _EXACT * size and size >= _LARGE_COUNT and len(np.unique(counts.sum(axis=0))) > _MANY_PARTS
    )


def subtotals(counts: FloatArray) -> BoolArray:
    """Mark the sums of two or more smaller labels, in any order. This needs more rows than labels."""
    counts = counts[counts.any(axis=1)]
    sizes = counts.sum(axis=0)
    order, found = np.argsort(sizes, kind="stable")[(sizes == 0).sum() :], np.zeros(len(sizes), dtype=bool)
    if not len(order):
        return found
    unexplained = np.abs(np.asarray(np.linalg.qr(counts[:, order], mode="r")).diagonal())
    dependent = unexplained <= _EXACT * sizes[order[: len(unexplained)]]
    for at in np.flatnonzero(dependent):
        column, smaller = counts[:, order[at]], order[:at][~dependent[:at]]
        parts = smaller[np.linalg.lstsq(counts[:, smaller], column)[0] > 0.5]
        exact = np.abs(column - counts[:, parts].sum(axis=1)).sum() <= _EXACT * column.sum()
        found[order[at]] = exact and 2 <= len(parts) <= np.count_nonzero(column) - _SPARE_ROWS
    return found


def nearly_total(counts: FloatArray, label: int) -> float | None:
    """Return a label's largest relative gap from the sum of all others, if that is small in every row.

    Perturbed counts miss their total by a little either way, and a total may include an unknown group.
    """
    parts = int(counts.any(axis=0).sum()) - 1
    large = counts[counts.sum(axis=1) >= _LARGE_COUNT]
    if parts < 3 or not len(large) or (parts < _MANY_PARTS and len(large) < _SPARE_ROWS):
        return None
    gaps = 2 - large.sum(axis=1) / large[:, label].clip(min=1)
    most = _UNKNOWN if len(large) > 2 else _ROUNDING / 10
    return float(np.abs(gaps).max()) if -min(most, _ROUNDING) <= gaps.min() and gaps.max() <= most else None


def perturbed_subtotals(counts: FloatArray) -> BoolArray:
    """Mark the labels that are, but for a little noise in each cell, sums of two or more smaller labels."""
    counts = counts[counts.any(axis=1)]
    sizes = counts.sum(axis=0)
    order, found = np.argsort(sizes, kind="stable")[(sizes == 0).sum() :], np.zeros(len(sizes), dtype=bool)
    if len(counts) < len(order) + _SPARE_ROWS or len(order) < 3:
        return found
    triangle = np.asarray(np.linalg.qr(counts[:, order], mode="r"))
    for at in np.flatnonzero(np.abs(triangle.diagonal()) <= _ROUNDING * np.linalg.norm(triangle, axis=0)):
        column, smaller = counts[:, order[at]], np.flatnonzero(~found[order[:at]])
        parts = order[smaller[np.linalg.lstsq(triangle[:at, smaller], triangle[:at, at])[0] > 0.5]]
        if len(parts) < 2 or column.sum() < _LARGE_COUNT:
            continue
        gaps, largest = column - counts[:, parts].sum(axis=1), counts[:, parts[-1]]
        # Where labels keep fixed proportions, many sums fit by chance, and one part alone fits as well.
        unexplained = np.linalg.norm(column - largest * (column @ largest) / (largest @ largest))
        is_close = np.abs(gaps).sum() <= _ROUNDING * column.sum()
        found[order[at]] = is_close and _CLEARLY * np.linalg.norm(gaps) < unexplained - _EXACT * column.sum()
    return found


def headings(counts: FloatArray) -> BoolArray:
    """Mark the sums of the labels just after or before them, as regions stand among their districts."""
    found = np.zeros(counts.shape[1], dtype=bool)
    for direction in (1, -1):
        left = np.flatnonzero(counts.any(axis=0) & ~found)[::direction]
        level = _runs(counts, left)
        if level.any():  # a region of one district repeats it
            level[:-1] |= np.array([_is_copy(counts[:, a], counts[:, b]) for a, b in pairwise(left)])
        while level.any():
            found[left[level]] = True
            left = left[~level]
            level = _runs(counts, left)
    return found


def _runs(counts: FloatArray, labels: IntArray) -> BoolArray:
    """Mark those of the labels that are the sum of a run of two or more that follow."""
    sizes = counts.sum(axis=0)[labels]
    running, found = sizes.cumsum(), np.zeros(len(labels), dtype=bool)
    ends = np.searchsorted(running, running + sizes * (1 - 1e-7)).clip(max=len(labels) - 1)
    meets = (np.abs(running[ends] - running - sizes) <= 1e-7 * sizes) & (ends > np.arange(len(labels)) + 1)
    for at in np.flatnonzero(meets):
        column, parts = counts[:, labels[at]], counts[:, labels[at + 1 : ends[at] + 1]]
        if np.abs(column - parts.sum(axis=1)).sum() <= _EXACT * sizes[at]:
            found[at] = _evidence(parts) > np.log(_ODDS * len(labels)) and np.linalg.matrix_rank(parts) > 1
    return found


def _is_copy(one: FloatArray, other: FloatArray) -> bool:
    return np.array_equal(one, other) and _evidence(one[:, None]) > np.log(_ODDS)


def _evidence(parts: FloatArray) -> float:
    """Return the log odds against meeting these sums by chance: a count n varies by at least √n."""
    unit = max(1, np.gcd.reduce(parts.clip(max=2**53).astype(np.int64), axis=None))
    return float(np.log1p(parts.sum(axis=1) / unit).sum() / 2)
