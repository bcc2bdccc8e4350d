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
    Result,
    Simulator,
    Tables,
    TableSchema,
    parameter_table,
)
from arealis.numerics import FloatArray
from arealis.stats.units import (
    CONSTRAINTS,
    Predictor,
    UnitSimulator,
    example_tables,
    means_schema,
    sample_schema,
)
from arealis_composite.reweighting import Reweighting
from arealis_composite.synthetic import (
    Inputs,
    SyntheticOptions,
    describe,
    fit_parameters,
    read_inputs,
    require_model,
    synthetic_mse,
)
from arealis_composite.synthetic_error import SyntheticError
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
        found = fit_parameters(inputs.model, inputs.layout.targets.y, options)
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
    inputs: ClassVar[Mapping[str, TableSchema]] = {
        "sample": sample_schema(needs=()),
        "constraints": CONSTRAINTS,
        "means": means_schema(needs_total=False).optional(),
    }
    corrections: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "0.2.0": (
            "Effective sizes of cluster samples now allow for few clusters, and for their size in each area.",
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
        errors, parameters = None, parameter_table()
        reason = inputs.why_no_model(options) if context.want_mse else "No MSE was asked for."
        if reason is None:
            found = fit_parameters(inputs.model, y, options)
            error = SyntheticError(
                reweighted.weights, inputs.model, options.finite_population, inputs.located
            )
            mse = synthetic_mse(error, found, options, context)
            errors, parameters = (
                (np.sqrt(mse), *layout.interval(estimate, mse, context.level)),
                describe(inputs, found, warnings),
            )
        sampled, scaled, plain = (
            np.zeros(estimate.shape[1], dtype=bool),
            {"synthetic": estimate},
            dict[str, FloatArray](),
        )
        if inputs.located:
            direct = layout.areas.domains(inputs.survey).means(y.T)
            shown, plain = layout.direct_columns(direct)
            sampled, scaled = direct.sampled, scaled | shown
            further["design_effects"] = layout.design_effects(direct)
        return layout.result(
            layout.table(estimate, errors, sampled, scaled, plain),
            warnings,
            parameters=parameters,
            tables=further,
            converged=bool(further["areas"]["acceptable"].all()),
            no_mse_reason=reason,
            state=reweighted,
        )

    def simulator(self, fit: Fit[SyntheticOptions], options: Any) -> Simulator[Any]:
        reweighted: Reweighted = fit.result.state
        return reweighted.simulator(fit.tables, fit.options, reweighted)

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return example_tables(rng, self.inputs), {"target": "income"}
