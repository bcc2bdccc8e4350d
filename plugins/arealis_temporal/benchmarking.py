"""Shifting each period's estimates so that their weighted mean is the national figure."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from arealis import InputError, Margin, listing, rows_of
from arealis.numerics import FloatArray, benchmark_proportions, divide
from arealis_temporal.mse import Prediction
from arealis_temporal.timeline import Timeline

# Chance gives a gap of this many standard errors less than once in 10,000 periods.
_CONTRADICTION = 4


@dataclass(frozen=True)
class NationalFigures:
    """National `figures` by period (NaN where there is none), their `variances`, and the areas' `weights`.

    The weights (areas, periods) sum to 1 in a period with a figure, and are 0 in the others.
    """

    figures: FloatArray
    variances: FloatArray
    weights: FloatArray

    @classmethod
    def of(cls, table: pd.DataFrame, timeline: Timeline, sizes: FloatArray) -> Self:
        """Lay the `benchmark` input out on the timeline. `sizes` is (areas, periods)."""
        at = timeline.positions(table["period"])
        figures, variances = np.full(len(timeline.labels), np.nan), np.zeros(len(timeline.labels))
        figures[at[at >= 0]] = table["estimate"][at >= 0]
        if "variance" in table:
            variances[at[at >= 0]] = table["variance"][at >= 0]
        if (at < 0).all():
            raise InputError(
                f"None of its periods is estimated: {rows_of(table['period'])}.",
                f"Give figures for some of {listing(timeline.labels)}.",
                input="benchmark",
            )
        if (empty := (at >= 0) & (sizes.sum(axis=0)[at] == 0)).any():
            raise InputError(
                f"Every area has a population of 0 in {rows_of(table['period'][empty])}.",
                "Correct the populations, or leave those periods out of the benchmark.",
                input="benchmark",
            )
        return cls(figures, variances, divide(sizes, sizes.sum(axis=0)) * ~np.isnan(figures))

    def margin(self, timeline: Timeline) -> Margin:
        """Return the figures for the check that they are met."""
        totals = pd.DataFrame({"period": timeline.labels, "total": self.figures}).dropna()
        return Margin("benchmark", totals.reset_index(drop=True), weight="population")

    def warnings(
        self, timeline: Timeline, prediction: Prediction, estimates: FloatArray, slopes: FloatArray
    ) -> list[str]:
        """Name the periods that have no figure, or one that contradicts the `estimates` before the shift."""
        labels, nation = np.array(timeline.labels), np.zeros(len(estimates), dtype=np.int64)
        modelled = (self.weights * estimates).sum(axis=0)
        variance = prediction.variance_of_sums(nation, self.weights * slopes)[0] + self.variances
        warnings = []
        if (lacking := np.isnan(self.figures)).any():
            warnings.append(
                f"Not benchmarked, for want of a national figure: {listing(labels[lacking])}. A change "
                "from or to such a period includes the other period's adjustment."
            )
        if len(far := np.flatnonzero(np.abs(self.figures - modelled) > _CONTRADICTION * np.sqrt(variance))):
            shown = (f"{self.figures[at]:.4g} against {modelled[at]:.4g} in {labels[at]}" for at in far)
            warnings.append(
                f"The benchmark is over {_CONTRADICTION} standard errors from the model's national figure: "
                f"{listing(shown)}. Check that the two measure the same thing."
            )
        return warnings

    def shift_logits(self, prediction: Prediction) -> Prediction:
        """Add one number per period to the logits, which keeps every proportion between 0 and 1."""
        shape = prediction.values.shape
        periods = np.indices(shape)[1].ravel()
        shifted = benchmark_proportions(
            expit(prediction.values).ravel(), self.weights.ravel(), periods, self.figures
        ).reshape(shape)
        return self._shifted(prediction, logit(shifted), self.weights * shifted * (1 - shifted))

    def shift_means(self, prediction: Prediction) -> Prediction:
        """Add one number per period to the estimates."""
        shifts = np.nan_to_num(self.figures) - (self.weights * prediction.values).sum(axis=0)
        return self._shifted(prediction, prediction.values + shifts, self.weights)

    def _shifted(self, prediction: Prediction, values: FloatArray, gradient: FloatArray) -> Prediction:
        """`gradient` (areas, periods) is the derivative of the national figure in each value."""
        totals = gradient.sum(axis=0)
        return replace(
            prediction,
            values=values,
            shares=divide(gradient, totals),
            benchmark_variance=divide(self.variances, totals**2),
        )
