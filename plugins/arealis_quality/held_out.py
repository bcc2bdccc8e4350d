"""Fit a model without part of its survey, and set its predictions beside that part.

The part's own direct estimate follows from those of the whole survey, d, and of the rest, t. If the part has
the fraction f of an area's weight, it is t + (d − t)/f. So an estimator need only give its `direct` column.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from arealis import Comparison, Estimator, Evidence, Execution, Fit, Measure, Result, run_batches
from arealis.numerics import FloatArray, IntArray, divide, group_sums
from arealis.stats.survey import Fold
from arealis_quality.alignment import aligned
from arealis_quality.survey_table import positions, survey_figures, weights_of

# Where most of an area was sampled, its estimate should follow the sample, and not predict another one.
_MOST_SAMPLED = 0.5


@dataclass(frozen=True)
class HeldOut:
    """A cell of the result for each fold that held out some of its sample. Compositions are in shares."""

    row: IntArray
    """Its position in the result."""
    fold: IntArray
    fraction: FloatArray
    """The part of its area's sample that was held out."""
    direct: FloatArray
    variance: FloatArray
    """Of `direct`. NaN where unknown."""
    model: FloatArray
    mse: FloatArray
    """Of `model`. NaN where unknown."""
    baseline: FloatArray
    """The rival that the estimator declares, or NaN."""
    national: FloatArray
    """The figure for all areas together."""

    @classmethod
    def joined(cls, parts: Sequence["HeldOut"]) -> "HeldOut":
        """Return several folds' cells as one."""
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)))

    def where(self, chosen: np.ndarray) -> "HeldOut":
        """Return the cells that a mask chooses."""
        return HeldOut(*(getattr(self, f.name)[chosen] for f in fields(self)))


@dataclass(frozen=True)
class Refits:
    """Refit a batch of folds, here or on a worker. A failure is returned, so that it cannot end the run."""

    fit: Fit[Any]
    survey: str
    folds: Sequence[Fold]

    def __call__(self, batch: range) -> pd.DataFrame | Exception:
        fold, fit = self.folds[batch[0]], self.fit
        # An area without a sample has other errors than the fit's. Less of a sample only scales them.
        context = replace(fit.context, want_mse=fold.unit == "area", input_errors={})
        tables = {name: table.copy(deep=False) for name, table in fit.tables.items()}
        try:
            result = fit.estimator.refit(replace(fit, context=context), tables | {self.survey: fold.training})
            return _predictions(fit, result)
        except Exception as error:
            return error if type(error).__module__.startswith("arealis") else RuntimeError(repr(error))

    def run(self, evidence: Evidence) -> list[pd.DataFrame | Exception]:
        """Return each fold's predictions in the rows of the result, or why there are none."""
        outcomes: list[pd.DataFrame | Exception] = []
        # An estimator's own refit is over before a worker could start.
        cheap = type(self.fit.estimator).refit is not Estimator.refit
        execution, total = Execution() if cheap else evidence.execution, len(self.folds)
        run_batches(self, outcomes.append, total=total, size=1, execution=execution, title="Cross-validation")
        return outcomes


def _predictions(fit: Fit[Any], refit: Result) -> pd.DataFrame:
    frame, whole = refit.estimates, fit.result
    columns = {"model": "estimate", "rmse": "rmse", "direct": "direct", "baseline": fit.estimator.baseline}
    scale = Comparison.scale_of(refit) if whole.is_composition else 1.0
    values = {
        name: divide(frame[column].to_numpy(dtype=np.float64), scale, np.nan)
        if column in frame
        else np.full(len(frame), np.nan)
        for name, column in columns.items()
    }
    if whole.is_composition and "share_rmse" in frame:
        values["rmse"] = frame["share_rmse"].to_numpy(dtype=np.float64)
    if any(frame[key].dtype != "str" for key in whole.keys):
        frame = frame[list(whole.keys)].astype("str")
    rows = positions(frame, whole.estimates, whole.keys)
    return pd.DataFrame({name: np.append(column, np.nan)[rows] for name, column in values.items()})


