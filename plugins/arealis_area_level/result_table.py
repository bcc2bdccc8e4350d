"""From a fit on the model's scale to the result, benchmarked if that was asked for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import JointErrors, Measure, Plot, Result, parameter_table
from arealis.numerics import FloatArray, divide, logit_interval, normal_interval
from arealis_area_level.inputs import AreaInputs
from arealis_area_level.prediction import LinearModel, Prediction, PredictionErrors, point_estimates

_SHRINKAGE = Plot(
    title="The regression and the final estimates",
    x="synthetic",
    y=("direct", "estimate"),
    reference="diagonal",
    caption="The direct estimates should scatter evenly about the line, without a bend. The final "
    "estimates lie between them and the line.",
)


@dataclass(frozen=True)
class Fitted:
    """A result's state, for its simulator and for cross-validation."""

    inputs: AreaInputs
    model: LinearModel
    prediction: Prediction


def result_of(fitted: Fitted, errors: PredictionErrors, level: float, warnings: list[str]) -> Result:
    """Return the estimates with their errors on their own scale."""
    inputs, fit, scale = fitted.inputs, fitted.prediction, fitted.inputs.scale
    estimate, shift = point_estimates(inputs, fit, inputs.estimate)
    known = inputs.enumerated & (inputs.transformation == "logit")
    mse = scale.variance(fit.mean, errors.mse) * ~known
    shared = errors.shared.scaled(scale.slope(fit.mean))
    own = np.sqrt(np.maximum(mse - shared.variance(), 0))
    joint = (JointErrors.independent(own) + shared).with_rmse(np.sqrt(mse))
    if shift.any():
        joint += JointErrors.grouped(shift, np.arange(len(shift)) % inputs.indicators)
    # An angle outside its range stands for the nearest proportion, and the interval must start from there.
    centre = fit.mean.clip(0, np.pi / 2) if inputs.transformation == "arcsine" else fit.mean
    reach = np.sqrt(errors.mse * errors.widening + shift**2)
    lower, upper = np.where(
        known, estimate, scale.back(np.array(normal_interval(centre + shift, reach, level)))
    )
    unbenchmarked = None
    if inputs.benchmark:
        unbenchmarked, (estimate, joint) = estimate, inputs.benchmark.apply(estimate, joint, warnings)
        lower, upper = _benchmarked_interval(estimate, joint.variance() * errors.widening, scale.rule, level)
    least, most = np.tile(np.transpose([measure.bounds for measure in inputs.measures]), len(inputs.areas))
    columns = {
        "estimate": estimate,
        "rmse": np.sqrt(joint.variance()),
        "lower": np.minimum(np.maximum(lower, least), estimate),
        "upper": np.maximum(np.minimum(upper, most), estimate),
        "sampled": inputs.sampled,
        "direct": inputs.estimate,
        "direct_rmse": _direct_rmse(inputs, fit),
        "synthetic": scale.mean(fit.synthetic, np.broadcast_to(fit.effect_variance, len(shift))) + shift,
        "sample_size": _sample_size(inputs),
        "population": inputs.population,
        "direct_weight": np.where(known, 1.0, fit.direct_weight),
        "respondents": None if inputs.respondents is None else np.nan_to_num(inputs.respondents),
        "unbenchmarked": unbenchmarked,
        "measure": pd.array(
            np.resize([str(measure) for measure in inputs.measures], len(shift)), dtype="str"
        ),
        **{name: np.sqrt(scale.variance(fit.mean, other)) for name, other in errors.mse_columns.items()},
    }
    if (outside := (estimate < least) | (estimate > most)).any():
        named = inputs.areas.listing(outside.reshape(len(inputs.areas), -1).any(axis=1))
        warnings.append(
            f"The estimates of {named} are impossible. "
            'Fit proportions with transformation = "logit", and counts with "log".'
        )
    if not fit.converged:
        warnings.append("The fit did not converge. Try fewer covariates, or a simpler model.")
    return Result(
        inputs.cells.assign(**{name: values for name, values in columns.items() if values is not None}),
        tuple(inputs.cells.columns),
        (inputs.measures[0] if len(set(inputs.measures)) == 1 else Measure.MEAN).word,
        parameter_table(errors.parameters),
        margins=(inputs.benchmark.margin(),) if inputs.benchmark else (),
        warnings=(*warnings, *fit.warnings),
        converged=fit.converged,
        mse_parts=tuple(errors.mse_columns),
        state=fitted,
        joint_errors=joint,
        plots=(_SHRINKAGE,) if inputs.indicators == 1 else (),
    )


def _sample_size(inputs: AreaInputs) -> FloatArray | None:
    if inputs.transformation == "logit":
        return inputs.precision
    return None if inputs.sample_size is None else np.nan_to_num(inputs.sample_size)


def _direct_rmse(inputs: AreaInputs, fit: Prediction) -> FloatArray:
    """Return the direct errors as the model took them."""
    scale, used = inputs.scale, divide(1, fit.precision, np.nan)
    if inputs.transformation == "logit":
        return np.where(inputs.enumerated, 0, scale.slope(fit.mean) * np.sqrt(used))
    as_given = inputs.variance if inputs.transformation == "arcsine" else used * scale.slope(fit.y) ** 2
    return np.sqrt(np.where(inputs.variance == 0, scale.variance(fit.y, np.nan_to_num(used)), as_given))


def _benchmarked_interval(
    estimate: FloatArray, mse: FloatArray, rule: str, level: float
) -> tuple[FloatArray, FloatArray]:
    if rule == "logit":
        return logit_interval(estimate, np.sqrt(mse), level)
    if rule == "linear":
        return normal_interval(estimate, np.sqrt(mse), level)
    spread = np.log1p(mse / estimate**2)
    lower, upper = normal_interval(np.log(estimate) - spread / 2, np.sqrt(spread), level)
    return np.exp(lower), np.exp(upper)
