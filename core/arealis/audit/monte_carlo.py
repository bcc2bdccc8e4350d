"""Tell two runs of one simulation on different random numbers from a changed method.

An MSE method that simulates gives `rmse_mcse`, the Monte Carlo standard error of `rmse`. Only errors and
bounds may then move, each by a few such standard errors. An estimate never may.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from arealis.numerics import FloatArray, divide

_FALSE_ALARMS = 1e-4  # for each column: the chance that an unchanged method is called different
_SIZES = {"rmse": 1.0, "se": 1.0, "mse": 0.5, "variance": 0.5, "cv": 1.0}
"""The columns that give an error's size, with the power that makes each proportional to the RMSE."""


def relative_noise(estimates: pd.DataFrame) -> float | None:
    """Return the typical Monte Carlo error of an RMSE as a share of it, or None if nothing was simulated."""
    if "rmse_mcse" not in estimates:
        return None
    ratios = (estimates["rmse_mcse"] / estimates["rmse"].where(estimates["rmse"] > 0)).dropna()
    return float(ratios.median()) if len(ratios) else None


def explained_by_chance(
    recorded: pd.DataFrame, fresh: pd.DataFrame, columns: Sequence[str], typical: float
) -> list[str]:
    """Return those of `columns` that differ by no more than Monte Carlo error. The rows are aligned."""
    # One run can miss a cell's rare large errors, and then understates its noise: take the larger.
    noise = np.full(len(recorded), typical)
    if "rmse_mcse" in recorded:
        for table in (recorded, fresh):
            noise = np.fmax(noise, divide(table["rmse_mcse"], table["rmse"]))
    return [
        column
        for column in columns
        if column.endswith("_mcse") or _within(_shifts(recorded, fresh, column), noise * np.sqrt(2))
    ]


def _shifts(recorded: pd.DataFrame, fresh: pd.DataFrame, column: str) -> FloatArray | None:
    """Return each row's change on the scale of a log RMSE, or None if the column is not simulated."""
    kind = column.removeprefix("share_")
    prefix = column.removesuffix(kind)
    if kind in ("lower", "upper") and {f"{prefix}lower", f"{prefix}upper"} <= {*recorded}:
        scale = np.fmax(*((t[f"{prefix}upper"] - t[f"{prefix}lower"]).to_numpy() for t in (recorded, fresh)))
    elif kind == "bias" and f"{prefix}rmse" in recorded:
        # With R replicates a bias has the error RMSE / √R, and a log RMSE about 1 / √(2R).
        scale = np.sqrt(2) * np.fmax(*(t[f"{prefix}rmse"].to_numpy() for t in (recorded, fresh)))
    elif kind not in _SIZES:
        return None
    before, after = (table[column].to_numpy(dtype=float) for table in (recorded, fresh))
    with np.errstate(divide="ignore", invalid="ignore"):
        shifts = _SIZES[kind] * np.log(after / before) if kind in _SIZES else (after - before) / scale
    same = np.isclose(before, after, rtol=1e-9, atol=1e-9, equal_nan=True)  # an exact figure's error is noise
    return np.where(same, 0.0, shifts)


def _within(shifts: FloatArray | None, errors: FloatArray) -> bool:
    if shifts is None:
        return False
    scores = shifts / errors
    each = np.abs(scores).max() <= -ndtri(_FALSE_ALARMS / 2 / len(scores))
    # However the rows are correlated, the mean of their scores has a variance of at most one.
    return bool(each and abs(scores.mean()) <= -ndtri(_FALSE_ALARMS / 2))
