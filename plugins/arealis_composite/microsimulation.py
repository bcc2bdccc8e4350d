"""The `microsimulation` estimator."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from arealis import (
    Context,
    Estimator,
    Fit,
    InputError,
    JointErrors,
    Result,
    Simulator,
    Tables,
    TableSchema,
    parameter_table,
)
from arealis.numerics import FloatArray, divide
from arealis.stats.units import (
    CONSTRAINTS,
    Predictor,
    UnitSimulator,
    example_tables,
    means_schema,
    sample_schema,
)
from arealis_composite.inputs import Inputs, for_refit, read_inputs, require_model
from arealis_composite.joint_errors import ErrorParts, joint_errors
from arealis_composite.model import describe, errors_of, fit_parameters, synthetic_mse
from arealis_composite.mse import Parameters, SyntheticError
from arealis_composite.options import SyntheticOptions
from arealis_composite.reweighting import Reweighting
from arealis_composite.weight_tables import fit_table, weight_table


@dataclass(frozen=True)
class Reweighted:
    """The inputs with every area's weights."""

    inputs: Inputs
    weights: Reweighting

    def predict(self, y: FloatArray) -> FloatArray:
        means = self.weights.means(y.reshape(-1, y.shape[-1])).reshape(*y.shape[:-1], -1)
        # Rounding can carry a proportion one digit past 1.
        return np.where(self.inputs.layout.targets.bounded[:, None], np.minimum(means, 1), means)

    def predictions(self, estimate: FloatArray, **further: FloatArray) -> Result:
        """Return all that cross-validation reads: the estimates beside the direct ones, without errors."""
        layout, domains = self.inputs.layout, self.inputs.domains
        sampled = domains.respondents > 0
        direct = np.where(sampled, domains.average(layout.targets.y), np.nan)
        table = layout.table(estimate, None, sampled, further | {"direct": direct}, {})
        return layout.result(table, [], no_mse_reason="No MSE was asked for.")

    def joint_errors(
        self,
        error: SyntheticError,
        parameters: Parameters,
        mse: FloatArray,
        context: Context,
        direct: tuple[FloatArray, FloatArray] | None = None,
    ) -> JointErrors:
        """Return the cells' joint errors. For a composite, `direct` has the direct weights and variances."""
        inputs, unit_variance = self.inputs, parameters.unit_variance[:, None]
        layout, model, y = inputs.layout, inputs.model, inputs.layout.targets.y
        sampling, residual, part = np.zeros_like(mse), np.zeros_like(mse), np.zeros(mse.shape[1])
        unlocated = np.zeros(len(y))
        if inputs.located:
            domains = inputs.domains
            sampling = unit_variance * model.scale_mean * domains.simple_variance * inputs.clustering.effects
            residual = domains.average(y) - self.weights.means(y)
            part = divide(domains.weight_sum, domains.weight_sum.sum())
        else:
            spread = parameters.area_variance + parameters.unit_variance * model.scale.mean()
            unlocated = spread * (self.weights.base**2).sum()
        gamma, sampling = direct or (np.zeros_like(mse), sampling)
        parts = ErrorParts(
            gamma=gamma,
            sampling_variance=sampling * (part > 0),
            residual=residual,
            area_variance=parameters.area_variance,
            finite_variance=unit_variance * model.scale_mean / model.population * error.finite,
            bias=parameters.beta @ error.imbalance,
            part=part,
            unlocated_variance=unlocated,
        )
        levels = context.memberships(layout.areas.index)
        return layout.joint_errors(joint_errors(parts, layout.targets.target, np.sqrt(mse), levels))

    def tables(self, options: SyntheticOptions, warnings: list[str]) -> dict[str, pd.DataFrame]:
        """Return the fit statistics, and the weights if they are wanted."""
        inputs = self.inputs
        tables = {
            "areas": fit_table(
                self.weights, inputs.constraints, options.tolerance, options.misfit_tolerance, warnings
            )
        }
        if (kind := options.export_weights) != "none":
            tables["weights"] = weight_table(
                kind, self.weights, inputs.constraints, inputs.sample, inputs.codes
            )
        return tables

    def simulator(self, tables: Tables, options: SyntheticOptions, predictor: Predictor) -> UnitSimulator:
        inputs = self.inputs
        if not inputs.located:
            raise InputError(
                'The bootstrap needs the column "area".', "Remove `mse` from the step.", input="sample"
            )
        require_model(inputs, options)
        found = fit_parameters(inputs, inputs.layout.targets.y, options)
        return UnitSimulator(
            tables,
            inputs.survey,
            inputs.layout,
            predictor,
            inputs.model,
            found.beta,
            found.area_variance,
            found.unit_variance,
        )


