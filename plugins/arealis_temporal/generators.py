"""Populations and sampling designs for studies."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.special import expit, logit

from arealis import (
    Column,
    Generator,
    InputError,
    Labels,
    Options,
    Problems,
    Simulator,
    Tables,
    TableSchema,
    suggestion,
)
from arealis.numerics import FloatArray, IntArray, covariance_root, divide
from arealis.stats.sampling import SamplingPlan, draw_means
from arealis_temporal.autoregression import LARGEST_RHO, Autoregression
from arealis_temporal.options import AREA, PERIOD, Correlation, Period
from arealis_temporal.result_table import cells
from arealis_temporal.sampling_errors import draw_errors
from arealis_temporal.survey import require_counts_within_totals

_FIRST_YEAR = 2021
_RECORDS = 100
_SAMPLING = Field(
    SamplingPlan(), description="The survey's design. Any but a simple random sample gives person records."
)


@dataclass(frozen=True)
class _SurveyedRegister(Simulator[FloatArray]):
    """A population is its (areas, periods) counts among `totals` persons. The first period is the census.

    The survey covers all areas but the last `unsampled`, in proportion to their sizes, with replacement.
    """

    areas: pd.Index
    periods: list[str]
    totals: FloatArray
    sample_size: int
    unsampled: int
    plan: SamplingPlan

    @abstractmethod
    def population(self, rng: np.random.Generator) -> FloatArray: ...

    def truth(self, population: FloatArray) -> pd.DataFrame:
        table = cells(self.areas, self.periods, estimate=divide(population, self.totals))
        return table[self.totals.ravel() > 0]

    def _survey(self, population: FloatArray, rng: np.random.Generator) -> pd.DataFrame:
        frame = self.totals.copy()
        frame[len(frame) - self.unsampled :] = 0
        if self.plan.is_simple:
            sizes = rng.multinomial(self.sample_size, (frame / frame.sum(axis=0)).T).T
            counts = rng.binomial(sizes, divide(population, self.totals))
            survey = cells(self.areas, self.periods, count=counts.astype(float), total=sizes.astype(float))
            return survey[survey["total"] > 0].reset_index(drop=True)
        axes = {"area": self.areas, "period": self.periods, "count": ["0", "1"]}
        records = self.plan.from_counts(
            np.stack([self.totals - population, population], axis=2),
            np.ceil(self.sample_size * frame.sum(axis=1) / frame.sum()).astype(np.int64),
            rng,
            *(Labels(pd.Series(v, name=name, dtype="str"), source="population") for name, v in axes.items()),
        )
        return records.assign(count=(records["count"] == "1").astype(float))

    def sample(self, population: FloatArray, rng: np.random.Generator) -> Tables:
        return {
            "census": pd.DataFrame(
                {"area": self.areas, "count": population[:, 0], "total": self.totals[:, 0]}
            ),
            "survey": self._survey(population, rng),
            "population": cells(self.areas, self.periods, total=self.totals),
        }


class RegisterPanelOptions(Options):
    """The options of `register-panel`."""

    census_period: Period | None = Field(None, description="The period of the census. By default, the first.")
    periods: int | None = Field(
        None,
        ge=1,
        description="How many periods to study, the census's included. By default, all that follow.",
    )
    sample_size: int = Field(50_000, ge=1, description="Persons sampled in each period.")
    sampling: SamplingPlan = _SAMPLING


@dataclass(frozen=True)
class _RealRegister(_SurveyedRegister):
    counts: FloatArray

    def population(self, rng: np.random.Generator) -> FloatArray:
        return self.counts


class RegisterPanel(Generator[RegisterPanelOptions]):
    """Takes a census and a yearly survey from a real register, for `census-update`.

    One period of the register is the census. Each period from then on has a survey.
    """

    name = "register-panel"
    options = RegisterPanelOptions
    inputs: ClassVar = {
        "register": TableSchema(
            description="The true counts of every area in every period.",
            columns=(
                AREA,
                PERIOD,
                Column.count("count", "Persons with the characteristic."),
                Column.count("total", "All persons."),
            ),
            keys=("area", "period"),
        )
    }

    def simulator(
        self, tables: Tables, options: RegisterPanelOptions, rng: np.random.Generator
    ) -> Simulator[Any]:
        """Return the register's own counts as the one population."""
        register = tables["register"]
        areas, periods = (Labels(register[key], source="register") for key in ("area", "period"))
        labels = list(periods.index)
        census = options.census_period or labels[0]
        if census not in labels:
            raise InputError(f'It has no period "{census}".', suggestion(census, labels), input="register")
        first = labels.index(census)
        window = slice(first, first + (options.periods or len(labels) - first))
        grid = np.full((len(areas), len(periods), 2), np.nan)
        grid[areas.find(register["area"]), periods.find(register["period"])] = register[["count", "total"]]
        counts, totals = grid[:, window, 0], grid[:, window, 1]
        with Problems() as problems:
            if window.stop > len(labels):
                cause = f"It has {len(labels) - first} periods from {census} on, not {options.periods}."
                problems.add(cause, "Lower `periods`, or take an earlier census.", input="register")
            if (lacking := np.isnan(totals).any(axis=1)).any():
                cause = f"Some periods have no row for {areas.listing(lacking)}."
                problems.add(cause, "Give every area in every period.", input="register")
            if (totals.sum(axis=0) == 0).any():
                problems.add("A period has nobody to sample.", "Check the column `total`.", input="register")
            require_counts_within_totals(register, input="register")
        return _RealRegister(
            areas.index, labels[window], totals, options.sample_size, 0, options.sampling, counts
        )


