"""The part that `microsimulation` and `composite` share: inputs, reweighting, the model, and the MSE."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import stdtrit

from arealis import Context, InputError, Limit, Problems, Tables, parameter_table
from arealis.numerics import FloatArray, IntArray, critical_value, divide
from arealis.numerics.mixed import UnitModel
from arealis.stats.sampling import FittedDesign
from arealis.stats.survey import Survey
from arealis.stats.units import (
    Auxiliary,
    Constraints,
    Layout,
    ModelOptions,
    read_constraints,
    read_sample,
    why_unfittable,
)
from arealis_composite.reweighting import Reweighting, reweight
from arealis_composite.synthetic_error import Clustering, Parameters, SyntheticError
from arealis_composite.weight_tables import check_export

# The median, and the quantiles that lie one standard deviation from it in a normal law.
_QUANTILES = (0.1587, 0.5, 0.8413)
# With fewer degrees Student's tails are far longer than those of the likelihood that they stand for.
_LEAST_DEGREES = 4


class SyntheticOptions(ModelOptions):
    """Reweighting, and the model behind its MSE."""

    max_iterations: int = Field(
        1000, ge=1, description="The most sweeps over the constraints, for each area."
    )
    tolerance: float = Field(
        1e-10, gt=0, lt=1, description="The relative error at which a constraint counts as met."
    )
    misfit_tolerance: float = Field(
        0.01,
        ge=0,
        le=1,
        description="The share of an area's population that its weights may leave in the wrong category of a "
        "variable. With more in any area, the step counts as not converged.",
    )
    export_weights: Literal["none", "patterns", "respondents"] = Field(
        "none",
        description="Write the table `weights`, with a row for each area and each combination of categories, "
        "or each respondent's `id`.",
    )
    area_variance: Literal["median", "reml"] = Field(
        "median",
        description="Take the variance between areas as the median of its restricted likelihood, which is "
        "never 0, or as its maximum.",
    )
    interval: Literal["student", "normal"] = Field(
        "student",
        description="Widen the intervals for the uncertainty of that median, or take the MSE as known.",
    )
    intraclass_correlation: float | None = Field(
        None,
        ge=0,
        lt=1,
        description="The part of the unexplained variance that lies between areas, instead of estimating it. "
        "A sample without areas needs this for an MSE.",
    )
    finite_population: bool = Field(
        True,
        description="Estimate the mean of the area's actual units. The paper's MSE is for the model's mean.",
    )
    synthetic_mse: Literal["exact", "bootstrap"] = Field(
        "exact",
        description="Find the microsimulation's MSE by formula, or by the paper's bootstrap, which tends "
        "to it.",
    )
    replicates: int = Field(500, ge=2, description="The number of replicates in that bootstrap.")


@dataclass(frozen=True)
class Inputs:
    """The tables as arrays. `codes` holds each unit's category of each constraint variable."""

    survey: Survey
    layout: Layout
    constraints: Constraints
    codes: IntArray
    model: UnitModel
    terms: list[str]

    @property
    def sample(self) -> pd.DataFrame:
        return self.survey.rows

    @property
    def located(self) -> bool:
        return "area" in self.sample

    @cached_property
    def clustering(self) -> Clustering:
        """Measure the design's effect on the residuals from a regression, within areas."""
        y, x, survey = self.layout.targets.y, self.model.x, self.survey
        plain = np.ones((len(y), len(self.model.population)))
        if not self.located:
            return Clustering(FittedDesign(survey.cluster, np.zeros(len(y))), plain)
        domains = self.layout.areas.domains(survey)
        if survey.cluster is None:
            return Clustering(FittedDesign(None, np.zeros(len(y))), plain * domains.given_effect.clip(1))
        residuals = domains.means(y.T - x @ np.linalg.lstsq(x, y.T)[0])
        effects = divide(residuals.kish_size, residuals.effective_size.T, 1.0)
        return Clustering(FittedDesign.of(survey, domains.codes, residuals), effects)

    def error(self, weights: Reweighting, options: SyntheticOptions) -> SyntheticError:
        return SyntheticError(weights, self.model, self.clustering, options.finite_population, self.located)

    def why_no_model(self, options: SyntheticOptions) -> str | None:
        """Say why there is no model to give an MSE, if so."""
        if options.intraclass_correlation is not None:
            return (
                None
                if len(self.sample) > len(self.terms)
                else "The model has as many terms as the sample has units."
            )
        reason = (
            why_unfittable(self.model)
            if self.located
            else "The sample does not say which area each unit is in."
        )
        return reason and f"{reason} To assume how much areas differ, set `intraclass_correlation`."

    def reweight(self, options: SyntheticOptions) -> Reweighting:
        shares, weights = list(self.constraints.shares.values()), self.survey.weight
        return reweight(
            self.codes, weights, shares, tolerance=options.tolerance, max_iterations=options.max_iterations
        )


def read_inputs(tables: Tables, options: SyntheticOptions, warnings: list[str]) -> Inputs:
    """Check the tables against each other, and turn them into arrays."""
    sample = tables["sample"]
    with Problems() as problems:
        with problems.caught():
            survey, targets = read_sample(sample, options, warnings)
            sample = survey.rows
            targets.require_variation()
        with problems.caught():
            Limit.REPLICATES.check(options.replicates, "The bootstrap")
        if options.synthetic_mse == "bootstrap" and "area" not in sample:
            problems.add(
                'The bootstrap needs the column "area".', 'Set synthetic_mse = "exact".', input="sample"
            )
        constraints = read_constraints(tables["constraints"], options.margin_tolerance, warnings)
        constraints = constraints.for_populations(tables.get("means"), options.margin_tolerance, warnings)
        areas, area = constraints.areas, np.zeros(len(sample), dtype=np.int64)
        if "area" in sample:
            with problems.caught():
                area = areas.codes(sample)
        codes = constraints.codes(sample, list(constraints.shares))
        check_export(options.export_weights, sample, codes, len(areas.index))
    auxiliary = Auxiliary(sample, area, areas, tables.get("means"), constraints)
    model, terms = (
        auxiliary.model(options, warnings)
        if options.covariates
        else auxiliary.model_on_constraints(codes, options)
    )
    if "weight" not in sample:
        warnings.append('The sample has no column "weight", so every unit starts with the same weight.')
    layout = Layout(areas, targets, areas.population if options.statistic == "total" else None)
    return Inputs(survey, layout, constraints, codes, model, terms)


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
        widening = stdtrit(degrees, 0.5 + level / 2) / critical_value(level)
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


def require_model(inputs: Inputs, options: SyntheticOptions) -> None:
    """Refuse inputs from which the model cannot be fitted."""
    if reason := inputs.why_no_model(options):
        raise InputError(reason, input="sample")
