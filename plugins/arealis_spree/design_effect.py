"""The design effect of a survey that comes as bare counts.

About a fixed-effects fit, a cell's squared Pearson residual has the mean d + b_k·x. The design effect d is
the same in a sample of any size. Real change adds b_k·x, where x grows with the cell's expected count. So d
is the intercept of a regression on x, with a slope for each category.
"""

from dataclasses import replace

import numpy as np

from arealis.numerics import FloatArray, IntArray, divide, fit_multinomial, interactions, structure_design
from arealis_spree.inputs import SpreeInputs
from arealis_spree.model import variance_function
from arealis_spree.options import GspreeOptions, SharedOptions

# Below this binomial variance, a squared residual is nearly always about 0 and now and then huge.
_LEAST_VARIANCE = 0.3
_FEWEST_CELLS, _MOST_CELLS = 30, 50_000
# A smaller design effect hardly matters, and a simple random sample must rarely seem to have one.
_LEAST_EFFECT, _STANDARD_ERRORS = 1.25, 2.5
# Where clusters are segregated, common cells have a larger design effect than the rare ones that decide the
# intercept. That part looks like real change, so it is allowed only up to this multiple.
_MOST_MULTIPLE = 2.0
# The excess kurtosis of Student's t on five degrees of freedom: a few areas change far more than the rest.
_CHANGE_KURTOSIS = 6.0


def with_estimated_design_effect(data: SpreeInputs, options: SharedOptions) -> SpreeInputs:
    """Divide bare counts by their design effect, if they show one, and say so."""
    survey = data.survey
    if survey is None or survey.direct.basis != "assumed" or options.effective_sizes == "area":
        return data
    effect = _design_effect(data)
    if effect == 1:
        return data
    warning = (
        "The survey's counts vary more than those of a simple random sample, so they were divided by an "
        f"estimated design effect of {effect:.3g}. That figure is rough. Give the survey's records or its "
        "`design_effect` instead, if you can."
    )
    divided = data.with_survey(survey.with_design_effect(effect))
    return replace(divided, design_effect=effect, warnings=(*data.warnings, warning))


def _design_effect(data: SpreeInputs) -> float:
    whole = data.whole
    sampled = np.flatnonzero(whole.counts.any(axis=1))
    rows = sampled[:: 1 + len(sampled) * whole.counts.shape[1] // _MOST_CELLS]
    whole = replace(whole, counts=whole.counts[rows], proxy=whole.proxy[rows], spree=whole.spree[rows])
    if whole.counts.size < _FEWEST_CELLS:
        return 1.0
    design = structure_design([interactions(whole.proxy)], "category", whole.spree > 0)
    fit = fit_multinomial(whole.counts, design, tolerance=1e-2, max_iterations=20)
    shares, expected = fit.shares, fit.sample_sizes[:, None] * fit.shares
    variance = expected * (1 - shares)
    used = variance > _LEAST_VARIANCE
    free = used.sum() - len(fit.coefficients)
    if free < _FEWEST_CELLS:
        return 1.0
    squares = (whole.counts - expected)[used] ** 2 / variance[used]

    function = variance_function(replace(data, proxy_units=data.proxy_units[rows]), whole, GspreeOptions())
    prior = np.add(*function.parts(function.centres[None]))[0].T
    contrast = prior * (1 - 2 * shares) + (shares**2 * prior).sum(axis=1, keepdims=True)
    change = divide(variance * contrast, (1 - shares) ** 2)[used]
    intercept, error = _intercept(squares, change, variance[used], np.nonzero(used)[1])
    if not (intercept > _LEAST_EFFECT and intercept - _STANDARD_ERRORS * error > 1):
        return 1.0
    unexplained = np.average(squares - change, weights=variance[used])
    return float(np.clip(unexplained, intercept, _MOST_MULTIPLE * intercept))


def _intercept(
    squares: FloatArray, change: FloatArray, variance: FloatArray, categories: IntArray
) -> tuple[float, float]:
    """Fit the regression. Return d, and the standard error that it would have in a simple random sample."""
    from scipy.optimize import nnls

    slopes = change[:, None] * np.eye(categories.max() + 1)[categories]
    design, means = np.column_stack([np.ones(len(change)), slopes]), 1 + change
    for _ in range(6):
        orthogonal, triangle = np.linalg.qr(design / means[:, None])
        coefficients = nnls(triangle, orthogonal.T @ (squares / means))[0]
        means = np.maximum(design @ coefficients, 1.0)
    active = (design / means[:, None])[:, np.append(True, coefficients[1:] > 0)]
    influence = active @ np.linalg.pinv(active.T @ active)[0] / means
    change = np.maximum(slopes @ coefficients[1:], change)
    # The variance of a square is that of a chi-square, and more by the kurtosis of counts and of real change.
    spread = 2 * (1 + change) ** 2 + 1 / variance + _CHANGE_KURTOSIS * change**2
    return float(coefficients[0]), float(np.sqrt(influence**2 @ spread))
