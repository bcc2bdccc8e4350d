"""The Fay–Herriot model with covariates that are themselves estimates (Ybarra and Lohr 2008).

    y = xβ + u + e,    x̂ = x + η,    Var η = C (diagonal, `errors_in_x`),    s = σ² + βᵀCβ

With w = 1/(s + ψ), β solves Σ w(x̂x̂ᵀ − C)β = Σ w·x̂·y, and σ² is Σ((y − x̂β)² − ψ − βᵀCβ)/(m − p), or 0.
The estimate is γy + (1 − γ)x̂β with γ = s·w. Its MSE is the jackknife of Jiang, Lahiri and Wan (2002). We
depart from that only with over 100 sampled areas, which are then left out in 100 groups.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from arealis import Context, Fit, InputError, JointErrors, Simulator, Tables, listing, suggestion
from arealis.numerics import BoolArray, FloatArray, divide
from arealis.numerics.mixed import orthonormal_basis
from arealis.stats import Covariates, read_covariates
from arealis_area_level.base import AreaLevelEstimator
from arealis_area_level.example import example_tables
from arealis_area_level.flat import LI_LAHIRI_DEGREES
from arealis_area_level.inputs import AreaInputs, read_inputs, require_areas
from arealis_area_level.options import MeasurementErrorOptions
from arealis_area_level.prediction import LinearModel, Prediction, PredictionErrors, coefficient_rows
from arealis_area_level.simulate import AreaSimulator, benchmark_gap

_STEPS = 200
_TOLERANCE = 1e-10
_GROUPS = 100


@dataclass(frozen=True)
class MeasurementErrorModel(LinearModel):
    """`errors_in_x` has the variance of each entry of the covariates' matrix."""

    covariates: Covariates
    errors_in_x: FloatArray

    def _solve(
        self, y: FloatArray, precision: FloatArray, used: BoolArray, start: Prediction | None, hold: bool
    ) -> tuple[FloatArray, float, bool]:
        matrix, noise, y, sampling = (
            self.covariates.matrix[used],
            self.errors_in_x[used],
            y[used],
            1 / precision[used],
        )
        basis = orthonormal_basis(matrix)
        x, variance = matrix @ basis, float(start.variances[0]) if start else 0.0
        weights = 1 / (variance + noise @ start.coefficients**2 + sampling) if start else np.ones(len(y))
        for _ in range(_STEPS):
            information = x.T @ (x * weights[:, None]) - basis.T * (weights @ noise) @ basis
            if np.linalg.eigvalsh(information)[0] <= 0:
                raise InputError(
                    "The covariates' errors are as large as their differences between areas, so no slope can "
                    "be estimated.",
                    "Check that the columns hold variances in the covariates' units, or leave such a "
                    "covariate out.",
                )
            beta = basis @ np.linalg.solve(information, (weights * y) @ x)
            known = sampling + noise @ beta**2
            if not hold:
                variance = max(float(((y - matrix @ beta) ** 2 - known).sum()) / (len(y) - len(beta)), 0.0)
            before, weights = weights, 1 / (variance + known)
            if np.abs(weights / before - 1).max() < _TOLERANCE:
                return beta, variance, True
        return beta, variance, False

    def _at(self, y: FloatArray, precision: FloatArray, beta: FloatArray, variance: float) -> Prediction:
        synthetic, spread = self.covariates.matrix @ beta, variance + self.errors_in_x @ beta**2
        weight = spread * precision / (1 + spread * precision)
        values = synthetic + weight * (y - synthetic), synthetic, weight, spread * (1 - weight), spread
        return Prediction(y, precision, np.array([variance]), beta, *values)

    def fit(
        self, y: FloatArray, precision: FloatArray, start: Prediction | None, *, hold: bool
    ) -> Prediction:
        beta, variance, converged = self._solve(y, precision, precision > 0, start, hold)
        note = (
            "The variance between areas is estimated as 0: sampling and the covariates' errors explain all "
            "that the regression leaves. Intervals may be too narrow."
        )
        return replace(
            self._at(y, precision, beta, variance), converged=converged, warnings=(note,) * (variance == 0)
        )

    def errors(self, prediction: Prediction, rng: np.random.Generator) -> PredictionErrors:
        y, precision, sampled = prediction.y, prediction.precision, prediction.precision > 0
        groups, fits = min(int(sampled.sum()), _GROUPS), []
        for group in range(groups):
            used = sampled & ((np.cumsum(sampled) - 1) % groups != group)
            # Without the one area that has some level of a covariate, its coefficient has no estimate.
            if np.linalg.matrix_rank(
                divide(self.covariates.matrix[used], np.abs(self.covariates.matrix).max(axis=0))
            ) == len(prediction.coefficients):
                fits.append(self._at(y, precision, *self._solve(y, precision, used, prediction, False)[:2]))
        if not fits:
            raise InputError("There are too few sampled areas for the jackknife.", "Use fewer covariates.")
        factor, g1 = (groups - 1) / len(fits), prediction.conditional_variance
        bias = factor * sum(fit.conditional_variance - g1 for fit in fits)
        moves = np.sqrt(factor) * np.array([fit.mean - prediction.mean for fit in fits]).T
        # Taking the bias off can overshoot, so half of g1 is kept.
        mse = np.maximum(g1 - bias, g1 / 2) + (moves**2).sum(axis=1)
        leading = np.linalg.eigh(moves.T @ moves)[1][:, -len(prediction.coefficients) - 1 :]
        estimates = np.array([np.append(fit.coefficients, fit.variances) for fit in fits])
        errors = np.sqrt(factor * ((estimates - estimates.mean(axis=0)) ** 2).sum(axis=0))
        parameters = coefficient_rows(self.covariates.terms, prediction.coefficients, errors[:-1])
        parameters["area_variance"] = (float(prediction.variances[0]), float(errors[-1]))
        return PredictionErrors(mse, JointErrors.shared(moves @ leading), parameters)

    def draw(self, prediction: Prediction, rng: np.random.Generator) -> FloatArray:
        return rng.normal(prediction.synthetic, np.sqrt(prediction.variances[0]))