class _SyntheticOptions(Options):
    areas: int = Field(40, ge=3, description="The number of areas.")
    periods: int = Field(6, ge=1, description="The number of years.")
    unsampled_areas: int = Field(0, ge=0, description="How many areas are never sampled.")
    regions: int = Field(1, ge=1, description="The number of regions, each a run of consecutive areas.")

    @model_validator(mode="after")
    def _leaves_a_sample(self) -> Self:
        if self.areas - self.unsampled_areas < 3:
            raise ValueError("at least 3 areas must be sampled")
        return self

    def region(self) -> IntArray:
        """Return the number of each area's region."""
        return np.arange(self.areas) * self.regions // self.areas

    def labels(self) -> tuple[pd.Index, list[str]]:
        """Return the areas' codes and the years."""
        codes = Labels.numbered("area", self.areas).index
        return codes, [str(_FIRST_YEAR + year) for year in range(self.periods)]


class CensusDriftOptions(_SyntheticOptions):
    """The options of `census-drift`. Effects are on the logit scale."""

    sample_size: int = Field(8_000, ge=1, description="Persons sampled each year.")
    area_size: float = Field(10_000, ge=1, description="The median population of an area.")
    proportion: float = Field(0.3, gt=0, lt=1, description="The median proportion at the census.")
    spread: float = Field(0.6, gt=0, description="The standard deviation of the areas' logits at the census.")
    national_trend: float = Field(0.04, description="The yearly change of every logit.")
    national_noise: float = Field(
        0.04, ge=0, description="The standard deviation of each year's departure from it."
    )
    drift: float = Field(0.08, ge=0, description="The standard deviation of an area's own yearly step.")
    rho: float = Field(
        1.0, ge=0, le=1, description="How much of an area's departure lasts a year: 1 is a random walk."
    )
    local_trend: float = Field(
        0.0, ge=0, description="The standard deviation of the areas' own straight trends."
    )
    regional_drift: float = Field(
        0.0, ge=0, description="The standard deviation of a region's yearly step, which its areas share."
    )
    sampling: SamplingPlan = _SAMPLING


@dataclass(frozen=True)
class _DriftingRegister(_SurveyedRegister):
    census_logits: FloatArray
    settings: CensusDriftOptions

    def population(self, rng: np.random.Generator) -> FloatArray:
        settings, years = self.settings, np.arange(len(self.periods))
        lasting = np.tril(settings.rho ** np.abs(np.subtract.outer(years, years)))
        steps = rng.normal(0, settings.drift, self.totals.shape) * (years > 0)
        trends = rng.normal(settings.national_trend, settings.local_trend, len(self.areas))
        national = rng.normal(0, settings.national_noise, len(years)) * (years > 0)
        if settings.regional_drift:
            shared = rng.normal(0, settings.regional_drift, (settings.regions, len(years))) * (years > 0)
            steps += shared[settings.region()]
        logits = self.census_logits[:, None] + np.outer(trends, years) + national + steps @ lasting.T
        return np.asarray(rng.binomial(self.totals.astype(np.int64), expit(logits)), dtype=float)


class CensusDrift(Generator[CensusDriftOptions]):
    """Makes areas that drift away from their census proportions, and a yearly survey, for `census-update`.

    Sizes are log-normal, the largest about twenty times the smallest, and samples follow the sizes.
    """

    name = "census-drift"
    options = CensusDriftOptions

    def simulator(
        self, tables: Tables, options: CensusDriftOptions, rng: np.random.Generator
    ) -> Simulator[Any]:
        """Fix the areas' sizes and their rates at the census."""
        sizes = rng.lognormal(np.log(options.area_size), 0.7, (options.areas, 1))
        growth = rng.normal(0, 0.01, (options.areas, 1)) * np.arange(options.periods)
        return _DriftingRegister(
            *options.labels(),
            totals=np.ceil(sizes * np.exp(growth)),
            sample_size=options.sample_size,
            unsampled=options.unsampled_areas,
            plan=options.sampling,
            census_logits=rng.normal(logit(options.proportion), options.spread, options.areas),
            settings=options,
        )