class Microsimulation(Estimator[SyntheticOptions]):
    """The whole sample, reweighted to each area's constraints by iterative proportional fitting.

    It assumes that units in the same categories are alike wherever they live. What sets an area apart beyond
    its constraints is missed; the MSE allows for that, from how much the sampled areas differ.
    """

    name = "microsimulation"
    options = SyntheticOptions
    public_method = (
        "The answers to a survey are reweighted so that the respondents match each area's census counts. "
        "This assumes that people with the same characteristics are alike wherever they live."
    )
    inputs: ClassVar[Mapping[str, TableSchema]] = {
        "sample": sample_schema(needs=()),
        "constraints": CONSTRAINTS,
        "means": means_schema(needs_total=False).optional(),
    }
    earlier_options: ClassVar[Mapping[str, Any]] = {"interval": "normal"}
    corrections: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "0.2.0": (
            "Effective sizes of cluster samples now allow for few clusters, and for their size in each area.",
            "The MSE took the units of a cluster as independent.",
            "The direct variance ignored `fpc`, fully counted strata and the rows that were left out.",
            "Constraints in percent were taken as populations of 100, although `means` gave the real ones.",
        )
    }

    def validate(self, tables: Tables, options: SyntheticOptions, context: Context) -> None:
        read_inputs(tables, options, [])

    def estimate(self, tables: Tables, options: SyntheticOptions, context: Context) -> Result:
        warnings: list[str] = []
        inputs = read_inputs(tables, options, warnings)
        layout, y = inputs.layout, inputs.layout.targets.y
        reweighted = Reweighted(inputs, inputs.reweight(options))
        further = reweighted.tables(options, warnings)
        estimate = reweighted.predict(y)
        errors, joint, parameters = None, None, parameter_table()
        reason = inputs.why_no_model(options) if context.want_mse else "No MSE was asked for."
        if reason is None:
            found = fit_parameters(inputs, y, options)
            error = inputs.error(reweighted.weights, options)
            mse = synthetic_mse(error, found, options, context)
            joint = reweighted.joint_errors(error, found, mse, context)
            errors, parameters = (
                errors_of(
                    inputs, estimate, mse, np.outer(found.doubt, error.area_factor), options, context.level
                ),
                describe(inputs, found, warnings),
            )
        sampled, scaled, plain = (
            np.zeros(estimate.shape[1], dtype=bool),
            {"synthetic": estimate},
            dict[str, FloatArray](),
        )
        if inputs.located:
            direct = inputs.domains.means(y.T)
            shown, plain = layout.direct_columns(direct)
            plain["direct_weight"] = np.zeros_like(estimate)
            sampled, scaled = direct.sampled, scaled | shown
            further["design_effects"] = layout.design_effects(direct)
        return layout.result(
            layout.table(estimate, errors, sampled, scaled, plain),
            warnings,
            parameters=parameters,
            tables=further,
            converged=bool(further["areas"]["acceptable"].all()),
            joint_errors=joint,
            no_mse_reason=reason,
            state=reweighted,
        )

    def refit(self, fit: Fit[SyntheticOptions], tables: Tables) -> Result:
        earlier: Inputs = fit.result.state.inputs
        if fit.context.want_mse or not earlier.located:
            return super().refit(fit, tables)
        options = fit.options.model_copy(update=for_refit(fit.options))
        inputs = read_inputs(tables, options, [], earlier.constraints)
        reweighted = Reweighted(inputs, inputs.reweight(options))
        return reweighted.predictions(reweighted.predict(inputs.layout.targets.y))

    def simulator(self, fit: Fit[SyntheticOptions], options: Any) -> Simulator[Any]:
        reweighted: Reweighted = fit.result.state
        return reweighted.simulator(fit.tables, fit.options, reweighted)

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return example_tables(rng, self.inputs), {"target": "income"}
