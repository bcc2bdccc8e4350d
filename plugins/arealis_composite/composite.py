"""The `composite` estimator: a weighted mean of the direct and the microsimulation estimates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from arealis import Context, Estimator, Fit, InputError, Plot, Result, Simulator, Tables, TableSchema
from arealis.numerics import FloatArray, divide
from arealis.stats.survey import RecordDomains
from arealis.stats.units import CONSTRAINTS, Constraints, example_tables, means_schema, sample_schema
from arealis_composite.inputs import Inputs, for_refit, read_inputs, require_model
from arealis_composite.microsimulation import Reweighted
from arealis_composite.model import describe, errors_of, fit_parameters, synthetic_mse
from arealis_composite.mse import Parameters, SyntheticError
from arealis_composite.options import CompositeOptions

_ERROR_PLOT = Plot(
    title="Errors of the direct, microsimulation and composite estimates, by sample size",
    x="sample_size",
    y=("direct_smoothed_rmse", "synthetic_rmse", "rmse"),
    y_label="RMSE",
    caption="The composite should lie below both of its parts, and near the direct one in large samples.",
)


@dataclass(frozen=True)
class Parts:
    """Both estimates with their errors, and the weight γ on the direct one, as (columns, areas)."""

    direct: FloatArray
    direct_variance: FloatArray
    synthetic: FloatArray
    synthetic_mse: FloatArray
    gamma: FloatArray
    parameters: Parameters
    prior_degrees: FloatArray

    @property
    def estimate(self) -> FloatArray:
        return self.gamma * self.direct + (1 - self.gamma) * self.synthetic


@dataclass(frozen=True)
class Combination:
    """All that does not depend on the targets."""

    reweighted: Reweighted
    domains: RecordDomains
    options: CompositeOptions
    context: Context

    @cached_property
    def error(self) -> SyntheticError:
        return self.reweighted.inputs.error(self.reweighted.weights, self.options)

    def parts(self, y: FloatArray) -> Parts:
        """Estimate from y, which is (columns, units), or several such samples stacked by rows."""
        weights, direct = self.reweighted.weights, self.domains.average(y)
        synthetic = weights.means(y)
        parameters = fit_parameters(self.reweighted.inputs, y, self.options)
        mse = synthetic_mse(self.error, parameters, self.options, self.context)
        smoothed = self.domains.smoothed(y, self._spread(y, synthetic), self.options.prior_degrees)
        variance, prior = smoothed.variance, smoothed.prior_degrees
        gamma = self._gamma(variance, mse) * (self.domains.respondents > 0)
        return Parts(direct, variance, synthetic, mse, gamma, parameters, prior)

    def _spread(self, y: FloatArray, synthetic: FloatArray) -> FloatArray:
        """Return the variance between units in each area's reweighted sample: a uniform area has less.

        The whole sample's variance counts as one more unit, so that it is never 0.
        """
        weights, centre = self.reweighted.weights, y.mean(axis=1, keepdims=True)
        within = np.maximum(weights.means((y - centre) ** 2) - (synthetic - centre) ** 2, 0)
        size = 1 / weights.variance(np.ones(y.shape[1]))
        return np.asarray((size * within + y.var(axis=1, keepdims=True)) / (size + 1))

    def _gamma(self, variance: FloatArray, mse: FloatArray) -> FloatArray:
        if self.options.weighting == "sample-size":
            sample, population = self.domains.respondents, self.reweighted.inputs.model.population
            part = sample / sample.sum() / (self.options.delta * population / population.sum())
            return np.asarray(np.minimum(part, 1) * np.ones_like(mse))
        # A target's categories take the one weight that is best for them together, so their shares sum to 1.
        targets = self.reweighted.inputs.layout.targets
        v, m = (targets.within_target(a.reshape(-1, len(targets.y), a.shape[1])) for a in (variance, mse))
        return divide(m, m + v, otherwise=1.0).reshape(mse.shape)

    def doubt(self, parts: Parts) -> FloatArray:
        """Return the standard error of the microsimulation's MSE."""
        return np.outer(parts.parameters.doubt, self.error.area_factor)

    def mse(self, parts: Parts) -> FloatArray:
        """Return γ²V + (1 − γ)²M, which is (1 − γ)M at the optimum, and the cost of having estimated that."""
        v, m, gamma = parts.direct_variance, parts.synthetic_mse, parts.gamma
        mse = gamma**2 * v + (1 - gamma) ** 2 * m
        if self.options.weighting == "optimal":
            mse += 2 * divide((self.doubt(parts) * (1 - gamma)) ** 2, v + m) * (self.domains.respondents > 0)
        return mse

    def predict(self, y: FloatArray) -> FloatArray:
        return self.parts(y.reshape(-1, y.shape[-1])).estimate.reshape(*y.shape[:-1], -1)