class RaoYuPanelOptions(_SyntheticOptions):
    """The options of `rao-yu-panel`."""

    area_variance: float = Field(1.0, ge=0, description="The variance of the lasting area effects.")
    innovation_variance: float = Field(1.0, ge=0, description="The variance of each year's innovation.")
    rho: float = Field(
        0.4, ge=-LARGEST_RHO, le=LARGEST_RHO, description="The autocorrelation from year to year."
    )
    sampling_variance: float = Field(
        1.0, gt=0, description="The median sampling variance. Areas range from half of it to twice."
    )
    sampling_correlation: Correlation = Field(
        0.0, description="The autocorrelation of an area's sampling errors, as in a rotating panel."
    )
    regional_share: float = Field(
        0.0, ge=0, le=1, description="The part of the effects' variance that a region's areas share."
    )
    sampling: SamplingPlan = Field(
        SamplingPlan(),
        description="The survey's design. Under any but a simple random sample, the variances are estimated "
        "from the drawn records, and the design effect comes on top of `sampling_variance`.",
    )
    sample_size: int = Field(
        _RECORDS, ge=2, le=10_000, description="Under such a design, the records in each area and year."
    )

    @model_validator(mode="after")
    def _one_design(self) -> Self:
        if self.sampling.is_simple and self.sample_size != _RECORDS:
            raise ValueError("`sample_size` needs a design in `sampling`; otherwise set `sampling_variance`")
        if not self.sampling.is_simple and self.sampling_correlation:
            raise ValueError("with `sampling`, give its `waves` in place of `sampling_correlation`")
        return self


@dataclass(frozen=True)
class _LinearPanel(Simulator[FloatArray]):
    """`direct` has a row for each area and period, and a `variance` where there is a sample."""

    direct: pd.DataFrame
    means: FloatArray
    settings: RaoYuPanelOptions

    def population(self, rng: np.random.Generator) -> FloatArray:
        settings = self.settings
        covariance, _ = Autoregression(np.arange(settings.periods), stationary=True).matrices(
            np.array([settings.area_variance, settings.innovation_variance, settings.rho])
        )
        effects = rng.standard_normal(self.means.shape)
        if share := settings.regional_share:
            shared = rng.standard_normal((settings.regions, settings.periods))[settings.region()]
            effects = np.sqrt(1 - share) * effects + np.sqrt(share) * shared
        return np.asarray(self.means + effects @ covariance_root(covariance).T)

    def truth(self, population: FloatArray) -> pd.DataFrame:
        return self.direct[["area", "period"]].assign(estimate=population.ravel())

    def sample(self, population: FloatArray, rng: np.random.Generator) -> Tables:
        if not self.settings.sampling.is_simple:
            return {"direct": self._by_plan(population, rng)}
        periods, rho = np.arange(self.settings.periods), self.settings.sampling_correlation
        correlation = rho ** np.abs(np.subtract.outer(periods, periods)) if rho else None
        errors = draw_errors(population.shape, correlation, rng).ravel() * np.sqrt(self.direct["variance"])
        return {"direct": self.direct.assign(estimate=population.ravel() + errors)}

    def _by_plan(self, population: FloatArray, rng: np.random.Generator) -> pd.DataFrame:
        settings = self.settings
        unit_variance = self.direct["variance"].to_numpy() * settings.sample_size
        sizes = settings.sample_size * (np.arange(settings.areas) < settings.areas - settings.unsampled_areas)
        drawn = draw_means(settings.sampling, sizes, rng, periods=settings.periods)
        return self.direct.assign(
            estimate=population.ravel() + drawn.estimate.ravel() * np.sqrt(unit_variance),
            variance=drawn.variance.ravel() * unit_variance,
            sample_size=drawn.effective_size.ravel(),
        )


class RaoYuPanel(Generator[RaoYuPanelOptions]):
    """Makes direct estimates under the Rao-Yu model, around 20 + 2x for a covariate `x`."""

    name = "rao-yu-panel"
    options = RaoYuPanelOptions

    def simulator(
        self, tables: Tables, options: RaoYuPanelOptions, rng: np.random.Generator
    ) -> Simulator[Any]:
        """Fix the covariate and the sampling variances."""
        areas, periods = options.labels()
        shape = options.areas, options.periods
        x = rng.normal(size=(options.areas, 1)) + rng.normal(0, 0.3, shape)
        variance = options.sampling_variance * 2 ** rng.uniform(-1, 1, (options.areas, 1)) * np.ones(shape)
        variance[options.areas - options.unsampled_areas :] = np.nan
        means = 20 + 2 * x
        direct = cells(
            areas, periods, estimate=np.where(np.isnan(variance), np.nan, means), variance=variance, x=x
        )
        return _LinearPanel(direct, means, options)
