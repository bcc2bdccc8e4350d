"""Persons in households, and unequal chances of selection."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from arealis.numerics import FloatArray, divide

# Σsize²/Σsize from n households errs by about 0.6/√n of itself, and a category's true factor differs between
# areas by less than a tenth. So a cell's own factor is worth as much as its category's at about this many.
CATEGORY_WEIGHT = 50.0


@dataclass(frozen=True)
class UnitSizes:
    """The sizes of the units that respond or go missing as one. Arrays are (areas, categories)."""

    units: FloatArray | None  # observed
    mean: FloatArray  # Σsize / units; the category's own where nothing was observed
    factor: FloatArray  # Σsize² / Σsize

    @classmethod
    def of(cls, observed: FloatArray, units: FloatArray | None, squares: FloatArray | None) -> Self:
        """Draw each cell's factor toward its category's.

        A small cell's own factor rises and falls with its count, and as a weight would inflate the variances.
        """
        if squares is None:
            squares = observed if units is None else observed * divide(observed, units)
        number = divide(observed**2, squares) if units is None else units
        typical_size, typical_square = (_per_unit(total, number) for total in (observed, squares))
        factor = (squares + CATEGORY_WEIGHT * typical_square) / (observed + CATEGORY_WEIGHT * typical_size)
        return cls(units, np.where(number > 0, divide(observed, number), typical_size), factor)

    def count_units(
        self, persons: FloatArray, mse: FloatArray, observed: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the paper's units · x / y, and its root mean squared error.

        Beside the error in the persons, the unseen units' mean size differs by chance from that observed.
        """
        seen, unseen = observed / self.mean, np.maximum(persons - observed, 0.0) / self.mean
        relative_variance = np.maximum(self.factor / self.mean - 1, 0.0)
        by_chance = relative_variance * unseen * (1 + unseen / np.maximum(seen, 1.0))
        return persons / self.mean, np.sqrt(mse / self.mean**2 + by_chance)


def _per_unit(total: FloatArray, units: FloatArray) -> FloatArray:
    """Return each category's mean, or the overall one for a category that was never observed."""
    return divide(total.sum(axis=0), units.sum(axis=0), float(divide(total.sum(), units.sum(), 1.0)))


def fill_selection(selection: FloatArray) -> FloatArray:
    """Fill the cells that the table left out, which are 0 here, and give each area a geometric mean of 1.

    Such a cell takes its category's usual factor, relative to the area's other cells.
    """
    given = selection > 0
    logs = np.log(np.where(given, selection, 1.0))
    weights = divide(given, given.sum(axis=1, keepdims=True))
    centred = given * (logs - (weights * logs).sum(axis=1, keepdims=True))
    normal_matrix = np.diag(given.sum(axis=0)) - weights.T @ given
    usual = np.linalg.lstsq(normal_matrix, centred.sum(axis=0), rcond=1e-10)[0]
    logs = np.where(given, centred, usual - (weights @ usual)[:, None])
    return np.asarray(np.exp(logs - logs.mean(axis=1, keepdims=True)))