class Composite(Estimator[CompositeOptions]):
    """A weighted mean of each area's direct estimate and its microsimulation estimate.

    The direct estimate is unbiased but noisy; the microsimulation is steady but misses what is peculiar to
    the area. By default each counts in inverse proportion to its mean squared error, so an area leans on its
    own sample as far as that can bear. An unsampled area gets the microsimulation estimate.
    """

    name = "composite"
    options = CompositeOptions
    public_method = (
        "Each figure combines the survey's answers from the area with those of similar people elsewhere, who "
        "are matched to the area by census counts. The more answers an area has, the more they count."
    )
    baseline = "synthetic"
    inputs: ClassVar[Mapping[str, TableSchema]] = {
        "sample": sample_schema(needs=("area", "weight")),
        "constraints": CONSTRAINTS,
        "means": means_schema(needs_total=False).optional(),
    }
    earlier_options: ClassVar[Mapping[str, Any]] = {"interval": "normal"}
    corrections: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "0.2.0": (
            "Effective sizes of cluster samples now allow for few clusters, and for their size in each area.",
            "The microsimulation's MSE, and so the weights, took the units of a cluster as independent.",
            "The direct variance ignored `fpc`, fully counted strata and the rows that were left out.",
            "Constraints in percent were taken as populations of 100, although `means` gave the real ones.",
        )
    }

    def validate(self, tables: Tables, options: CompositeOptions, context: Context) -> None:
        _read(tables, options, [])

    def estimate(self, tables: Tables, options: CompositeOptions, context: Context) -> Result:
        warnings: list[str] = []
        inputs, domains = _read(tables, options, warnings)
        layout, targets = inputs.layout, inputs.layout.targets
        combination = Combination(Reweighted(inputs, inputs.reweight(options)), domains, options, context)
        further = combination.reweighted.tables(options, warnings)
        parts, direct = combination.parts(targets.y), domains.means(targets.y.T)
        scaled, plain = layout.direct_columns(direct)
        further["design_effects"] = layout.design_effects(direct)
        estimate, mse = (
            np.where(targets.bounded[:, None], np.minimum(parts.estimate, 1), parts.estimate),
            combination.mse(parts),
        )
        scaled |= {
            "synthetic": parts.synthetic,
            "synthetic_rmse": np.sqrt(parts.synthetic_mse),
            "direct_smoothed_rmse": np.where(direct.sampled, np.sqrt(parts.direct_variance), np.nan),
        }
        plain["direct_weight"] = parts.gamma
        errors = errors_of(
            inputs, estimate, mse, (1 - parts.gamma) ** 2 * combination.doubt(parts), options, context.level
        )
        parameters = describe(inputs, parts.parameters, warnings, prior_degrees=parts.prior_degrees)
        joint = None
        if context.want_mse:
            joint = combination.reweighted.joint_errors(
                combination.error, parts.parameters, mse, context, (parts.gamma, parts.direct_variance)
            )
        return layout.result(
            layout.table(estimate, errors, direct.sampled, scaled, plain),
            warnings,
            parameters=parameters,
            tables=further,
            joint_errors=joint,
            plots=(_ERROR_PLOT,),
            converged=bool(further["areas"]["acceptable"].all()),
            state=combination,
        )

    def refit(self, fit: Fit[CompositeOptions], tables: Tables) -> Result:
        if fit.context.want_mse:
            return super().refit(fit, tables)
        # The variances are fitted afresh: an area's own would carry its held-out answers into its weight.
        options = fit.options.model_copy(update=for_refit(fit.options))
        inputs, domains = _read(tables, options, [], fit.result.state.reweighted.inputs.constraints)
        reweighted = Reweighted(inputs, inputs.reweight(options))
        parts = Combination(reweighted, domains, options, fit.context).parts(inputs.layout.targets.y)
        return reweighted.predictions(parts.estimate, synthetic=parts.synthetic)

    def simulator(self, fit: Fit[CompositeOptions], options: Any) -> Simulator[Any]:
        combination: Combination = fit.result.state
        return combination.reweighted.simulator(fit.tables, fit.options, combination)

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return example_tables(rng, self.inputs), {"target": "income"}


def _read(
    tables: Tables, options: CompositeOptions, warnings: list[str], constraints: Constraints | None = None
) -> tuple[Inputs, RecordDomains]:
    inputs = read_inputs(tables, options, warnings, constraints)
    require_model(inputs, options)
    domains = inputs.domains
    if reason := domains.why_no_variance():
        raise InputError(reason, "Use `microsimulation`, or larger areas.", input="sample")
    return inputs, domains
