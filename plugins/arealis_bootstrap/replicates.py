"""Draw replicates, refit each, and reduce a batch of them to sums."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import ArealisError, Method, Simulator, listing, stop_if_abandoned
from arealis.numerics import BoolArray, FloatArray
from arealis_bootstrap.figures import Figures
from arealis_bootstrap.moments import Moments
from arealis_bootstrap.trials import Trials, reason

_LARGEST_BATCH = 25  # shares numpy's overhead, yet leaves a few hundred replicates enough batches to spread
_CELLS_PER_BATCH = 250_000  # 2 MB an array

# Sums come from all replicates. A few are also kept whole, to pass correlations on to a later step.
_MOST_KEPT = 100
_KEPT_NUMBERS = 4_000_000  # 32 MB


def batch_size(cells: int) -> int:
    """Return a size that depends on the problem alone, so that sums round alike on any number of workers."""
    return min(max(_CELLS_PER_BATCH // cells, 1), _LARGEST_BATCH)


@dataclass(frozen=True)
class Batch:
    """For each set of figures, the sums for its values and perhaps its shares; and why replicates failed."""

    moments: list[list[Moments]]
    failures: dict[int, str]
    errors: FloatArray
    """(replicates, cells): the errors of those replicates that are kept whole."""


@dataclass(frozen=True)
class Replicates:
    """All that a worker needs to do any batch. The first of `figures` is the cells."""

    method: Method
    trials: Trials
    figures: list[Figures]
    estimated: BoolArray
    """Which cells the fit has an estimate for."""

    def __call__(self, batch: range) -> Batch:
        """Refit the replicates with these numbers."""
        stop_if_abandoned()
        failures: dict[int, str] = {}
        estimates, truths = self._all_at_once(batch) or self._one_by_one(batch, failures)
        for row in np.flatnonzero(~np.isfinite(estimates).any(axis=1)):
            failures.setdefault(batch[row], "The refit gave no estimates.")
        moments = []
        for figures in self.figures:
            ours, true = figures.of(estimates), figures.of(truths)
            moments.append([Moments.of(ours, true, figures.measures)])
            if parts := figures.wholes:
                moments[-1].append(Moments.of(parts.shares(ours), parts.shares(true), "proportion"))
        kept = min(_MOST_KEPT, _KEPT_NUMBERS // len(self.estimated))
        rows = [row for row, number in enumerate(batch) if number < kept and number not in failures]
        return Batch(moments, dict(sorted(failures.items())), estimates[rows] - truths[rows])

    def _all_at_once(self, batch: range) -> tuple[FloatArray, FloatArray] | None:
        simulator = self.trials.simulator
        if type(simulator).refit is Simulator.refit:
            return None
        with self.trials.blame():
            populations, rngs = zip(*map(self.trials.start, batch), strict=True)
            refitted = simulator.refit(populations, rngs)
            shape = len(batch), len(self.estimated)
            if refitted is not None and {array.shape for array in refitted} != {shape}:
                raise ValueError(f"refit must return two arrays of shape {shape}")
        return refitted

    def _one_by_one(self, batch: range, failures: dict[int, str]) -> tuple[FloatArray, FloatArray]:
        cells = self.figures[0].rows
        estimates, truths = np.full((2, len(batch), len(cells)), np.nan)
        for row, number in enumerate(batch):
            stop_if_abandoned()
            truth, tables = self.trials.draw(number)
            truths[row] = self._true_values(truth)
            try:
                result = self.method.fit(self.method.prepare(tables), self.trials.context_of(number)).result
            except ArealisError as error:
                failures[number] = reason(error)
                continue
            if result.converged:
                estimates[row] = cells.values(result.estimates, "estimate")[0]
            else:
                failures[number] = "The refit did not converge."
        return estimates, truths

    def _true_values(self, truth: pd.DataFrame) -> FloatArray:
        cells = self.figures[0].rows
        with self.trials.blame():
            if absent := [name for name in (*cells.keys, "estimate") if name not in truth]:
                raise ValueError(f"its truth lacks the columns {listing(absent)}")
            values: FloatArray = cells.values(truth, "estimate")[0]
            if not np.isfinite(values[self.estimated]).any():
                raise ValueError("its truth has a value for none of the estimated cells")
        return values
