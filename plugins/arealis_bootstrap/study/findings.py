"""Gather a study's repetitions, and lay what they show out as tidy tables."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis_bootstrap.study.accuracy import Accuracy, group_count
from arealis_bootstrap.study.repetitions import Repetition, Repetitions
from arealis_bootstrap.study.settings import DIRECT
from arealis_bootstrap.trials import Messages


@dataclass
class _Spread:
    """A parameter's running mean and sum of squares about it, by Welford's recurrence."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    least: float = np.inf
    greatest: float = -np.inf
    se_count: int = 0
    se_sum: float = 0.0

    def add(self, value: float, se: float) -> None:
        self.count += 1
        step = value - self.mean
        self.mean += step / self.count
        self.squares += step * (value - self.mean)
        self.least, self.greatest = min(self.least, value), max(self.greatest, value)
        if np.isfinite(se):
            self.se_count, self.se_sum = self.se_count + 1, self.se_sum + se

    def row(self) -> tuple[float, ...]:
        sd = np.sqrt(self.squares / (self.count - 1)) if self.count > 1 else np.nan
        mean_se = self.se_sum / self.se_count if self.se_count else np.nan
        return self.count, self.mean, sd / np.sqrt(self.count), sd, mean_se, self.least, self.greatest


class Findings:
    """Running sums for every competitor. Repetitions must arrive in order."""

    def __init__(self, work: Repetitions, total: int) -> None:
        self._rows, self._total = work.quantities.rows, total
        self._cells = work.quantities.cells
        self._names = [*([DIRECT] if work.direct_from else []), *work.entrants]
        groups = group_count(total, len(self._cells))
        self._accuracy = {
            (name, quantity): Accuracy(groups, len(rows))
            for quantity, rows in self._rows.items()
            for name in self._names
        }
        self._sampled, self._fitted = np.zeros(len(self._cells)), 0
        self._judged = Counter[str]()
        self._parameters = defaultdict[tuple[str, str], _Spread](_Spread)
        self._problems = defaultdict[tuple[str, str], Messages](Messages)

    def add(self, repetitions: list[Repetition]) -> None:
        """Take in a batch."""
        for one in repetitions:
            if one.sampled is not None:
                self._sampled, self._fitted = self._sampled + one.sampled, self._fitted + 1
            for name, attempt in one.attempts.items():
                self._judged[name] += bool(attempt.figures)
                for quantity, figures in attempt.figures.items():
                    self._accuracy[name, quantity].add(one.number, figures, one.truth[quantity])
                for parameter, value, se in attempt.parameters:
                    if np.isfinite(value):
                        self._parameters[name, parameter].add(value, se)
                for kind, message in attempt.problems:
                    self._problems[name, kind].add(message, one.number)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the study's tables by name."""
        parameters = [(*key, *spread.row()) for key, spread in self._parameters.items()]
        spread = ["repetitions", "mean", "mean_mcse", "sd", "mean_se", "min", "max"]
        problems = [(*key, *row) for key, messages in self._problems.items() for row in messages]
        counts = [
            (
                n,
                self._judged[n],
                self._total - self._judged[n],
                len(self._problems.get((n, "not-converged"), ())),
            )
            for n in self._names
        ]
        return {
            "summary": self._summary(),
            "cells": self._by_cell(),
            "estimators": pd.DataFrame(
                counts, columns=["estimator", "repetitions", "failed", "not_converged"]
            ),
            "parameters": pd.DataFrame(parameters, columns=["estimator", "parameter", *spread]),
            "problems": pd.DataFrame(
                problems, columns=["estimator", "kind", "message", "repetitions", "first_repetition"]
            ),
        }

    def _by_cell(self) -> pd.DataFrame:
        parts = [
            self._rows[quantity].labels.assign(estimator=name, quantity=quantity, **accuracy.by_cell())
            for (name, quantity), accuracy in self._accuracy.items()
        ]
        return _led_by(pd.concat(parts, ignore_index=True), "estimator", "quantity")

    def _summary(self) -> pd.DataFrame:
        parts = [
            part.assign(estimator=name, quantity=quantity)
            for (name, quantity), accuracy in self._accuracy.items()
            for part in accuracy.summaries(self._groupings(quantity))
        ]
        table = pd.concat(parts, ignore_index=True)
        return _led_by(table, "estimator", "quantity", "by", "group", "statistic")

    def _groupings(self, quantity: str) -> dict[str, pd.Series]:
        rows = self._rows[quantity]
        groupings = {"overall": pd.Series(["all"] * len(rows))}
        if rows is self._cells:
            often = [self._sampled == 0, self._sampled == self._fitted]
            groupings["sampled"] = pd.Series(np.select(often, ["never", "always"], "sometimes"))
        return groupings | {key: rows.labels[key] for key in rows.keys}


def _led_by(table: pd.DataFrame, *first: str) -> pd.DataFrame:
    return table[[*first, *table.columns.drop(list(first))]]
