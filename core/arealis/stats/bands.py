"""The bands of the coefficient of variation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from arealis.numerics import FloatArray, IntArray

NAMES = ("Acceptable", "Caution", "Unreliable", "No CV")


@dataclass(frozen=True)
class Bands:
    """The CVs above which a cell needs caution, and is unreliable."""

    caution_cv: float = 0.165
    unreliable_cv: float = 0.333

    @classmethod
    def of(cls, round: Mapping[str, Any]) -> Self:
        """Return the bands of the round's precision check, or the usual ones if it has none."""
        given = round.get("quality", {}).get("precision")
        given = given if isinstance(given, dict) else {}  # a section at fault is as it was typed
        names = ("caution_cv", "unreliable_cv")
        return cls(**{name: given[name] for name in names if isinstance(given.get(name), float)})

    @property
    def labels(self) -> list[str]:
        """Each band's name with its limits."""
        low, high = (f"{100 * cv:g}%" for cv in (self.caution_cv, self.unreliable_cv))
        limits = (f" (CV up to {low})", f" ({low} to {high})", f" (above {high})", "")
        return [name + limit for name, limit in zip(NAMES, limits, strict=True)]

    def classify(self, cv: FloatArray) -> IntArray:
        """Return each CV's band."""
        return np.where(
            np.isnan(cv), len(NAMES) - 1, np.searchsorted([self.caution_cv, self.unreliable_cv], cv)
        )


def variation(frame: pd.DataFrame) -> FloatArray:
    """Return each cell's CV. That of an estimate of 0 is 0 if it has no error, and else infinite."""
    rmse = frame["rmse"].to_numpy()
    zero = (frame["estimate"].to_numpy() == 0) & ~np.isnan(rmse)
    return np.where(zero, np.where(rmse > 0, np.inf, 0.0), frame["cv"].to_numpy())
