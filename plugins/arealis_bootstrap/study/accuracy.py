"""Running sums of one competitor's errors, and the measures of accuracy that follow from them.

Repetitions are dealt into a few groups. Leaving out each group in turn, a jackknife, gives the Monte Carlo
error of any measure, and allows for the cells' errors being correlated.
"""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
import pandas as pd

from arealis.numerics import FloatArray, divide

MEASURES = (
    "bias",
    "relative_bias",
    "absolute_relative_bias",
    "rmse",
    "rrmse",
    "coverage",
    "width",
    "mse_ratio",
)
_STATISTICS: tuple[Literal["mean", "median"], ...] = ("mean", "median")
_TERMS = 11
_ROUNDING = 1e-8  # an error this small beside the truth is arithmetic, as in a benchmarked total


def group_count(repetitions: int, cells: int) -> int:
    """Return 20 groups, which fix a Monte Carlo error to about 16%, or as few as 5 to save memory."""
    return min(repetitions, 20, max(400_000 // cells, 5))


class Accuracy:
    """The sums for one competitor and one quantity."""

    def __init__(self, groups: int, cells: int) -> None:
        self._sums = np.zeros((_TERMS, groups, cells))

    def add(self, number: int, figures: FloatArray, truth: FloatArray) -> None:
        """Add a repetition's (4, cells) estimate, rmse, lower and upper bounds."""
        estimate, rmse, lower, upper = figures
        slack = _ROUNDING * np.abs(truth)
        error = np.where(np.abs(estimate - truth) <= slack, 0.0, estimate - truth)
        covered = (lower - slack <= truth) & (truth <= upper + slack)
        known = np.isfinite(error)
        bounded, with_mse = known & np.isfinite(upper - lower), known & np.isfinite(rmse)
        self._sums[:, number % self._sums.shape[1]] += [
            *(np.where(known, term, 0.0) for term in (1.0, truth, np.abs(truth), error, error**2)),
            *(np.where(bounded, term, 0.0) for term in (1.0, covered, upper - lower)),
            *(np.where(with_mse, term, 0.0) for term in (1.0, rmse**2, error**2)),
        ]

    def by_cell(self) -> dict[str, FloatArray]:
        """Return each cell's measures with their Monte Carlo errors."""
        sums = self._sums.sum(axis=1)
        return {
            "repetitions": sums[0].astype(np.int64),
            "truth": divide(sums[1], sums[0], np.nan),
            **_with_errors(_measures(self._samples())),
            "estimated_mse": divide(sums[9], sums[8], np.nan),
        }

    def summaries(self, groupings: Mapping[str, pd.Series]) -> Iterator[pd.DataFrame]:
        """Yield each group's mean and median over cells, and its measures with all errors pooled."""
        samples = self._samples()
        measures, judged = _measures(samples), samples[0, 0] > 0
        for by, labels in groupings.items():
            codes, groups = pd.factorize(labels)
            head = {"by": by, "group": groups, "cells": np.bincount(codes, judged).astype(np.int64)}
            statistics: dict[str, FloatArray] = {
                name: _reduced(measures, codes, name) for name in _STATISTICS
            }
            statistics["pooled"] = _measures(_reduced(samples, codes, "sum"))
            for name, values in statistics.items():
                yield pd.DataFrame({**head, "statistic": name, **_with_errors(values)})

    def _samples(self) -> FloatArray:
        """Return (terms, 1 + groups, cells) sums: over all repetitions, then without each group."""
        groups = np.arange(self._sums.shape[1])
        kept = np.vstack([np.ones(len(groups)), groups[:, None] != groups])
        return np.asarray(np.einsum("sg,tgc->tsc", kept, self._sums))


def _measures(sums: FloatArray) -> FloatArray:
    """Turn (terms, ...) sums into (measures, ...)."""
    count, _, size, error, squares, bounded, covered, width, _, estimated, matched = sums
    rmse, relative = np.sqrt(divide(squares, count, np.nan)), divide(error, size, np.nan)
    return np.array(
        [
            divide(error, count, np.nan),
            relative,
            np.abs(relative),
            rmse,
            divide(rmse * count, size, np.nan),
            divide(covered, bounded, np.nan),
            divide(width, bounded, np.nan),
            divide(estimated, matched, np.nan),
        ]
    )


def _reduced(values: FloatArray, codes: np.ndarray, how: Literal["mean", "median", "sum"]) -> FloatArray:
    """Reduce (..., cells) to (..., groups), passing over NaN."""
    table = pd.DataFrame(values.reshape(-1, len(codes)).T).groupby(codes).agg(how)
    return table.to_numpy().T.reshape(*values.shape[:-1], -1)


def _with_errors(measures: FloatArray) -> dict[str, FloatArray]:
    """Name (measures, 1 + groups, rows) values, each beside its jackknife standard error."""
    errors = np.sqrt((measures.shape[1] - 2) * measures[:, 1:].var(axis=1))
    columns: dict[str, FloatArray] = {}
    for name, value, error in zip(MEASURES, measures[:, 0], errors, strict=True):
        columns |= {name: value, f"{name}_mcse": error}
    return columns
