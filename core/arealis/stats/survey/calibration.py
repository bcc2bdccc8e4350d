"""The variance under calibrated weights: that of the residuals from a regression on the calibration columns.

With T the draws' parts of the sums, G their parts of the columns' totals, B the regression's coefficients and
Ω the design's quadratic form, the covariance is (T − GB)ᵀΩ(T − GB) (Deville and Särndal 1992). It differs
from TᵀΩT by two narrow matrices, so the residuals, which fill records × domains, are never formed.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from arealis.numerics import BoolArray, FloatArray, divide
from arealis.stats.survey.declarations import Calibration
from arealis.stats.survey.first_stage import FirstStage, codes_of, pairs
from arealis.stats.survey.linearised import Linearisation
from arealis_schemas.errors import InputError
from arealis_schemas.wording import counted, listing, suggestion

# The regression is solved as a dense matrix of this many rows and columns at most.
_MOST_TOTALS = 2000


@dataclass(frozen=True)
class Calibrated:
    """What the whole sample says of the calibration columns X."""

    regressors: sparse.csr_array
    """(records, totals): X times the design weight over the final weight."""
    inverse: FloatArray
    """(XᵀDX)⁻¹, with D the design weights."""
    whole: FirstStage
    weighted: sparse.csr_array
    """(all records, totals): X times the final weight."""

    def take(self, rows: BoolArray) -> "Calibrated":
        return replace(self, regressors=self.regressors[rows])

    def loadings(self, design: Linearisation, terms: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return P and Q, (cells, factors), such that calibration adds PPᵀ − QQᵀ to the covariance."""
        whole, (width, records) = self.whole, terms.shape
        scale = np.sqrt(design.multiplier[whole.stratum])
        centring = np.sqrt((whole.draws > 1) / whole.draws)[whole.stratum]
        everyone = np.arange(len(scale))
        x_by_draw = sparse.csr_array((scale, (whole.draw, everyone))) @ self.weighted
        x_by_stratum = sparse.csr_array((scale * centring, (whole.stratum, everyone))) @ self.weighted
        by_draw, by_stratum = design.loadings(terms)
        cross = (by_draw @ x_by_draw - by_stratum @ x_by_stratum).toarray()
        gross = (x_by_draw.T @ x_by_draw).toarray()
        values, vectors = np.linalg.eigh(gross - (x_by_stratum.T @ x_by_stratum).toarray())
        # A total that the strata fix has no variance, and calibration to it changes none.
        kept = values > 1e-12 * gross.diagonal().max()
        root, vectors = np.sqrt(values[kept]), vectors[:, kept]
        cells = (design.domain * width + np.arange(width)[:, None]).ravel()
        inflated = (terms * np.sqrt(design.inflation[design.domain])).ravel()
        spread = sparse.csr_array(
            (inflated, (cells, np.tile(np.arange(records), width))), (len(cross), records)
        )
        coefficients = (spread @ self.regressors).toarray() @ self.inverse
        explained = cross @ vectors / root
        return coefficients @ vectors * root - explained, explained


def read_calibration(
    frame: pd.DataFrame, weight: FloatArray, stage: FirstStage, calibration: Calibration
) -> Calibrated:
    """Read the calibration columns of all records."""
    used, everyone = weight > 0, np.arange(len(frame))
    parts = [sparse.csr_array(np.ones((len(frame), 1)))] if not calibration.categories else []
    for name in calibration.categories:
        codes = np.zeros(len(frame), dtype=np.int64)
        for crossed in [name] if name in frame else name.split(":"):
            codes = pairs(codes, codes_of(_column(frame, crossed, used)))[1]
        parts.append(sparse.csr_array((np.ones(len(frame)), (everyone, codes))))
    parts += [sparse.csr_array(_numbers(frame, name, used)[:, None]) for name in calibration.totals]
    x = sparse.csr_array(sparse.hstack(parts))
    if x.shape[1] > min(_MOST_TOTALS, used.sum() - 1):
        raise InputError(
            f"`calibration` describes {x.shape[1]:,} totals, for {counted(int(used.sum()), 'record')}. "
            f"They must be fewer than the records, and at most {_MOST_TOTALS:,}.",
            "List a column of numbers under `totals`, or use replicate weights.",
        )
    before = weight if calibration.design_weight is None else _numbers(frame, calibration.design_weight, used)
    if (before[used] <= 0).any():
        raise InputError(f'Column "{calibration.design_weight}" must be above 0 where "weight" is.')
    before = before * used
    x = sparse.csr_array(x @ sparse.diags_array(divide(1, np.asarray(before @ x.power(2)) ** 0.5)))
    inverse = np.linalg.pinv((x.T @ sparse.diags_array(before) @ x).toarray(), rcond=1e-11, hermitian=True)
    regressors, weighted = (sparse.diags_array(w) @ x for w in (divide(before, weight), weight))
    return Calibrated(sparse.csr_array(regressors), inverse.astype(float), stage, sparse.csr_array(weighted))


def _column(frame: pd.DataFrame, name: str, used: BoolArray) -> pd.Series:
    if name not in frame:
        raise InputError(f'There is no column "{name}" for `calibration`.', suggestion(name, frame.columns))
    if len(rows := frame.index[frame[name].isna().to_numpy() & used].sort_values()):
        raise InputError(
            f'Calibration column "{name}" is empty in {counted(len(rows), "row")}: '
            f"{listing(rows, len(rows))}.",
            "Give the values with which the weights were calibrated.",
        )
    return frame[name]


def _numbers(frame: pd.DataFrame, name: str, used: BoolArray) -> FloatArray:
    values = _column(frame, name, used)
    if not pd.api.types.is_numeric_dtype(values):
        raise InputError(
            f'Calibration column "{name}" should hold numbers.', "List a column of labels under `categories`."
        )
    return np.where(used, values.to_numpy(dtype=float), 0.0)
