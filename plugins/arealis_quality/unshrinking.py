"""Residuals as they were before each estimate moved toward its direct estimate."""

import numpy as np

from arealis import Comparison
from arealis.numerics import FloatArray, divide, group_sums


def unshrunk(cells: Comparison, residuals: FloatArray) -> FloatArray:
    """Return (cells,) residuals with the size that they would have if no estimate leaned on its survey.

    A predictor that gives the survey weight γ leaves (1 − γ) of the gap from its synthetic part, with a
    variance of (1 − γ)·v, so the residual grows by 1/√(1 − γ). A model that borrows from other periods moves
    for other reasons, so no residual grows beyond its gap's size among the gaps of its series.
    """
    gaps, left = cells.direct - cells.synthetic, cells.direct - cells.model
    if not np.isfinite(gaps).all():
        return residuals
    grown = np.abs(residuals) * np.sqrt(divide(gaps, left).clip(1))
    unit = cells.model * (1 - cells.model) if cells.binomial else np.ones(len(gaps))
    excess = (gaps**2 - cells.variance) / unit
    others = group_sums(cells.series, excess, len(cells.names))[cells.series] - excess
    between = unit * divide(others, np.bincount(cells.series)[cells.series] - 1, np.inf).clip(0)
    limit = np.abs(gaps) / np.sqrt(cells.variance + between)
    sizes = np.maximum(np.abs(residuals), np.minimum(grown, limit))
    return np.asarray(np.sign(left) * sizes, dtype=np.float64)
