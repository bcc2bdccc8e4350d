"""A few hundred units that stand in for each large area of the census while populations are simulated.

They are spaced evenly through the area's predicted values, and most of their errors come from a lattice, so
that together they have the area's distribution with almost no noise. The others get independent errors: just
enough of them to give the chance variation of the area's real number of units.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from arealis.numerics import FloatArray, IntArray, divide

# All areas share this many units, within limits for each. The lattice's own error is about one unit.
_BUDGET = 500_000
_LEAST, _MOST = 250, 2000
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class StandIns:
    """For each stand-in: its census row, area and weight, and the `share` of its area that is simulated."""

    rows: IntArray
    area: IntArray
    weight: FloatArray
    share: FloatArray

    @classmethod
    def choose(
        cls, predicted: FloatArray, area: IntArray, count: FloatArray, size: FloatArray, areas: int
    ) -> Self:
        """Take every unit of a small area. A row of the census is `count` units, each of weight `size`."""
        most = int(np.clip(_BUDGET // areas, _LEAST, _MOST))
        copies, weight = np.ceil(count).astype(np.int64), count * size
        large = np.bincount(area, copies, areas) > most
        whole = np.flatnonzero(~large[area])
        whole = whole[np.lexsort((size[whole], predicted[whole], area[whole]))]
        whole = np.repeat(whole, copies[whole])

        order = np.flatnonzero(large[area] & (copies > 0))
        order = order[np.argsort(area[order] + _squeezed(predicted[order]), kind="stable")]
        totals = np.bincount(area, weight, areas)
        starts = np.cumsum(totals[large]) - totals[large]
        marks = starts[:, None] + totals[large, None] * (np.arange(most) + 0.5) / most
        spaced = order[np.searchsorted(np.cumsum(weight[order]), marks.ravel())]

        effective = divide(totals**2, np.bincount(area, weight * size, areas))
        share = np.where(large, divide(most, effective).clip(0, 1), 1)
        rows = np.concatenate([whole, spaced])
        weights = np.concatenate([weight[whole] / copies[whole], totals[area[spaced]] / most])
        return cls(rows, area[rows], weights, share[area[rows]])

    @cached_property
    def _independent(self) -> FloatArray:
        # Replacing a share f of M lattice errors adds (2f − f²)/M of a unit's variance; N units have 1/N.
        return 1 - np.sqrt(1 - self.share)

    def uniforms(self, rng: np.random.Generator) -> FloatArray:
        """Draw the level of each unit's error, from 0 up to 1."""
        levels = rng.random(len(self.rows))
        if (self._independent == 1).all():
            return levels
        lattice = np.arange(len(levels)) * _GOLDEN + rng.random(self.area.max() + 1)[self.area]
        chosen = levels < self._independent
        return np.where(chosen, levels / self._independent, lattice - np.floor(lattice))


def _squeezed(values: FloatArray) -> FloatArray:
    """Map values to the range from 0 to a half, in their order."""
    return values if not len(values) else divide(values - values.min(), 2 * np.ptp(values))
