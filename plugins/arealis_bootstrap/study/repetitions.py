"""One repetition: draw a sample, let each competitor estimate, and line its figures up with the truth."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from arealis import ArealisError, Method, Result, Tables, stop_if_abandoned
from arealis.numerics import FloatArray, divide, normal_interval
from arealis_bootstrap.cells import Cells, Grouping, value_column
from arealis_bootstrap.study.settings import DIRECT, ESTIMATE, SHARE
from arealis_bootstrap.trials import Trials, reason

_FIGURES = ("estimate", "rmse", "lower", "upper")


@dataclass(frozen=True)
class Entrant:
    """A competitor, with the sampled table that each of its inputs takes."""

    method: Method
    sources: Mapping[str, str]

    def tables(self, sample: Tables) -> Tables:
        """Return its inputs from a sample."""
        return self.method.prepare({ours: sample[s] for ours, s in self.sources.items() if s in sample})


@dataclass(frozen=True)
class Quantities:
    """What is judged: the cells, their shares if they are a composition, and sums of them."""

    cells: Cells
    wholes: Grouping | None
    sums: Mapping[str, Grouping]

    @property
    def rows(self) -> dict[str, Cells]:
        """The labels of each quantity's figures."""
        shares = {SHARE: self.cells} if self.wholes else {}
        return {ESTIMATE: self.cells, **shares, **{name: one.groups for name, one in self.sums.items()}}

    def of(self, values: FloatArray) -> dict[str, FloatArray]:
        """Return each quantity from the cells' values."""
        shares = {SHARE: self.wholes.shares(values)} if self.wholes else {}
        return {ESTIMATE: values, **shares, **{name: one.combine(values) for name, one in self.sums.items()}}

    def figures(self, table: pd.DataFrame, further: Tables) -> dict[str, FloatArray]:
        """Return each quantity's (4, rows) estimate, rmse, lower and upper; NaN for what is not given."""
        given = self.cells.values(table, *_FIGURES, *(f"share_{name}" for name in _FIGURES[1:]))
        figures = {
            name: np.vstack([values, np.full((3, len(values)), np.nan)])
            for name, values in self.of(given[0]).items()
        }
        figures[ESTIMATE] = given[:4]
        if self.wholes:
            figures[SHARE][1:] = given[4:]
        for name, one in self.sums.items():
            own = further.get(name, pd.DataFrame())
            if (column := value_column(own)) and {*one.groups.keys} <= {*own.columns}:
                figures[name] = one.groups.values(own, column, *_FIGURES[1:])
        return figures

    def direct_figures(self, table: pd.DataFrame, level: float) -> dict[str, FloatArray]:
        """Return the figures of the `direct` column, with the usual symmetric interval."""
        direct, rmse = self.cells.values(table, "direct", "direct_rmse")
        errors = {ESTIMATE: rmse}
        if self.wholes:
            errors[SHARE] = divide(rmse, self.wholes.totals(direct), np.nan)
        figures = {}
        for name, values in self.of(direct).items():
            error = errors.get(name, np.full(len(values), np.nan))
            figures[name] = np.vstack([values, error, *normal_interval(values, error, level)])
        return figures


@dataclass(frozen=True)
class Attempt:
    """What one competitor made of one sample. One that failed has no figures."""

    figures: dict[str, FloatArray] = field(default_factory=dict)
    parameters: list[tuple[str, float, float]] = field(default_factory=list)
    problems: list[tuple[str, str]] = field(default_factory=list)
    """The kind and the words of each."""


@dataclass(frozen=True)
class Repetition:
    """A sample's truth, which cells it reached, and each competitor's attempt."""

    number: int
    truth: dict[str, FloatArray]
    sampled: FloatArray | None
    attempts: dict[str, Attempt]


@dataclass(frozen=True)
class Repetitions:
    """All that a worker needs to do any batch."""

    trials: Trials
    entrants: Mapping[str, Entrant]
    quantities: Quantities
    direct_from: str | None

    def __call__(self, batch: range) -> list[Repetition]:
        """Do the repetitions with these numbers."""
        return [self._repetition(number) for number in batch]

    def _repetition(self, number: int) -> Repetition:
        truth, sample = self.trials.draw(number)
        cells, context = self.quantities.cells, self.trials.context_of(number)
        attempts, sampled = {}, None
        for name, entrant in self.entrants.items():
            stop_if_abandoned()
            try:
                result = entrant.method.fit(entrant.tables(sample), context).result
            except ArealisError as error:
                attempts[name] = Attempt(problems=[("failed", reason(error))])
                continue
            attempts[name] = self._attempt(result)
            reached = cells.values(result.estimates, "sampled")[0] == 1
            sampled = reached * 1.0 if sampled is None else np.maximum(sampled, reached)
            if name == self.direct_from:
                attempts[DIRECT] = Attempt(self.quantities.direct_figures(result.estimates, context.level))
        with self.trials.blame():
            return Repetition(
                number, self.quantities.of(cells.values(truth, "estimate")[0]), sampled, attempts
            )

    def _attempt(self, result: Result) -> Attempt:
        problems = [("warning", " ".join(warning.split())) for warning in result.warnings]
        if not result.converged:
            problems.append(
                ("not-converged", "The fit did not converge. Its figures are judged as they are.")
            )
        parameters = list(result.parameters.itertuples(index=False, name=None))
        return Attempt(self.quantities.figures(result.estimates, result.tables), parameters, problems)
