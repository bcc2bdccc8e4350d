"""Direct estimates of area means and totals, and their variances under the sampling design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arealis.numerics import FloatArray, IntArray, divide, row_sums


def _pairs(first: IntArray, second: IntArray) -> tuple[IntArray, IntArray]:
    """Return one member of each distinct pair of codes, and each member's pair."""
    _, member, pair = np.unique(first * (second.max() + 1) + second, return_index=True, return_inverse=True)
    return member, pair


@dataclass(frozen=True)
class Design:
    """Each unit's area, weight, stratum and cluster (None if drawn singly), and the areas' sizes."""

    area: IntArray
    weight: FloatArray
    stratum: IntArray
    cluster: IntArray | None
    areas: int
    population: FloatArray | None

    @cached_property
    def sample_size(self) -> IntArray:
        return np.bincount(self.area, minlength=self.areas)

    @cached_property
    def weight_sum(self) -> FloatArray:
        return np.bincount(self.area, self.weight, self.areas).astype(float)

    @cached_property
    def share(self) -> FloatArray:
        """Each unit's part of its area's weight."""
        return self.weight / self.weight_sum[self.area]

    @cached_property
    def _draw(self) -> IntArray:
        """Each unit's first-stage draw. A cluster's label need only be unique within its stratum."""
        return np.arange(len(self.area)) if self.cluster is None else _pairs(self.stratum, self.cluster)[1]

    @cached_property
    def draws(self) -> IntArray:
        """The number of first-stage draws in each stratum."""
        return np.bincount(
            self.stratum[np.unique(self._draw, return_index=True)[1]], minlength=self.stratum.max() + 1
        )

    @cached_property
    def correction(self) -> FloatArray:
        """Each stratum's 1 − n/N, where N comes from weights scaled to the areas' populations.

        Totals of units say nothing of how many clusters there are, so cluster samples get no correction.
        """
        if self.population is None or self.cluster is not None:
            return np.ones(len(self.draws))
        size = np.bincount(self.stratum, self.share * self.population[self.area]).astype(float)
        left = 1 - divide(self.draws.astype(float), size)
        return np.where(left > 1e-12, left, 0.0)

    @cached_property
    def _cells(self) -> tuple[IntArray, IntArray, IntArray, IntArray]:
        """Map units to draw-by-area cells, those to stratum-by-area cells, and those to strata and areas."""
        unit, cell = _pairs(self._draw, self.area)
        member, part = _pairs(self.stratum[unit], self.area[unit])
        return cell, part, self.stratum[unit][member], self.area[unit][member]

    @cached_property
    def degrees(self) -> IntArray:
        """Each area's degrees of freedom: its draws, less one for each stratum wholly within it."""
        _, part, stratum, area = self._cells
        draws = np.bincount(part)
        whole = (draws == self.draws[stratum]) & (draws > 1)
        spent = np.maximum(np.bincount(area, whole, self.areas), 1)
        return np.maximum(np.bincount(area, draws, self.areas) - spent, 0).astype(np.int64)

    @cached_property
    def shortfall(self) -> FloatArray:
        """The part of its true size that an area's linearised variance has on average.

        Centring on the area's own mean costs a draw, which the factor n/(n − 1) of a larger stratum does not
        repay.
        """
        _, part, stratum, area = self._cells
        draws, in_stratum = np.bincount(part), self.draws[stratum]
        count = np.bincount(area, draws, self.areas)
        repaid = np.bincount(area, draws * in_stratum / np.maximum(in_stratum - 1, 1), self.areas)
        return np.minimum(divide(repaid * (count - 1), count**2), 1)

    @cached_property
    def simple_variance(self) -> FloatArray:
        """The variance of each area's mean if units were independent with variance 1."""
        return np.bincount(self.area, self.share**2 * self.correction[self.stratum], self.areas).astype(float)

    def why_no_variance(self) -> str | None:
        """Say why no area's variance can be estimated, if so."""
        if self.degrees.any() or not self.simple_variance.any():
            return None
        draw = "unit" if self.cluster is None else "cluster"
        return f"No area has more than one sampled {draw}, so the survey cannot measure its own variance."

    def means(self, y: FloatArray) -> FloatArray:
        """Return Hájek means: (columns, units) gives (columns, areas)."""
        return row_sums(y * self.share, self.area, self.areas)

    def mean_variance(self, y: FloatArray, means: FloatArray) -> FloatArray:
        """Return the linearised variance of the means."""
        residuals = y - means[:, self.area]
        # Equal values must give exactly 0, which is how a variance that says nothing is recognised.
        residuals[np.abs(residuals) <= 1e-13 * np.abs(y)] = 0
        return self.total_variance(residuals * self.share)

    def total_variance(self, terms: FloatArray) -> FloatArray:
        """Return the variance of each area's sum of (columns, units) terms, from the spread between draws.

        A draw with no unit in the area counts as a 0. The only draw of a stratum has no others to be compared
        with, and is measured from 0, which overstates.
        """
        cell, part, stratum, area = self._cells
        totals = row_sums(terms, cell, len(part))
        draws, present = self.draws[stratum], np.bincount(part)
        centre = row_sums(totals, part, len(area)) / draws * (draws > 1)
        squares = row_sums((totals - centre[:, part]) ** 2, part, len(area)) + (draws - present) * centre**2
        # Draws that agree but for rounding must give exactly 0 too.
        squares[squares <= 1e-24 * row_sums(terms**2, part[cell], len(area))] = 0
        return row_sums(
            squares * self.correction[stratum] * draws / np.maximum(draws - 1, 1), area, self.areas
        )
