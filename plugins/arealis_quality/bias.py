"""Brown and others' bias diagnostic: the direct estimates should scatter about the line of equality."""

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import fdtrc

from arealis import Check, Comparison, Evidence, Finding
from arealis.numerics import FloatArray, divide
from arealis_quality.findings import Significance, adjusted, compared, each_series, within, worst
from arealis_quality.regression import Line, fit_line

# No cell's variance is taken to be below this part of the mean, lest a few near 0 carry the whole line.
_FLOOR = 0.1


class BiasOptions(Significance):
    """How much bias matters."""

    tolerance: float = Field(
        0.2,
        ge=0,
        description="The bias that does not matter, in standard deviations of the estimates across areas. "
        "0.2 allows a slope from 0.8 to 1.2; 0 tests for any bias at all.",
    )


class Bias(Check[BiasOptions]):
    """Regressed on the model's predictions, the direct estimates have intercept 0 and slope 1."""

    name = "bias"
    options = BiasOptions

    def assess(self, evidence: Evidence, options: BiasOptions) -> Finding | None:
        if (cells := compared(evidence)) is None:
            return None
        lines = {name: _test(cells.where(rows), options.tolerance) for name, rows in each_series(cells)}
        if not lines:
            return None
        table = pd.DataFrame(lines.values(), columns=["intercept", "slope", "difference", "bias", "p_value"])
        table = table.assign(p_value=adjusted(table["p_value"].to_numpy()))
        table.insert(0, "series", list(lines))
        first = table.sort_values(["p_value", "bias"], ascending=[True, False]).iloc[0]
        slope = (
            ""
            if np.isnan(first["slope"])
            else f"have a slope of {first['slope']:.2f} on the predictions, and "
        )
        message = (
            f"The direct estimates{within(first['series'])} {slope}are {abs(first['difference']):.1%} "
            f"{'above' if first['difference'] > 0 else 'below'} {'them' if slope else 'the predictions'} on average."
        )
        if len(table) > 1:
            message = f"{message[:-1]} (the worst of {len(table)} series)."
        advice = "The model may lack a covariate, or the inputs may differ in their definitions."
        p_values = table["p_value"].to_numpy()
        table = worst(table, table["bias"].to_numpy(), options.alarming(p_values))
        return options.finding(p_values.min(), message, advice, table)


def _test(cells: Comparison, tolerance: float) -> tuple[float, float, float, float, float]:
    """Return one series' intercept, slope, relative difference, bias and p-value.

    An estimate that leans on the survey has a slope above 1 even under a correct model. So the regressor
    is the synthetic part or, where there is none, a slope above 1 is not held against the estimate.
    """
    independent = bool(np.isfinite(cells.synthetic).all())
    predicted = cells.synthetic if independent else cells.model
    weights = _weights(cells, predicted)
    line = fit_line(predicted, cells.direct, weights)
    tilted = np.isfinite(line.slope) and (independent or line.slope < 1)
    gaps = np.array([line.height - line.centre, line.slope - 1 if tilted else 0.0])
    spread = max(line.spread, float(np.sqrt(np.cov(cells.model, aweights=weights, ddof=0))))
    size = float(np.hypot(gaps[0], gaps[1] * line.spread))
    beyond = max(1 - float(divide(tolerance * spread, size, np.inf)), 0.0)
    p_value = _wald(line, gaps * beyond, 2 if tilted else 1, weights)
    difference, bias = float(divide(gaps[0], abs(line.centre))), float(divide(size, spread, np.nan))
    return line.height - line.slope * line.centre, line.slope, difference, bias, p_value


def _wald(line: Line, gaps: FloatArray, tested: int, weights: FloatArray) -> float:
    """Return the p-value of the first `tested` gaps, by an F test on the effective number of areas."""
    gaps, covariance = gaps[:tested], line.covariance[:tested, :tested]
    errors = np.sqrt(np.diag(covariance))
    if not gaps.any() or not errors.all():
        return float(not gaps.any())
    scores = gaps / errors
    statistic = scores @ np.linalg.pinv(covariance / np.outer(errors, errors)) @ scores
    freedom = max(weights.sum() ** 2 / (weights**2).sum() - 2, 1.0)
    return float(fdtrc(tested, freedom, statistic / tested))


def _weights(cells: Comparison, predicted: FloatArray) -> FloatArray:
    """Return 1 / (sampling variance + area variance), from nothing that moves with a direct estimate."""
    unit = np.ones(len(predicted))
    if cells.binomial:
        unit = np.clip(predicted * (1 - predicted), 0, None)
        unit = np.maximum(unit, _FLOOR * unit.mean()) if unit.any() else unit + 1
    sampling = cells.variance / unit
    if "sample_size" in cells.cells and (sizes := cells.cells["sample_size"].to_numpy()).min() > 0:
        sampling = np.mean(sampling * sizes) / sizes
    between = max(float(np.mean((cells.direct - predicted) ** 2 / unit - sampling)), 0.0)
    return 1 / (unit * (sampling + between))
