"""A survey divided among the domains that an estimator reports on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis.contracts.labels import Labels
from arealis.numerics import BoolArray, FloatArray, IntArray
from arealis.stats.survey.direct import DirectEstimates
from arealis_schemas.errors import InputError
from arealis_schemas.wording import listing


@dataclass(frozen=True)
class Domains(ABC):
    """What `Survey.by` returns. Values `y` are (rows,) or (rows, columns), in the order of `Survey.rows`."""

    rows: pd.DataFrame
    input: str
    axes: tuple[Labels, ...]
    codes: IntArray
    """Each row's position among the flattened domains."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of labels on each axis."""
        return tuple(map(len, self.axes))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def listing(self, chosen: BoolArray) -> str:
        """Name the first few of some domains."""
        at = np.flatnonzero(chosen)
        labels = zip(
            *(a.index[i] for a, i in zip(self.axes, np.unravel_index(at, self.shape), strict=True)),
            strict=True,
        )
        return listing((" / ".join(map(str, parts)) for parts in labels), len(at))

    @abstractmethod
    def shares(self, categories: Labels) -> DirectEstimates:
        """Estimate each category's share of each domain, from a survey in any form."""

    @abstractmethod
    def proportions(self, y: FloatArray | None = None) -> DirectEstimates:
        """Estimate the part of each domain with some property, from a survey in any form.

        Records need their answers `y`, as 0 and 1. A table has `count` and `total`, or `share`.
        """

    def means(self, y: FloatArray) -> DirectEstimates:
        """Estimate Σwy/Σw from records. A column that holds only 0 and 1 is taken as a proportion."""
        raise self._needs_records("Means")

    def totals(self, y: FloatArray) -> DirectEstimates:
        """Estimate Σwy from records. A row with NaN is taken to be like the other rows of its domain."""
        raise self._needs_records("Totals")

    def ratios(self, y: FloatArray, x: FloatArray) -> DirectEstimates:
        """Estimate Σwy/Σwx from records, for one column x. It is NaN where Σwx is 0."""
        raise self._needs_records("Ratios")

    def quantiles(self, y: FloatArray, probabilities: Sequence[float]) -> DirectEstimates:
        """Estimate quantiles of one column from records, with Woodruff's errors."""
        raise self._needs_records("Quantiles")

    def _needs_records(self, figures: str) -> InputError:
        return InputError(
            f"{figures} need a row for each respondent.", 'Give records with "weight".', input=self.input
        )
