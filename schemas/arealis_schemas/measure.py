"""What a figure is. That decides how it is summed, bounded, checked and protected."""

import math
from enum import StrEnum
from typing import Literal

from arealis_schemas.tables import Column

MeasureWord = Literal["count", "total", "proportion", "mean"]
"""The one word for a whole result. Its indicators can be more exact: see `Result.measures`."""


class Measure(StrEnum):
    """The kind of one indicator."""

    COUNT = "count"
    """A number of units."""
    TOTAL = "total"
    """The sum of a quantity, which may be negative."""
    PROPORTION = "proportion"
    """The part of an area's units that have some property."""
    SHARE = "share"
    """A proportion whose categories make up the whole area."""
    MEAN = "mean"
    OTHER = "other"
    """A figure, such as a median or a ratio, that a larger area cannot take from its areas' figures."""

    @property
    def additive(self) -> bool:
        """Whether a larger area's figure is the sum of its areas', and not their weighted mean."""
        return self in (Measure.COUNT, Measure.TOTAL)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that is possible."""
        if self.scale == "logit":
            return 0.0, 1.0
        return 0.0 if self is Measure.COUNT else -math.inf, math.inf

    @property
    def scale(self) -> Literal["linear", "logit"]:
        """The scale on which an interval is symmetric."""
        return "logit" if self in (Measure.PROPORTION, Measure.SHARE) else "linear"

    @property
    def word(self) -> MeasureWord:
        """The nearest value of `Result.measure`."""
        if self.additive:
            return "count" if self is Measure.COUNT else "total"
        return "proportion" if self.scale == "logit" else "mean"


MEASURE_COLUMN = Column.label(
    "measure",
    "What the figure is: count, total, proportion, share, mean or other. An earlier step gives it.",
    required=False,
)
