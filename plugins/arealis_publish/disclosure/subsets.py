"""Find the columns of a table that add up to another column."""

import numpy as np
from scipy.optimize import nnls

from arealis.numerics import BoolArray, FloatArray, IntArray

_TOLERANCE = 1e-6  # fitted tables meet their totals more closely than this
_ROWS_SEARCHED = 200
_MOST_ENUMERATED = 14  # columns; with more, a least squares fit names the subset
_MOST_SUBSETS = 4


def agree(first: FloatArray, second: FloatArray) -> BoolArray:
    """Mark the figures that are the same but for the noise of a fit."""
    return np.abs(first - second) <= _TOLERANCE * np.maximum(np.abs(first), np.abs(second))


def subsets_adding_to(target: FloatArray, columns: FloatArray) -> list[IntArray]:
    """Return sets of (rows, columns) columns whose sum is the (rows,) target in every row, smallest first."""
    if not target.any():
        return []
    step = max(1, len(target) // _ROWS_SEARCHED)
    some, goal = columns[::step], target[::step]
    usable = columns.any(axis=0)
    if (some >= 0).all():
        usable &= (some <= goal[:, None] * (1 + _TOLERANCE)).all(axis=0)
    candidates = np.flatnonzero(usable)
    if len(target) == 1:  # some subset of many numbers adds up to almost anything
        choices = np.eye(len(candidates), dtype=bool)
    elif len(candidates) > _MOST_ENUMERATED:
        choices = nnls(some[:, candidates], goal, maxiter=100 * len(candidates))[0][None] > 0.5
    else:
        choices = (np.arange(1, 2 ** len(candidates))[:, None] >> np.arange(len(candidates))) & 1 == 1
    # One weighted sum of the rows rules out nearly every choice at once.
    weights = np.sqrt(np.arange(1, len(goal) + 1))
    choices = choices[agree(choices @ (weights @ some[:, candidates]), weights @ goal)]
    subsets = sorted((candidates[choice] for choice in choices), key=len)[:_MOST_SUBSETS]
    return [subset for subset in subsets if agree(columns[:, subset].sum(axis=1), target).all()]
