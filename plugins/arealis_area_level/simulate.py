"""Populations and direct estimates drawn from a fitted area-level model, for the bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from arealis import Simulator, Tables
from arealis.numerics import FloatArray, divide
from arealis_area_level.direct_table import standard_form
from arealis_area_level.inputs import AreaInputs
from arealis_area_level.model import FayHerriotModel
from arealis_area_level.prediction import point_estimates, predict, small_population_variance
from arealis_area_level.result_table import Fitted


@dataclass(frozen=True)
class AreaSimulator(Simulator[FloatArray]):
    """A population is the cells' true values on the model's scale.

    `gap` is how far the benchmark lay from the model. Without `on_arrays`, replicates are fitted from their
    tables, as they must be when more than the model's own fit has to be repeated.
    """

    tables: Tables
    fitted: Fitted
    gap: FloatArray
    on_arrays: bool

    @cached_property
    def _inputs(self) -> AreaInputs:
        """The inputs as a replicate has them: a binomial sample has a whole size."""
        inputs = self.fitted.inputs
        if inputs.transformation != "logit":
            return inputs
        return replace(inputs, precision=np.maximum(inputs.precision.round(), 1) * inputs.sampled)

    def population(self, rng: np.random.Generator) -> FloatArray:
        inputs, fit = self.fitted.inputs, self.fitted.prediction
        expected, variance = self.fitted.model.draw(fit, rng), small_population_variance(inputs, fit)
        if not (small := variance > 0).any():
            return expected
        if inputs.transformation != "logit":
            return rng.normal(expected, np.sqrt(variance))
        units = np.ceil(inputs.scale.slope(fit.mean[small]) / variance[small]).clip(1, 1e15)
        cases = rng.binomial(units.astype(np.int64), inputs.scale.back(expected[small]))
        expected[small] = inputs.scale.forward(cases / units)
        return expected

    def truth(self, population: FloatArray) -> pd.DataFrame:
        return self._inputs.cells.assign(estimate=self._inputs.scale.back(population))

    def _direct(self, population: FloatArray, rng: np.random.Generator) -> FloatArray:
        inputs = self._inputs
        if inputs.transformation == "logit":
            rate = inputs.scale.back(population)
            drawn = self.fitted.model.proportions(rate, inputs.precision, rng)
            drawn = np.where(inputs.enumerated, rate, drawn)
        else:
            drawn = inputs.scale.back(population + self.fitted.model.noise(inputs.precision, rng))
        return np.where(inputs.sampled, drawn, np.nan)

    def sample(self, population: FloatArray, rng: np.random.Generator) -> Tables:
        inputs, scale = self._inputs, self._inputs.scale
        direct = self._direct(population, rng)
        drawn = {"estimate": direct, "variance": inputs.variance}
        if inputs.transformation == "log":
            drawn["variance"] = inputs.variance * (direct / inputs.estimate) ** 2
        elif inputs.transformation == "arcsine":
            drawn["variance"] = divide(4 * direct * (1 - direct), inputs.precision, np.nan)
        elif inputs.transformation == "logit":
            size = (
                inputs.precision
                if inputs.sample_size is None
                else np.where(inputs.enumerated, inputs.sample_size, inputs.precision)
            )
            variance = divide(direct * (1 - direct), size - 1) * ~inputs.enumerated
            drawn |= {"variance": variance, "sample_size": size}
        table = standard_form(self.tables["direct"], [])
        tables = {**self.tables, "direct": table.assign(**{k: v[inputs.rows] for k, v in drawn.items()})}
        if benchmark := inputs.benchmark:
            estimate = direct if benchmark.variances is not None else self._estimates(direct[None])[0][0]
            figures = benchmark.redraw(scale.back(population), estimate, self.gap, rng)
            tables["benchmark"] = tables["benchmark"].assign(estimate=figures)
        return tables

    def _estimates(self, direct: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Fit (replicates, cells) direct estimates. Return the estimates, and a benchmark's MSE."""
        inputs, model, scale = self._inputs, self.fitted.model, self._inputs.scale
        plain = inputs.transformation != "logit" and not inputs.bias_weights.any()
        if isinstance(model, FayHerriotModel) and model.classical and plain:
            flat = model.flat(inputs.precision).fit(scale.forward(direct[:, inputs.sampled]))
            return scale.mean(flat.prediction, flat.posterior_variance), flat.mse
        estimates, mse = np.ones((2, *direct.shape))
        for at, one in enumerate(direct):
            fit = predict(model, inputs, one)
            estimates[at], shift = point_estimates(inputs, fit, one)
            if inputs.benchmark and scale.rule == "linear":
                mse[at] = model.errors(fit, np.random.default_rng(0)).mse + shift**2
                mse[at] += (1 - fit.direct_weight) ** 2 * small_population_variance(inputs, fit)
            if not fit.converged:
                estimates[at] = np.nan
        return estimates, mse

    def refit(
        self, populations: Sequence[FloatArray], rngs: Sequence[np.random.Generator]
    ) -> tuple[FloatArray, FloatArray] | None:
        if not self.on_arrays:
            return None
        pairs = zip(populations, rngs, strict=True)
        estimates, mse = self._estimates(np.stack([self._direct(*pair) for pair in pairs]))
        truth = self._inputs.scale.back(np.stack(populations))
        if benchmark := self._inputs.benchmark:
            for at, rng in enumerate(rngs):
                figures = benchmark.redraw(truth[at], estimates[at], self.gap, rng)
                estimates[at] = benchmark.move(estimates[at], mse[at], figures)
        return estimates, truth


def benchmark_gap(fitted: Fitted) -> FloatArray:
    """Return how far each benchmark figure lies from the model's."""
    inputs = fitted.inputs
    if inputs.benchmark is None:
        return np.zeros(0)
    estimate = point_estimates(inputs, fitted.prediction, inputs.estimate)[0]
    return inputs.benchmark.given - inputs.benchmark.figures(estimate)
