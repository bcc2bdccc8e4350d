"""A result's estimates beside the survey's own, on one scale, for checks and reports."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import betainc, ndtri, stdtr

from arealis.numerics import FloatArray, IntArray, divide, group_sums
from arealis_schemas.result import Result

# A variance from two or three units is too unsteady to divide by. The pooled one joins it with this weight.
_PRIOR_FREEDOM = 4.0
# Nearer to 0 than this a residual raises no alarm, so its exact tail is not worth the time.
_NOTABLE = 1.0


@dataclass(frozen=True, eq=False)
class Comparison:
    """The cells that have a direct estimate. Arrays are (cells,), and compositions are in shares.

    A series is the cells that differ only in area, such as one category or one period.
    """

    cells: pd.DataFrame
    """Their rows of the result."""
    series: IntArray
    """Each cell's position in `names`."""
    names: list[str]
    """A name for each series, as `series_of` gives them."""
    direct: FloatArray
    model: FloatArray
    synthetic: FloatArray
    """NaN where the result has none."""
    variance: FloatArray
    """Of `direct`, and never 0 merely because a small sample showed no variation. NaN where unknown."""
    freedom: FloatArray
    """The degrees of freedom of `variance`."""
    mse: FloatArray
    """Of `model`. NaN where the result has none."""
    scale: FloatArray
    """What turns these values into those of the result's `estimate`: a composition's area totals, else 1."""
    binomial: bool
    """Whether the values are shares or proportions of a sample of known size."""

    @staticmethod
    def series_of(result: Result) -> tuple[IntArray, list[str]]:
        """Return each row's series, and names such as "Asian" or "2021, Male". The only series is ""."""
        frame, keys = result.estimates, [key for key in result.keys if key != "area"]
        if not keys:
            return np.zeros(len(frame), dtype=np.int64), [""]
        codes = np.asarray(frame.groupby(keys, sort=False).ngroup(), dtype=np.int64)
        first = frame[keys].iloc[pd.Series(codes).drop_duplicates().index]
        return codes, [", ".join(labels) for labels in first.itertuples(index=False)]

    @classmethod
    def of(cls, result: Result) -> Self | None:
        """Return the comparison, or None if there is no direct estimate or the estimate is nothing else."""
        frame = result.estimates
        if "direct" not in frame:
            return None
        composition = "share" in frame
        scale = divide(frame["estimate"], frame["share"], np.nan) if composition else np.ones(len(frame))
        if composition and np.isnan(scale).any():  # a share of 0 hides its area's total
            totals = frame["estimate"].groupby(frame["area"]).transform("sum").to_numpy()
            scale = np.where(np.isnan(scale), totals, scale)
        direct = divide(frame["direct"], scale, np.nan)
        known = np.isfinite(direct) & frame["estimate"].notna().to_numpy()
        cells, direct, scale = frame[known], direct[known], scale[known]
        model = cells["share" if composition else "estimate"].to_numpy()
        if np.allclose(direct, model, rtol=1e-9, atol=0):
            return None
        codes, names = cls.series_of(result)
        size = _column(cells, "sample_size")
        size = np.where(size > 0, size, np.nan)
        variance, freedom = (_column(cells, "direct_rmse") / scale) ** 2, np.full(len(cells), np.inf)
        binomial = (composition or result.measure == "proportion") and not np.isnan(size).all()
        if binomial:
            variance = np.clip(model * (1 - model), 0, None) / size
        elif not np.isnan(size).all():
            unit = model**2 if result.measure in ("count", "total") else np.ones(len(cells))
            variance, freedom = _steadied(variance, size, unit, codes[known], len(names))
        mse = cells["share_rmse" if composition else "rmse"].to_numpy() ** 2
        synthetic = _column(cells, "synthetic") / scale
        variance = np.where(variance > 0, variance, np.nan)
        return cls(
            cells, codes[known], names, direct, model, synthetic, variance, freedom, mse, scale, binomial
        )

    def where(self, chosen: np.ndarray) -> Self:
        """Return the comparison of the cells that a mask or positions choose."""
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: part[chosen] for name, part in parts.items() if isinstance(part, np.ndarray)}
        return replace(self, cells=self.cells.iloc[chosen], **arrays)

    @property
    def residuals(self) -> FloatArray:
        """(direct − model) / √(variance + mse). They spread less where the model leans on the survey."""
        return (self.direct - self.model) / np.sqrt(self.variance + np.nan_to_num(self.mse))

    @cached_property
    def scores(self) -> FloatArray:
        """The residuals, as the normal deviates that are as rare as they are.

        One person in a category where 0.01 were expected is a residual of 10, but happens once in 100.
        """
        scores = self.residuals
        far = np.abs(scores) > _NOTABLE
        direct, model = self.direct[far], self.model[far]
        if self.binomial:
            size = model * (1 - model) / (self.variance + np.nan_to_num(self.mse))[far]
            seen, expected = (np.where(direct > model, p, 1 - p).clip(0, 1) for p in (direct, model))
            tail = betainc(seen * size, (1 - seen) * size + 1, expected)
        else:
            tail = stdtr(self.freedom[far], -np.abs(scores[far]))
        exact = np.where(tail > 0, -ndtri(np.minimum(tail, 0.5)), np.abs(scores[far]))
        scores[far] = np.sign(scores[far]) * exact
        return scores


def _column(cells: pd.DataFrame, name: str) -> FloatArray:
    return cells[name].to_numpy(dtype=np.float64) if name in cells else np.full(len(cells), np.nan)


def _steadied(
    variance: FloatArray, size: FloatArray, unit: FloatArray, series: IntArray, count: int
) -> tuple[FloatArray, FloatArray]:
    """Shrink estimated variances toward their series' `unit` · σ² / size; return them with their freedom."""
    own = np.where(np.isfinite(variance) & (unit > 0), np.nan_to_num(size - 1).clip(0), 0.0)
    squares = np.nan_to_num(own * divide(variance * size, unit))
    pooled = divide(group_sums(series, squares, count), group_sums(series, own, count), np.nan)
    prior = pooled[series] * unit / size
    freedom = own + _PRIOR_FREEDOM
    steadied = (own * np.nan_to_num(variance) + _PRIOR_FREEDOM * prior) / freedom
    return np.where(np.isnan(prior), variance, steadied), np.where(np.isnan(prior), np.inf, freedom)
