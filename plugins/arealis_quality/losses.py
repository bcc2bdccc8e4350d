"""Held-out errors, summed by area, and the tests on them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtr, stdtr

from arealis.numerics import FloatArray, IntArray, divide, group_sums
from arealis_quality.findings import FEWEST, bonferroni
from arealis_quality.held_out import HeldOut, WholeSurvey


@dataclass(frozen=True)
class Losses:
    """Held-out errors, summed within each area and indicator. Areas are independent, and folds are not."""

    table: pd.DataFrame
    """`area`, perhaps `indicator`, and the squared errors `loss` and `baseline_loss`."""
    model: FloatArray
    """The model's squared errors, each weighted by its precision."""
    baseline: FloatArray
    scale: FloatArray
    """What the tolerance is a part of, with the same weights."""
    observed: FloatArray
    """The squared errors, over the variances that the intervals and the survey imply."""
    expected: FloatArray

    @classmethod
    def of(cls, whole: WholeSurvey, held: HeldOut, baseline: FloatArray) -> "Losses":
        """Sum the held-out cells."""
        frame = whole.fit.result.estimates
        keys = [key for key in ("indicator", "area") if key in whole.fit.result.keys]
        codes = np.asarray(frame.groupby(keys, sort=False).ngroup())[held.row]
        _, first, groups = np.unique(codes, return_index=True, return_inverse=True)

        def total(values: FloatArray) -> FloatArray:
            return group_sums(groups, np.nan_to_num(values), len(first))

        own, rival = (held.direct - held.model) ** 2, (held.direct - baseline) ** 2
        weights = _precision(whole, held, baseline, rival)
        share = divide(own, held.variance + held.mse, np.nan)
        counts = np.isfinite(share) * _steadiness(whole, held)
        table = frame[keys].iloc[held.row[first]].reset_index(drop=True)
        table = table.assign(loss=total(held.fraction * own), baseline_loss=total(held.fraction * rival))
        # A left-out area is predicted from shared parameters alone, whose small errors are alike in every
        # area and so look significant. The MSE says whether they matter. It would excuse an overfitted
        # model, which overstates it, so elsewhere the scale is the model's distance from its baseline.
        scale = np.where(held.fraction > 1 - 1e-9, held.mse, (held.model - baseline) ** 2)
        own, rival, scale = (total(weights * values) for values in (own, rival, scale))
        return cls(table, own, rival, scale, total(counts * share), total(counts))

    def tests(self, tolerance: float, min_ratio: float, max_ratio: float) -> pd.DataFrame:
        """Return a row for each indicator with enough areas. `worse`, `narrow` and `wide` are p-values."""
        indicators = self.table.get("indicator", pd.Series("", self.table.index))
        rows = []
        for indicator, at in indicators.groupby(indicators, sort=False).indices.items():
            if len(at) < FEWEST:
                continue
            excess = self.model[at] - self.baseline[at]
            beyond = self.observed[at] - max_ratio * self.expected[at]
            ratio = float(divide(self.observed[at].sum(), self.expected[at].sum(), np.nan))
            # Squares are skewed, so a t test would take a sample without large ones for too small a mean.
            freedom = min(self.expected[at].sum(), len(at))
            rows.append(
                {
                    "indicator": indicator,
                    "areas": len(at),
                    "excess": float(divide(excess.sum(), self.baseline[at].sum())),
                    "z": _t(excess),
                    "ratio": ratio,
                    "worse": stdtr(len(at) - 1, -_t(excess - tolerance * self.scale[at])),
                    "narrow": stdtr(len(at) - 1, -_t(beyond)),
                    "wide": chdtr(freedom, freedom * ratio / min_ratio) if freedom else 1.0,
                }
            )
        table = pd.DataFrame(rows)
        return table.assign(
            **{name: bonferroni(table[name].to_numpy()) for name in ("worse", "narrow", "wide") if rows}
        )


def _t(values: FloatArray) -> float:
    return float(divide(values.mean(), values.std(ddof=1) / np.sqrt(len(values))))


def _precision(whole: WholeSurvey, held: HeldOut, baseline: FloatArray, squares: FloatArray) -> FloatArray:
    """Return each held-out cell's inverse variance, from nothing that moves with its own figure."""
    series: IntArray = whole.series[held.row]
    if np.isfinite(size := whole.size[held.row]).any():
        middle = ((held.model + baseline) / 2).clip(0, 1)
        # One more respondent of each kind keeps the rarest cells from deciding the test.
        spread = middle * (1 - middle) + 1 / (size + 2)
        return np.asarray(np.nan_to_num(held.fraction * size / spread))

    def typical(values: FloatArray) -> FloatArray:
        return divide(np.bincount(series, np.nan_to_num(values)), np.bincount(series))[series]

    noise, frame = held.variance * held.fraction, whole.fit.result.estimates
    if "sample_size" in frame and (sizes := frame["sample_size"].to_numpy()[held.row]).min() > 0:
        noise = typical(noise * sizes) / sizes
    return divide(held.fraction, typical(held.fraction * squares) + np.nan_to_num(noise))


def _steadiness(whole: WholeSurvey, held: HeldOut) -> FloatArray:
    """Return 2 over the variance of a squared residual: 1 if it is normal, and less for a rare event."""
    size = whole.size[held.row] * held.fraction
    events = size**2 * held.variance
    return np.asarray(np.nan_to_num(2 * events / (2 * events + 1), nan=1.0))
