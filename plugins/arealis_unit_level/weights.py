"""The survey's design, as the weights with which a unit-level model is fitted.

The weights of an area add up to the effective sample size of the model's residuals (the first scaling of
Pfeffermann and others, 1998, with a design effect). The weighted mean residual then has the variance σ²e
over that sum, which is all that the model needs to know of weights, strata and clusters.
"""

from dataclasses import replace

import numpy as np

from arealis.numerics import FloatArray, divide, effective_sizes, group_sums
from arealis.numerics.mixed import UnitModel
from arealis.stats.survey import Domains, Survey
from arealis_unit_level.options import FittingOptions


def with_weights(model: UnitModel, survey: Survey, options: FittingOptions) -> UnitModel:
    """Return the model with the survey's weights, or as it is if they are equal within every area."""
    weight = _scaled(model, survey)
    return replace(model, weight=weight) if options.use_weights and not np.allclose(weight, 1) else model


def with_design_effect(
    model: UnitModel, y: FloatArray, domains: Domains, options: FittingOptions
) -> UnitModel:
    """Divide the weights by the design effect of the residuals of y (columns, units), pooled over columns."""
    stated = options.replicate_weights or options.calibration or options.design_effect is not None
    measured = options.use_clusters and bool(stated or {"cluster", "design_effect"} & set(domains.rows))
    if model.weight is None and not measured:
        return model
    fit, effect = model.fit(y), np.ones(len(model.area))
    residuals = (y - fit.beta @ model.x.T) / np.sqrt(model.scale)
    direct = domains.means(residuals.T)
    if measured:
        effect = divide(direct.kish_size[:, None], direct.effective_size, 1).mean(axis=1)[domains.codes]
    if (weight := model.weight) is not None and not measured:
        # Where the weights depend on the target, the large ones fall on large residuals, which Kish's size
        # does not show. A design with clusters or replicates has measured that already.
        squares = (residuals - np.nan_to_num(direct.estimate)[domains.codes].T) ** 2
        plain, heavy = (np.average(squares, axis=1, weights=weight**power) for power in (1, 2))
        effect = effect * max(divide(heavy, plain, 1).mean(), 1)
    return divided_by(model, effect)


def divided_by(model: UnitModel, effect: FloatArray) -> UnitModel:
    """Return the model with each unit's weight divided by its design effect."""
    if np.allclose(effect, 1):
        return model
    # An area's sample is worth at least one unit, and at most all of them.
    size = model.effective_size[model.area]
    effect = np.clip(effect, np.minimum(size / model.population[model.area], 1), size)
    return replace(model, weight=(1 if model.weight is None else model.weight) / effect)


def unused_design(model: UnitModel, survey: Survey, options: FittingOptions) -> list[str]:
    """Return a warning for each part of the survey's design that the options switch off."""
    warnings = []
    if survey.cluster is not None and not options.use_clusters:
        warnings.append(
            "With `use_clusters` off, the model takes an area's units as independent, so its MSE may be too "
            "small."
        )
    if not options.use_weights and not np.allclose(_scaled(model, survey), 1, rtol=0.1):
        warnings.append(
            "The design weights vary within areas, and with `use_weights` off the model does not use them. "
            "Make sure that the covariates include what the weights depend on."
        )
    return warnings


def _scaled(model: UnitModel, survey: Survey) -> FloatArray:
    area, areas = model.area, len(model.population)
    factors = divide(effective_sizes(area, survey.weight, areas), group_sums(area, survey.weight, areas))
    return np.asarray(survey.weight * factors[area])
