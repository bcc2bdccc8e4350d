"""What the survey's residuals say of its design effect.

About a fixed-effects fit, a cell's squared Pearson residual has the mean d + b_k·x. The design effect d is
the same in a sample of any size. Real change adds b_k·x, where x grows with the cell's expected count. So d
is the intercept of a regression on x, with a slope for each category.

Any noise that d leaves out is taken for real change. In a small survey, a d that is a fifth too low can make
the estimates worse than SPREE's. So even a d from the survey's own clusters is checked against the residuals.
"""

from dataclasses import dataclass, replace

import numpy as np

from arealis.numerics import FloatArray, IntArray, divide, fit_multinomial, interactions, structure_design
from arealis_spree.inputs import SpreeInputs
from arealis_spree.model import logs, variance_function
from arealis_spree.options import GspreeOptions, SharedOptions

# Below this binomial variance, a squared residual is nearly always about 0 and now and then huge.
_LEAST_VARIANCE = 0.3
_FEWEST_CELLS, _MOST_CELLS = 30, 50_000
# A smaller design effect hardly matters, and a simple random sample must rarely seem to have one.
_LEAST_EFFECT, _STANDARD_ERRORS = 1.25, 2.0
# Where clusters are segregated, common cells have a larger design effect than the rare ones that decide the
# intercept. That part looks like real change, so it is allowed only up to this multiple.
_MOST_MULTIPLE = 2.0
# The excess kurtosis of Student's t on five degrees of freedom: a few areas change far more than the rest.
_CHANGE_KURTOSIS = 6.0
# The relative error of a design effect from a few hundred clusters, whose squared totals have heavy tails.
_DESIGN_EFFECT_ERROR = 0.15


@dataclass(frozen=True)
class _Residuals:
    """Each field has an element for each cell that is large enough."""

    squares: FloatArray
    change: FloatArray
    """x: what real change would add to the square, by the prior of the cell effects."""
    variance: FloatArray
    categories: IntArray


def with_estimated_design_effect(data: SpreeInputs, options: SharedOptions) -> SpreeInputs:
    """Shrink the effective sample sizes as far as the residuals show them to be too large."""
    survey = data.survey
    if survey is None or survey.direct.basis in ("given", "published") or options.effective_sizes == "area":
        return data
    if (residuals := _residuals(data)) is None:
        return data
    if survey.direct.basis in ("design", "replicates"):
        return data.with_dispersion(_dispersion(residuals, len(data.composition.categories)))
    if (effect := _design_effect(residuals)) == 1:
        return data
    warning = (
        "The survey varies more than one without clusters would, so its sample sizes were divided by an "
        f"estimated design effect of {effect:.3g}. That figure is rough. If you can, give the survey's "
        "records with their `cluster`, or its `design_effect`."
    )
    return replace(data.with_design_effect(effect), warnings=(*data.warnings, warning))


def _design_effect(residuals: _Residuals) -> float:
    """Return the design effect of a survey whose clusters are unknown, or 1 if it shows none."""
    intercept, error = _intercept(residuals)
    if not (intercept > _LEAST_EFFECT and intercept - _STANDARD_ERRORS * error > 1):
        return 1.0
    unexplained = np.average(residuals.squares - residuals.change, weights=residuals.variance)
    return float(np.clip(unexplained, intercept, _MOST_MULTIPLE * intercept))


def _dispersion(residuals: _Residuals, categories: int) -> FloatArray:
    """Return the posterior mean of each category's d, or 1 if it is less, for sizes from the design."""
    steps = np.linspace(-3.5, 3.5, 15)
    factors, slopes = np.exp(_DESIGN_EFFECT_ERROR * steps)[:, None], np.exp(steps)
    # The prior of the slope is about that of a category's effect variance, with its exponential tails.
    prior = -(steps[:, None] ** 2) / 2 - 4 * np.log(np.cosh(steps / 2))
    found = np.ones(categories)
    for category in np.unique(residuals.categories):
        own = residuals.categories == category
        squares, change = residuals.squares[own], residuals.change[own]
        means = factors[..., None] + slopes[:, None] * change
        fit = -(np.log(means) + squares / means).sum(axis=-1)
        best = means[np.unravel_index(fit.argmax(), fit.shape)]
        posterior = prior + fit / max(float(((squares / best - 1) ** 2).mean()), 2.0)
        weights = np.exp(posterior - posterior.max())
        found[category] = max((weights * factors).sum() / weights.sum(), 1.0)
    return found


def _residuals(data: SpreeInputs) -> _Residuals | None:
    whole = data.whole
    sampled = np.flatnonzero(whole.counts.any(axis=1))
    rows = sampled[:: 1 + len(sampled) * whole.counts.shape[1] // _MOST_CELLS]
    offset = logs(whole.open_cells[rows]).T
    whole = replace(whole, counts=whole.counts[rows], proxy=whole.proxy[rows], spree=whole.spree[rows])
    if whole.counts.size < _FEWEST_CELLS:
        return None
    design = replace(structure_design([interactions(whole.proxy)], "category"), offset=offset)
    fit = fit_multinomial(whole.counts, design, tolerance=1e-2, max_iterations=20)
    shares, expected = fit.shares, fit.sample_sizes[:, None] * fit.shares
    variance = expected * (1 - shares)
    used = variance > _LEAST_VARIANCE
    free = used.sum() - len(fit.coefficients)
    if free < _FEWEST_CELLS:
        return None
    squares = (whole.counts - expected)[used] ** 2 / variance[used]

    function = variance_function(replace(data, proxy_units=data.proxy_units[rows]), whole, GspreeOptions())
    prior = np.add(*function.parts(function.centres[None]))[0].T
    contrast = prior * (1 - 2 * shares) + (shares**2 * prior).sum(axis=1, keepdims=True)
    change = divide(variance * contrast, (1 - shares) ** 2)[used]
    return _Residuals(squares, change, variance[used], np.nonzero(used)[1])


def _intercept(residuals: _Residuals) -> tuple[float, float]:
    """Fit the regression. Return d, and the standard error that it would have in a simple random sample."""
    squares, change, categories = residuals.squares, residuals.change, residuals.categories
    means, free = 1 + change, np.ones(len(change), dtype=bool)

    def slope(values: FloatArray | float) -> FloatArray:
        """Return each cell's category's weighted slope of `values` on x, through 0."""
        weighted = change / means**2
        products, squared = (np.bincount(categories, weighted * y) for y in (values, change))
        return divide(products, squared)[categories]

    # Weights come from the last means, and a slope that came out below 0 is held at 0.
    for _ in range(8):
        influence = (1 - free * change * slope(1.0)) / means**2
        influence = divide(influence, influence.sum())
        intercept = float(influence @ squares)
        slopes = slope(squares - intercept).clip(0)
        means, free = np.maximum(intercept + slopes * change, 1.0), slopes > 0
    # A slope that is held at 0 is not known to be 0.
    influence = (1 - change * slope(1.0)) / means**2
    influence = divide(influence, influence.sum(), 1.0)
    change = change * np.maximum(slopes, 1.0)
    # The variance of a square is that of a chi-square, and more by the kurtosis of counts and of real change.
    spread = 2 * (1 + change) ** 2 + 1 / residuals.variance + _CHANGE_KURTOSIS * change**2
    return intercept, float(np.sqrt(influence**2 @ spread))
