"""The survey's design effect, from its residuals about the proxy's structure.

Any noise that d leaves out is taken for real change. In a small survey, a d that is a fifth too low can make
the estimates worse than SPREE's. So even a d from the survey's own clusters is checked against the residuals.
"""

from dataclasses import replace

import numpy as np

from arealis.numerics import FloatArray, IntArray
from arealis.stats.compositions import SurveyResiduals
from arealis_spree.inputs import SpreeInputs
from arealis_spree.model import logs, variance_function
from arealis_spree.options import GspreeOptions, SharedOptions

# The relative error of a design effect from a few hundred clusters, whose squared totals have heavy tails.
_DESIGN_EFFECT_ERROR = 0.15


def with_estimated_design_effect(data: SpreeInputs, options: SharedOptions) -> SpreeInputs:
    """Shrink the effective sample sizes as far as the residuals show them to be too large."""
    survey = data.survey
    if survey is None or survey.direct.basis in ("given", "published") or options.effective_sizes == "area":
        return data
    if (residuals := _residuals(data)) is None:
        return data
    if survey.direct.basis in ("design", "replicates"):
        return data.with_dispersion(_dispersion(residuals, len(data.composition.categories)))
    if (effect := residuals.design_effect()) == 1:
        return data
    warning = (
        "The survey varies more than one without clusters would, so its sample sizes were divided by an "
        f"estimated design effect of {effect:.3g}. That figure is rough. If you can, give the survey's "
        "records with their `cluster`, or its `design_effect`."
    )
    return replace(data.with_design_effect(effect), warnings=(*data.warnings, warning))


def _dispersion(residuals: SurveyResiduals, categories: int) -> FloatArray:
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


def _residuals(data: SpreeInputs) -> SurveyResiduals | None:
    whole = data.whole

    def prior(rows: IntArray) -> FloatArray:
        part = replace(whole, counts=whole.counts[rows], proxy=whole.proxy[rows], spree=whole.spree[rows])
        function = variance_function(replace(data, proxy_units=data.proxy_units[rows]), part, GspreeOptions())
        return np.asarray(np.add(*function.parts(function.centres[None]))[0].T)

    return SurveyResiduals.of(whole.counts, whole.proxy, logs(whole.open_cells), prior)