@dataclass(frozen=True)
class _NoisyCovariates(AreaSimulator):
    """Takes the given covariates as the true ones, and measures those in `columns` again."""

    columns: Mapping[str, str]

    def sample(self, population: FloatArray, rng: np.random.Generator) -> Tables:
        tables, inputs, model = dict(super().sample(population, rng)), self.fitted.inputs, self.fitted.model
        assert isinstance(model, MeasurementErrorModel)
        for name in self.columns:
            at = model.covariates.terms.index(name)
            drawn = rng.normal(model.covariates.matrix[:, at], np.sqrt(model.errors_in_x[:, at]))
            source = "covariates" if name in tables.get("covariates", ()) else "direct"
            tables[source] = tables[source].assign(**{name: drawn[inputs.areas.find(tables[source]["area"])]})
        return tables


class MeasurementErrorFayHerriot(AreaLevelEstimator[MeasurementErrorOptions]):
    """The Fay–Herriot model for covariates that come from another survey, and so have errors of their own.

    An area whose covariates are uncertain relies more on its direct estimate. It assumes that the
    covariates' errors have the given variances, and are independent of each other and of the direct
    estimates' errors, and that areas are independent.
    """

    name = "measurement-error-fay-herriot"
    options = MeasurementErrorOptions
    public_method = (
        "Each area's survey result is combined with a prediction from other data about the area, some of "
        "which come from another survey. The prediction counts for less where those data are uncertain. "
        "The method assumes that they relate to the figure in the same way in every area."
    )

    def read(
        self, tables: Tables, options: MeasurementErrorOptions, context: Context, warnings: list[str]
    ) -> tuple[AreaInputs, LinearModel]:
        columns = _variance_columns(tables, options)
        inputs = read_inputs(tables, options, context, warnings, not_covariates=list(columns.values()))
        require_areas(inputs, LI_LAHIRI_DEGREES)
        terms, errors = inputs.covariates.terms, np.zeros_like(inputs.covariates.matrix)
        for name, column in _used(columns, terms, options).items():
            found = read_covariates(
                tables, inputs.cells, [column], [], inputs=("covariates", "direct"), full_rank=False
            )
            if found.terms[1:] != [column] or (found.matrix < 0).any():
                raise InputError(
                    f'Column "{column}" must hold variances, none below 0.', "Correct its cells."
                )
            errors[:, terms.index(name)] = found.matrix[:, 1]
        return inputs, MeasurementErrorModel(inputs.covariates, errors)

    def simulator(self, fit: Fit[MeasurementErrorOptions], options: Any) -> Simulator[Any]:
        fitted = fit.result.state
        columns = _used(
            _variance_columns(fit.tables, fit.options), fitted.inputs.covariates.terms, fit.options
        )
        return _NoisyCovariates(fit.tables, fitted, benchmark_gap(fitted), False, columns)

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return example_tables(rng, areas=40, covariate_error=0.15), {"covariates": ["x"]}


def _variance_columns(tables: Tables, options: MeasurementErrorOptions) -> dict[str, str]:
    if options.covariate_variances is not None:
        return options.covariate_variances
    names = [str(name) for source in ("covariates", "direct") for name in tables.get(source, ())]
    return {name: f"{name}_variance" for name in names if f"{name}_variance" in names}


def _used(
    columns: Mapping[str, str], terms: Sequence[str], options: MeasurementErrorOptions
) -> dict[str, str]:
    """Return the variances' columns of the covariates that are in the model."""
    if rates := [name for name in columns if name in options.logit_covariates]:
        raise InputError(
            f"A covariate with errors cannot be among the `logit_covariates`: {listing(rates)}.",
            "Give its logit and the logit's variance as columns.",
        )
    for name in options.covariate_variances or ():
        if name not in terms[1:]:
            raise InputError(
                f'`covariate_variances` names "{name}", which is not a numeric covariate of the model.',
                suggestion(name, terms[1:]),
            )
    if not (used := {name: column for name, column in columns.items() if name in terms[1:]}):
        raise InputError(
            "No covariate has a variance.",
            'Give a covariate "x" a column "x_variance", or set `covariate_variances`. If the covariates are '
            "exact, use `fay-herriot`.",
        )
    return used
