"""The contract of an indicator: a figure that is computed from the incomes of an area's units."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from arealis.contracts.contribution import Contribution
from arealis.numerics import FloatArray, IntArray
from arealis_schemas.measure import Measure


@dataclass(frozen=True)
class Incomes:
    """The units of several areas, sorted by area and then by value. No area is empty."""

    value: FloatArray
    weight: FloatArray
    """How many people or households each unit stands for; above 0."""
    sizes: IntArray
    """The number of units in each area."""
    line: float
    """The poverty line."""

    def mean(self, values: FloatArray) -> FloatArray:
        """Return each area's weighted mean of a number given for every unit."""
        return np.add.reduceat(values * self._share, self._first)

    def of_units(self, figures: FloatArray) -> FloatArray:
        """Give every unit the figure of its area."""
        return np.repeat(figures, self.sizes)

    @cached_property
    def rank(self) -> FloatArray:
        """The share of its area's weight that lies below each unit, counting half of its own."""
        return self._middle - self.of_units(np.arange(len(self.sizes), dtype=float))

    def quantile(self, level: float) -> FloatArray:
        """Return each area's quantile, interpolated between units. With equal weights it is R's type 7."""
        lowest, highest = self._middle[self._first], self._middle[self._first + self.sizes - 1]
        return np.interp(lowest + level * (highest - lowest), self._middle, self.value)

    def cut(self, level: float) -> FloatArray:
        """Return each area's lowest value that has at least this share of the weight at or below it."""
        # The allowance lets one unit of five count as a fifth, whatever the rounding of the sum.
        found = np.searchsorted(self._cumulative, np.arange(len(self.sizes)) + level - 1e-9)
        return np.asarray(self.value[np.clip(found, self._first, self._first + self.sizes - 1)])

    @cached_property
    def _first(self) -> IntArray:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def _share(self) -> FloatArray:
        return self.weight / self.of_units(np.add.reduceat(self.weight, self._first))

    @cached_property
    def _cumulative(self) -> FloatArray:
        return np.cumsum(self._share)

    @cached_property
    def _middle(self) -> FloatArray:
        return self._cumulative - self._share / 2


class Indicator(Contribution):
    """A figure that a step names in `indicators`, such as a poverty rate or the Gini coefficient.

    If it is the mean of a number for each unit, write `contribution` and set `measure` to a mean or a
    proportion: its estimate then needs no simulation. Otherwise write `compute`.
    """

    measure: ClassVar[Measure] = Measure.OTHER

    def contribution(self, income: FloatArray, line: float) -> FloatArray:
        """Return the number that each of these incomes adds to the mean."""
        raise NotImplementedError

    def compute(self, incomes: Incomes) -> FloatArray:
        """Return the figure of each area; NaN where it has none."""
        return incomes.mean(self.contribution(incomes.value, incomes.line))

    @property
    def is_mean(self) -> bool:
        """Whether `contribution` is implemented."""
        return type(self).contribution is not Indicator.contribution
