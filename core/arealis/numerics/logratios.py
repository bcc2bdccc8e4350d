"""Compositions on the log scale, and the way back."""

import numpy as np

from arealis.numerics.arrays import FloatArray


def interactions(table: FloatArray) -> FloatArray:
    """Return the log-linear interactions of a non-negative (areas, categories) table.

    They are the logs less row and column effects, so raking leaves them unchanged. A zero cell has no
    log: the effects are then fitted to the other cells by least squares, and the cell gets 0.
    """
    present = table > 0
    logs = np.log(np.where(present, table, 1.0))
    if present.all():
        centred = logs - logs.mean(axis=1, keepdims=True)
        return np.asarray(centred - centred.mean(axis=0))
    weights = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
    centred = present * (logs - (weights * logs).sum(axis=1, keepdims=True))
    normal_matrix = np.diag(present.sum(axis=0)) - weights.T @ present
    columns = np.linalg.lstsq(normal_matrix, centred.sum(axis=0), rcond=1e-10)[0]
    return np.asarray(centred - present * (columns - (weights @ columns)[:, None]))


def softmax(logs: FloatArray, axis: int = -1) -> FloatArray:
    """Return shares in proportion to exp(logs) along an axis. Minus infinity gives a share of 0."""
    largest = logs.max(axis=axis, keepdims=True)
    return to_shares(np.exp(logs - np.where(np.isfinite(largest), largest, 0.0)), axis)


def to_shares(table: FloatArray, axis: int = -1) -> FloatArray:
    """Divide a non-negative table by its sums along an axis. An empty row gives zeros."""
    sums = table.sum(axis=axis, keepdims=True)
    return np.asarray(table / np.where(sums > 0, sums, 1.0))
