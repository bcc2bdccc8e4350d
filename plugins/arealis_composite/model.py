"""The nested-error model behind the microsimulation's MSE (Moretti and Whitworth 2020).

    y_di = x_di β + u_d + e_di

Var u is `area_variance`, and Var e is `unit_variance` times the unit's `scale`. Unlike the paper, we take the
median of the area variance's likelihood and keep its spread, `doubt`, and we allow for clusters.
"""

from dataclasses import astuple, replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from arealis import Context, parameter_table
from arealis.numerics import FloatArray, critical_value, divide
from arealis.numerics.mixed import UnitModel
from arealis_composite.inputs import Inputs
from arealis_composite.mse import Parameters, SyntheticError
from arealis_composite.options import SyntheticOptions

# The median, and the quantiles that lie one standard deviation from it in a normal law.
_QUANTILES = (0.1587, 0.5, 0.8413)
# With fewer degrees Student's tails are far longer than those of the likelihood that they stand for.
_LEAST_DEGREES = 4


def fit_parameters(inputs: Inputs, y: FloatArray, options: SyntheticOptions) -> Parameters:
    """Fit the model to y, which is (columns, units), or several such samples stacked by rows.

    Each area counts for its effective sample size. Otherwise the clusters' noise would pass for differences
    between the areas.
    """
    model, effects = inputs.model, inputs.clustering.effects
    if options.intraclass_correlation is not None or (effects == 1).all():
        return _fit(model, y, options)
    fits = [
        astuple(_fit(replace(model, weight=1 / effect[model.area]), y[column :: len(effects)], options))
        for column, effect in enumerate(effects)
    ]
    return Parameters(
        *(np.stack(one, axis=1).reshape(len(y), *one[0].shape[1:]) for one in zip(*fits, strict=True))
    )


def _fit(model: UnitModel, y: FloatArray, options: SyntheticOptions) -> Parameters:
    """Fit the nested-error model to each row of y.

    With small samples the REML estimate of the area variance is often 0, which would claim that the
    constraints explain everything. The likelihood's median weights better and covers better, and its spread
    is kept.
    """
    certain = np.zeros(len(y))
    if (correlation := options.intraclass_correlation) is not None:
        root = np.sqrt(model.scale / model.scale.mean())
        beta = np.linalg.lstsq(model.x / root[:, None], (y / root).T)[0].T
        variance = (((y - beta @ model.x.T) / root) ** 2).sum(axis=1) / (len(root) - beta.shape[1])
        return Parameters(
            beta, correlation * variance, (1 - correlation) * variance / model.scale.mean(), certain
        )
    fit = model.fit(y)
    parameters = Parameters(fit.beta, fit.area_variance, fit.unit_variance, certain)
    if options.area_variance == "reml":
        return parameters
    low, median, high = (
        fit.likelihood.quantiles(fit.area_variance / fit.unit_variance, _QUANTILES) * fit.unit_variance
    )
    return replace(parameters, area_variance=median, doubt=(high - low) / 2)


def synthetic_mse(
    error: SyntheticError, parameters: Parameters, options: SyntheticOptions, context: Context
) -> FloatArray:
    """Return the microsimulation's MSE in the form that the options choose."""
    if options.synthetic_mse == "exact":
        return error.exact(parameters)
    return error.bootstrap(parameters, options.replicates, context.rng(0))


def errors_of(
    inputs: Inputs,
    estimate: FloatArray,
    mse: FloatArray,
    mse_error: FloatArray,
    options: SyntheticOptions,
    level: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the RMSE and the interval. The MSE's own standard error gives Student's degrees."""
    widening: FloatArray | float = 1.0
    if options.interval == "student":
        degrees = np.maximum(divide(2 * mse**2, mse_error**2, np.inf), _LEAST_DEGREES)
        widening = divide(stdtrit(degrees, 0.5 + level / 2), critical_value(level))
    return np.sqrt(mse), *inputs.layout.interval(estimate, mse * widening**2, level)


def describe(
    inputs: Inputs, parameters: Parameters, warnings: list[str], **further: FloatArray
) -> pd.DataFrame:
    """Return the parameters as a table, and warn of what they show."""
    targets = inputs.layout.targets
    if (alike := parameters.area_variance == 0).any():
        warnings.append(
            f"The variance between areas is 0 for {targets.listing(alike)}, so the MSE assumes that the "
            "covariates explain every difference between them. Intervals may be too narrow."
        )
    values: dict[str, float | tuple[float, float]] = {}
    for k, beta in enumerate(parameters.beta):
        values |= {
            targets.parameter("beta", k, term): value for term, value in zip(inputs.terms, beta, strict=True)
        }
        values[targets.parameter("area_variance", k)] = (
            parameters.area_variance[k],
            parameters.doubt[k] or np.nan,
        )
        values[targets.parameter("unit_variance", k)] = parameters.unit_variance[k]
        values |= {targets.parameter(name, k): of_columns[k] for name, of_columns in further.items()}
    return parameter_table(values)
