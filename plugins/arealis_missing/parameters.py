"""The fitted parameters, the response rates, and the test of informative missingness."""

import numpy as np
import pandas as pd
import scipy
from scipy.special import chdtrc

from arealis import Labels, parameter_table
from arealis.numerics import FloatArray, divide
from arealis_missing.empql import EmpqlFit
from arealis_missing.inputs import IncompleteTable
from arealis_missing.structure import ChosenModel

Estimates = dict[str, float | tuple[float, float]]


def parameters(data: IncompleteTable, fitted: ChosenModel) -> pd.DataFrame:
    """Return the parameters with sandwich standard errors. With nothing missing, response has none."""
    model, names = fitted.model, list(data.composition.categories.index)
    values = _coefficients(fitted, names)
    covariance, errors = _effect_covariance(model)
    for k, name in enumerate(names):
        values[f"effect_variance[{name}]"] = covariance[k, k], errors[k, k]
    if fitted.larger_areas is not None:
        values |= fitted.larger_areas.parameters
    if data.counts.missing.any():
        xi, xi_covariance = _response_effects(model)
        for k, name in enumerate(names):
            values[f"xi[{name}]"] = xi[k], np.sqrt(xi_covariance[k, k])
        variance = model.variances.response
        values["response_variance"] = variance, variance * np.sqrt(model.scoring.covariance()[-1, -1])
        statistic, degrees, p_value = informativeness(model)
        values |= {"informative_wald": statistic, "informative_df": degrees, "informative_p_value": p_value}
    return parameter_table(values | {"iterations": model.iterations})


def informativeness(model: EmpqlFit) -> tuple[float, int, float]:
    """Return Wald's statistic, its degrees of freedom and its p-value for every ξ being the same."""
    xi, covariance = _response_effects(model)
    contrasts = scipy.linalg.helmert(len(xi))
    differences = contrasts @ xi
    statistic = float(differences @ np.linalg.solve(contrasts @ covariance @ contrasts.T, differences))
    return statistic, len(differences), float(chdtrc(len(differences), statistic))


def further_tables(data: IncompleteTable, fitted: ChosenModel, table: FloatArray) -> dict[str, pd.DataFrame]:
    """Return the response rates, and what else the options call for. `table` is the finite prediction."""
    model, composition, counts = fitted.model, data.composition, data.counts
    missing = model.expected.missing if data.survey else table - counts.observed
    effects = model.solution.effects[:, -1] * np.sqrt(model.variances.response)
    tables = {
        "category_response": _rates(composition.categories, counts.observed.sum(axis=0), missing.sum(axis=0)),
        "area_response": _rates(composition.areas, counts.observed.sum(axis=1), counts.missing).assign(
            effect=effects if counts.missing.any() else np.nan
        ),
    }
    if fitted.comparison is not None:
        tables["model_comparison"] = fitted.comparison
    if model.variances.form == "full":
        covariance, errors = _effect_covariance(model)
        names = composition.categories.index
        pairs = {"category": names.repeat(len(names)), "other_category": np.tile(names, len(names))}
        tables["effect_covariance"] = pd.DataFrame(pairs).assign(value=covariance.ravel(), se=errors.ravel())
    return tables


def _rates(labels: Labels, observed: FloatArray, missing: FloatArray) -> pd.DataFrame:
    rates = divide(observed, observed + missing, np.nan)
    return Labels.grid(labels).assign(observed=observed, missing=missing, response_rate=rates)


def _response_effects(model: EmpqlFit) -> tuple[FloatArray, FloatArray]:
    first = model.design.shares.shape[2]
    return model.solution.coefficients[first:], model.solution.sandwich_covariance[first:, first:]


def _coefficients(fitted: ChosenModel, names: list[str]) -> Estimates:
    basis, solution = fitted.terms.basis, fitted.model.solution
    size = basis.shape[-1]
    slopes = basis @ solution.coefficients[:size]
    errors = np.sqrt(np.vecdot(basis @ solution.sandwich_covariance[:size, :size], basis))
    cells = {f"lambda[{name}]": (k, 0) for k, name in enumerate(names)}
    if fitted.structure == "common":
        cells["beta"] = 0, 1
    elif fitted.structure == "category":
        cells |= {f"beta[{name}]": (k, 1) for k, name in enumerate(names)}
    else:
        cells |= {
            f"beta[{row}, {name}]": (k, 1 + j) for j, row in enumerate(names) for k, name in enumerate(names)
        }
    return {name: (slopes[cell], errors[cell]) for name, cell in cells.items()}


def _effect_covariance(model: EmpqlFit) -> tuple[FloatArray, FloatArray]:
    """Return the (K, K) covariance of v, averaged over the areas, and its standard errors if estimated."""
    variances, scale = model.variances, model.design.effect_scale
    mean_scale = scale.T @ scale / len(scale)
    if variances.form == "given":
        return variances.covariance * mean_scale, np.full_like(mean_scale, np.nan)
    slopes = np.moveaxis(variances.root @ variances.directions()[:, :-1, :-1] @ variances.root.T, 0, -1)
    errors = np.sqrt(np.vecdot(slopes @ model.scoring.covariance(), slopes))
    return variances.covariance * mean_scale, errors * mean_scale
