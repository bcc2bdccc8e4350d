"""A population of areas for studies of `fay-herriot`."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from arealis import Generator, Labels, Options, Simulator, Tables
from arealis.numerics import FloatArray, IntArray, divide
from arealis.stats import SCALES
from arealis.stats.sampling import SamplingPlan, draw_means


class AreaMeansOptions(Options):
    """On its scale the mean is 1 + x/4, or 0.6 + x/8 for arcsine, with x standard normal."""

    areas: int = Field(100, ge=5, le=1_000_000, description="The number of areas.")
    unsampled_areas: int = Field(0, ge=0, description="How many of them have no direct estimate.")
    area_variance: float = Field(
        0.01, ge=0, description="The variance of the area effects, on the model's scale."
    )
    sample_sizes: tuple[int, int] = Field((5, 60), description="The least and most units sampled in an area.")
    transformation: Literal["none", "log", "arcsine"] = Field(
        "none", description="The scale on which the model holds."
    )
    outliers: int = Field(0, ge=0, description="How many areas lie eight standard deviations above the rest.")
    covariate_error: float = Field(
        0, ge=0, description="The mean variance of the errors with which x is measured. It is `x_variance`."
    )
    sampling: SamplingPlan = Field(
        SamplingPlan(),
        description="The survey's design. Under any but a simple random sample, the variances and the "
        "effective `sample_size` are estimated from the drawn records.",
    )

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if not 1 <= self.sample_sizes[0] <= self.sample_sizes[1] or self.unsampled_areas >= self.areas:
            raise ValueError("sample_sizes must rise from at least 1, and some area be sampled")
        if self.outliers > self.areas:
            raise ValueError("outliers must not exceed areas")
        if self.sampling.waves > 1:
            raise ValueError("`waves` needs a population with periods, so leave it out of `sampling`")
        return self


@dataclass(frozen=True)
class _AreaSampler(Simulator[FloatArray]):
    known: pd.DataFrame
    options: AreaMeansOptions

    def population(self, rng: np.random.Generator) -> FloatArray:
        x = self.known["x"].to_numpy()
        mean = 0.6 + x / 8 if self.options.transformation == "arcsine" else 1 + x / 4
        outlying = np.arange(len(x)) < self.options.outliers
        deviation = np.sqrt(self.options.area_variance)
        return np.asarray(rng.normal(mean + 8 * deviation * outlying, deviation))

    def truth(self, population: FloatArray) -> pd.DataFrame:
        return self.known[["area"]].assign(estimate=SCALES[self.options.transformation].back(population))

    def sample(self, population: FloatArray, rng: np.random.Generator) -> Tables:
        scale, size = SCALES[self.options.transformation], self.known["sample_size"].to_numpy()
        variance = divide(0.25, size, np.nan)
        if not self.options.sampling.is_simple:
            estimate, variance, size = self._by_plan(population, size.astype(np.int64), rng)
        elif self.options.transformation == "arcsine":
            estimate = divide(rng.binomial(size.astype(np.int64), scale.back(population)), size, np.nan)
        else:
            estimate = scale.back(population + np.sqrt(variance) * rng.standard_normal(len(size)))
        variance = variance * scale.slope(scale.forward(estimate)) ** 2
        direct = self.known.assign(estimate=estimate, variance=variance, sample_size=size)
        if "x_variance" in direct:
            direct["x"] = rng.normal(direct["x"], np.sqrt(direct["x_variance"]))
        return {"direct": direct}

    def _by_plan(
        self, population: FloatArray, sizes: IntArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the direct estimates, their variances on the model's scale, and the effective sizes."""
        plan, scale = self.options.sampling, SCALES[self.options.transformation]
        if self.options.transformation == "arcsine":
            direct = draw_means(plan, sizes, rng, proportions=scale.back(population))
            effective = direct.effective_size.ravel()
            return direct.estimate.ravel().clip(0, 1), divide(0.25, effective, np.nan), effective
        direct = draw_means(plan, sizes, rng)
        estimate = scale.back(population + direct.estimate.ravel() / 2)
        return estimate, direct.variance.ravel() / 4, direct.effective_size.ravel()


class AreaMeans(Generator[AreaMeansOptions]):
    """Direct estimates of areas that follow a Fay–Herriot model with one covariate, `x`.

    On the model's scale a simple random sample has the variance 1/(4n). On the arcsine scale it is binomial.
    """

    name = "area-means"
    options = AreaMeansOptions

    def simulator(
        self, tables: Tables, options: AreaMeansOptions, rng: np.random.Generator
    ) -> Simulator[Any]:
        sizes = rng.integers(*options.sample_sizes, options.areas, endpoint=True)
        population = sizes * rng.integers(50, 150, options.areas)
        sizes[rng.choice(options.areas, options.unsampled_areas, replace=False)] = 0
        known = {
            "x": rng.standard_normal(options.areas),
            "sample_size": sizes * 1.0,
            "population": population * 1.0,
        }
        if options.covariate_error:
            known["x_variance"] = rng.uniform(0, 2 * options.covariate_error, options.areas)
        return _AreaSampler(Labels.grid(Labels.numbered("area", options.areas)).assign(**known), options)
