"""The bands of the coefficient of variation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from arealis import Run
from arealis.numerics import FloatArray, IntArray

ACCEPTABLE, CAUTION, UNRELIABLE, UNKNOWN = range(4)
NAMES = ("Acceptable", "Caution", "Unreliable", "No CV")


@dataclass(frozen=True)
class Bands:
    """The CVs above which a cell needs caution, and is unreliable."""

    caution_cv: float = 0.165
    unreliable_cv: float = 0.333

    @classmethod
    def of(cls, run: Run) -> Self:
        """Return the bands of the run's precision check, or the usual ones if it had none."""
        settings = run.record.settings.get("quality", {}).get("precision", {})
        return cls(**{name: settings[name] for name in ("caution_cv", "unreliable_cv") if name in settings})

    @property
    def labels(self) -> list[str]:
        """Each band's name with its limits."""
        low, high = (f"{100 * cv:g}%" for cv in (self.caution_cv, self.unreliable_cv))
        limits = (f" (CV up to {low})", f" ({low} to {high})", f" (above {high})", "")
        return [name + limit for name, limit in zip(NAMES, limits, strict=True)]

    def classify(self, cv: FloatArray) -> IntArray:
        """Return each CV's band."""
        return np.where(np.isnan(cv), UNKNOWN, np.searchsorted([self.caution_cv, self.unreliable_cv], cv))


def variation(frame: pd.DataFrame) -> FloatArray:
    """Return each cell's CV. That of an estimate of 0 is 0 if it has no error, and else infinite."""
    rmse = frame["rmse"].to_numpy()
    zero = (frame["estimate"].to_numpy() == 0) & ~np.isnan(rmse)
    return np.where(zero, np.where(rmse > 0, np.inf, 0.0), frame["cv"].to_numpy())