class WholeSurvey:
    """The fit to the whole survey, as arrays in the rows of its result."""

    def __init__(self, fit: Fit[Any], survey: pd.DataFrame) -> None:
        result, frame = fit.result, fit.result.estimates
        self.fit, self.survey = fit, survey
        self.series, self.names = Comparison.series_of(result)
        self.scale = Comparison.scale_of(result)
        self.direct = survey_figures(fit, survey) if "direct" not in frame else None
        if "direct" in frame:
            self.direct = divide(frame["direct"], self.scale, np.nan)
        self.variance, self.mse = np.full((2, len(frame)), np.nan)
        self.ratio, self.shift = np.ones(len(frame)), np.zeros(len(frame))
        self.size = np.full(len(frame), np.nan)
        """The effective sample size of a share or proportion."""
        if (cells := Comparison.of(result)) is not None and (known := np.isfinite(cells.variance)).any():
            self._take(cells if known.all() else cells.where(known))
        measures = result.measures
        self.usable = (measures != Measure.OTHER).to_numpy()
        self.population = np.ones(len(frame))
        if result.is_composition or "population" in frame:
            counted = result.is_composition and result.measure == "count"
            self.population = np.nan_to_num(frame.get("population", self.scale).astype(np.float64), nan=1.0)
            if "respondents" in frame and (counted or "population" in frame):
                self.usable = (
                    self.usable & ~(frame["respondents"] > _MOST_SAMPLED * self.population).to_numpy()
                )
        self.additive = measures.isin([Measure.COUNT, Measure.TOTAL]).to_numpy() & (not result.is_composition)
        self.keys = [key for key in ("area", "period", "stratum") if key in result.keys and key in survey]
        self.domain = np.asarray(frame.groupby(self.keys, sort=False).ngroup(), dtype=np.int64)
        self.domains = frame[self.keys].iloc[np.unique(self.domain, return_index=True)[1]]
        self.weight = self._weight(survey)

    def _take(self, cells: Comparison) -> None:
        rows, moved = (
            self.fit.result.estimates.index.get_indexer(cells.cells.index),
            aligned(cells, self.fit.result),
        )
        self.variance[rows], self.mse[rows] = moved.variance, moved.mse
        if cells.binomial:
            self.size[rows] = cells.model * (1 - cells.model) / cells.variance
            self.ratio[rows] = moved.model / cells.model
        else:
            self.shift[rows] = moved.model - cells.model

    def _weight(self, rows: pd.DataFrame) -> FloatArray:
        places = positions(self.domains, rows, self.keys)
        return group_sums(places[places >= 0], weights_of(rows)[places >= 0], len(self.domains))[self.domain]

    def held_out(self, number: int, fold: Fold, predictions: pd.DataFrame) -> HeldOut:
        """Return the cells that one fold has both a prediction and a held-out sample for."""
        assert self.direct is not None
        fraction = divide(self._weight(fold.held_out), self.weight)
        whole = fraction > 1 - 1e-9
        rest = (
            np.where(whole, np.nan, self.direct) if fold.unit == "area" else predictions["direct"].to_numpy()
        )
        direct = np.where(whole, self.direct, rest + divide(self.direct - rest, fraction, np.nan))
        unmoved = np.allclose(rest, self.direct, equal_nan=True) or np.isnan(rest).all()
        if fold.unit != "area" and unmoved:
            direct, rest = (self._figures(rows) for rows in (fold.held_out, fold.training))
        model, baseline = (predictions[n].to_numpy() * self.ratio + self.shift for n in ("model", "baseline"))
        # The MSE of a linear predictor grows at most in inverse proportion to its sample.
        mse = np.where(
            whole, (predictions["rmse"].to_numpy() * self.ratio) ** 2, divide(self.mse, 1 - fraction)
        )
        row = np.flatnonzero(self.usable & (fraction > 0) & np.isfinite(direct) & np.isfinite(model))
        figures = (
            fraction,
            direct,
            divide(self.variance, fraction),
            model,
            mse,
            baseline,
            self._national(rest),
        )
        return HeldOut(row, np.full(len(row), number), *(values[row] for values in figures))

    def _figures(self, rows: pd.DataFrame) -> FloatArray:
        figures = survey_figures(self.fit, rows)
        return np.full(len(self.series), np.nan) if figures is None else figures

    def _national(self, direct: FloatArray) -> FloatArray:
        """Return each series' mean, or for totals its figure per head, from the training sample."""
        weights = self.population * np.isfinite(direct)
        totals = np.nan_to_num(np.where(self.additive, direct, direct * weights))
        sums, sizes = (group_sums(self.series, values, len(self.names)) for values in (totals, weights))
        means = divide(sums, sizes, np.nan)
        return means[self.series] * np.where(self.additive, self.population, 1.0)
