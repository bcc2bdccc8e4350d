"""What a survey says of each domain by itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from arealis.numerics import BoolArray, FloatArray, divide
from arealis.stats.survey.linearised import diagonal_blocks
from arealis.stats.survey.variances import padded_spread
from arealis_schemas.joint_errors import JointErrors

Basis: TypeAlias = Literal["design", "replicates", "published", "given", "weights", "estimated", "assumed"]

_BASES: dict[Basis, str] = {
    "design": "estimated from the sampling design",
    "replicates": "estimated from the replicate weights",
    "published": "held in the published errors",
    "given": "given",
    "weights": "from the weights alone: no clusters were given",
    "estimated": "estimated from the counts",
    "assumed": "assumed: a simple random sample",
}


@dataclass(frozen=True)
class DirectEstimates:
    """Direct estimates. Cells are (*domains, columns), as in (areas, periods, categories).

    In a domain without a sample, estimates and variances are NaN, and sizes are 0.
    """

    estimate: FloatArray
    design_variance: FloatArray
    """The textbook variance, or the published one. It is 0 where the sample cannot measure it."""
    variance: FloatArray
    """`design_variance`, but from the other domains where `pooled`."""
    pooled: BoolArray
    smoothed_variance: FloatArray
    """What the effective size implies, with the correction. A model should weight by this."""
    effective_size: FloatArray
    """The simple random sample that would be as precise, by design effects smoothed over the domains.

    It has no finite-population correction in it, except where the errors were published.
    """
    respondents: FloatArray
    """(*domains,): the records or the counts behind the figures. NaN for published estimates."""
    kish_size: FloatArray
    """(*domains,): the effective size that the weights alone would give. For a table, `respondents`."""
    weight_sum: FloatArray
    """(*domains,): the sum of the weights or of the counts."""
    degrees: FloatArray
    """(*domains,): the degrees of freedom of `design_variance`; infinite if it was not estimated here."""
    correction: FloatArray
    """(*domains,): 1 − the sampling fraction, where that is known, and else 1."""
    basis: Basis
    """Where the design effects come from."""
    warnings: tuple[str, ...]
    errors: Callable[[], JointErrors] = field(repr=False)
    """Gives the correlations for `joint_errors`, which is the method to call."""

    @property
    def sampled(self) -> BoolArray:
        """(*domains,)."""
        return np.asarray(self.effective_size.max(axis=-1) > 0)

    @property
    def sample_size(self) -> FloatArray:
        """(*domains,): one effective size for all shares of a domain, with the same sum of variances."""
        shares = np.nan_to_num(self.estimate).clip(0, 1)
        spread = shares * (1 - shares)
        spread[spread.sum(axis=-1) == 0] = 1
        return divide(spread.sum(axis=-1), divide(spread, self.effective_size).sum(axis=-1))

    def with_design_effect(self, design_effect: FloatArray | float) -> "DirectEstimates":
        """Apply a design effect, or one for each column, that a model has estimated from bare counts."""
        size = self.effective_size / design_effect
        smoothed = binomial_variance(self.estimate, size)
        return replace(
            self,
            design_variance=self.design_variance * design_effect,
            variance=smoothed,
            smoothed_variance=smoothed,
            effective_size=size,
            basis="estimated",
        )

    def joint_errors(self, variance: FloatArray | None = None) -> JointErrors:
        """Return the flattened cells' joint errors: the design's correlations, with these variances."""
        rmse = np.sqrt(np.nan_to_num(self.variance if variance is None else variance)).ravel()
        errors = self.errors()
        measured = ((self.design_variance > 0) & ~self.pooled).ravel() & (errors.variance() > 0)
        errors = errors.with_rmse(rmse * measured)
        return errors + JointErrors.independent(rmse * ~measured) if rmse[~measured].any() else errors

    def covariance(self) -> FloatArray:
        """Return the design's covariances between the cells of each area, such as its periods.

        The shape is (areas, cells, cells), where the areas are the first axis of the domains.
        """
        width = self.estimate[0].size
        blocks = np.zeros((len(self.estimate), width, width))
        for term in self.errors().terms:
            entries = sparse.coo_array(term.loadings)
            # Each area gets its own copy of a factor, so that no product between areas is formed.
            factor = pd.factorize(entries.col.astype(np.int64) * len(blocks) + entries.row // width)[0]
            shape = entries.shape[0], int(factor.max(initial=0)) + 1
            apart = sparse.csr_array((entries.data, (entries.row, factor)), shape)
            blocks += term.sign * diagonal_blocks(apart @ apart.T, width)
        return blocks

    def design_effects(self, **labels: Sequence[str] | pd.Index) -> pd.DataFrame:
        """Return the standard further table `design_effects`, with a row for each column.

        Name the columns by keyword, as in `design_effects(category=categories.index)`. The design effect
        includes that of the weights.
        """
        sizes = self.effective_size[self.sampled]
        respondents = np.full(sizes.shape[1], self.respondents.sum())
        return pd.DataFrame(
            {
                **{name: pd.Series(list(values), dtype="str") for name, values in labels.items()},
                "design_effect": divide(respondents, sizes.sum(axis=0), np.nan),
                "respondents": respondents,
                "effective_size": sizes.sum(axis=0),
                "median_effective_size": np.median(sizes, axis=0),
                "basis": _BASES[self.basis],
            }
        )


def binomial_variance(p: FloatArray, size: FloatArray) -> FloatArray:
    """Return p(1 − p)/size, padded where p is 0 or 1, and NaN where there is no sample."""
    return divide(padded_spread(p, size, (p <= 0) | (p >= 1)), size, np.nan)
