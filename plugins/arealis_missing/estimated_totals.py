"""Category totals that are themselves estimates, weighed against what the register or survey says.

The fit takes their sum as one more observation, with their covariance as its noise. This is our reading of
Zhang's (2009) section 4.3. Totals by larger area are then weighed against each larger area's prediction.
"""

from dataclasses import replace

import numpy as np

from arealis import listing
from arealis.numerics import FloatArray, group_sums, to_shares
from arealis_missing.inputs import IncompleteTable
from arealis_missing.mixed_model import contrast_inverse
from arealis_missing.mse import LinearErrors
from arealis_missing.structure import ChosenModel

# The weighing is linear, and must not leave a category with nobody unseen.
_LEAST_PART = 0.01


def with_weighed_totals(data: IncompleteTable, fitted: ChosenModel) -> IncompleteTable:
    """Replace totals that have a variance by their best estimates, which the table will then meet."""
    model, totals, noise = fitted.model, data.composition.totals, data.counts.totals_covariance
    if noise is None or totals.categories is None:
        return data

    def summed(values: FloatArray) -> FloatArray:
        return group_sums(totals.larger_codes, values, len(totals.category_variances))

    seen, predicted = summed(data.counts.observed), summed(model.expected.missing + model.expected.unsampled)
    unseen, gain = totals.categories - seen - noise @ model.solution.totals_score, None
    if totals.larger_areas is not None:
        linear = LinearErrors.of(model, fitted.larger_areas)
        shared = summed(np.concatenate([linear.parameter_loadings(), linear.by_larger_areas], axis=2))
        prior = summed(linear.unseen.with_totals) + shared @ shared.mT
        gain = prior @ contrast_inverse(prior + data.totals_covariance)
        unseen = predicted + np.matvec(gain, totals.categories - seen - predicted)
    unseen = to_shares(np.maximum(unseen, _LEAST_PART * predicted)) * predicted.sum(axis=1, keepdims=True)
    both = zip(
        data.composition.categories.index,
        (seen + unseen).sum(axis=0),
        totals.categories.sum(axis=0),
        strict=True,
    )
    moves = [f"{name} ({best:,.0f} against {given:,.0f})" for name, best, given in both]
    warning = (
        "The category totals have a variance, so they were weighed against what was observed, and the "
        f"estimates do not add up to them: {listing(moves)}. To meet them, set meet_estimated_totals = true."
    )
    return replace(
        data,
        composition=replace(data.composition, totals=replace(totals, categories=seen + unseen)),
        unseen_totals=unseen,
        weighed=True,
        totals_gain=gain,
        warnings=(*data.warnings, warning),
    )
