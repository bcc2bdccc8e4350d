"""Draw populations, samples and gaps, unit by unit: for the bootstrap, studies and the examples."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from arealis import Labels, Simulator, Tables
from arealis.numerics import FloatArray, IntArray, divide, group_sums, softmax, to_shares
from arealis.stats.sampling import SamplingPlan
from arealis_missing.nested import LargerAreaEffects


@dataclass(frozen=True)
class Population:
    """Units by area, category and size class, and the expected shares of persons that they came from."""

    units: IntArray
    shares: FloatArray


@dataclass(frozen=True)
class PopulationModel:
    """The complete-data model. S is the number of size classes; plain counts have one, of size 1."""

    log_shares: FloatArray  # (areas, K)
    root: FloatArray  # (K, rank), as in `Variances`
    effect_scale: FloatArray  # (areas, K)
    area_totals: FloatArray
    size_chances: FloatArray  # (areas, K, S), or what broadcasts to it
    dispersion: FloatArray | float = 1.0
    larger_areas: LargerAreaEffects | None = None

    def draw(self, sizes: FloatArray, rng: np.random.Generator) -> Population:
        effects = rng.standard_normal((len(self.log_shares), self.root.shape[1])) @ self.root.T
        shared = 0.0 if self.larger_areas is None else self.larger_areas.draw(rng)
        shares = softmax(self.log_shares + shared + effects * self.effect_scale)
        per_person = shares[:, :, None] * self.size_chances / np.vecdot(self.size_chances, sizes)[..., None]
        expected = self.area_totals[:, None] * per_person.reshape(len(shares), -1)
        number, chances = np.rint(expected.sum(axis=1)).astype(np.int64), to_shares(expected)
        if np.any(self.dispersion > 1.0):
            weights = _concentration(number[:, None], self.dispersion)
            drawn = to_shares(rng.gamma(weights * chances))
            chances = np.where(drawn.any(axis=1, keepdims=True), drawn, chances)
        return Population(rng.multinomial(number, chances).reshape(per_person.shape), shares)


@dataclass(frozen=True)
class Response:
    """The response model, with an area × category interaction to break it."""

    logits: FloatArray  # (areas, K), or what broadcasts to it
    variance: float = 0.0
    interaction_variance: float = 0.0
    dispersion: FloatArray | float = 1.0

    def chances(self, shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
        """Draw each cell's chance of response, (areas, K)."""
        logits = self.logits + rng.normal(0, np.sqrt(self.variance), (shape[0], 1))
        return np.asarray(expit(logits + rng.normal(0, np.sqrt(self.interaction_variance), shape)))

    def draw(self, units: IntArray, rng: np.random.Generator) -> IntArray:
        return _thin(units, self.chances(units.shape[:2], rng), self.dispersion, rng)


@dataclass(frozen=True)
class UnitSample:
    """Units are sampled one by one, so an area's sample has this size on average."""

    sizes: FloatArray  # (areas,)
    selection: FloatArray  # (areas, K)
    dispersion: FloatArray | float = 1.0

    def draw(self, units: IntArray, persons: FloatArray, rng: np.random.Generator) -> IntArray:
        chances = divide(self.sizes, np.vecdot(persons, self.selection))[:, None] * self.selection
        return _thin(units, np.minimum(chances, 1.0), self.dispersion, rng)


@dataclass(frozen=True)
class MarginErrors:
    """How the category totals are given, and how far each margin errs."""

    keys: pd.DataFrame | None  # a row for each larger area and category; None for no category totals
    larger_codes: IntArray
    area_variances: FloatArray
    category_variances: FloatArray  # (larger areas, K)

    def draw(
        self, areas: Labels, persons: FloatArray, complete: FloatArray, rng: np.random.Generator
    ) -> dict[str, pd.DataFrame]:
        """Return the margins. Their errors fall on those outside `complete`, so that the tables agree."""
        least = complete.sum(axis=1)
        totals = np.maximum(rng.normal(persons.sum(axis=1), np.sqrt(self.area_variances)), least)
        tables = {"area_totals": _margin(Labels.grid(areas), totals, self.area_variances)}
        if self.keys is not None:
            summed = partial(group_sums, self.larger_codes, size=len(self.category_variances))
            true, known = summed(persons), summed(complete)
            if self.area_variances.any() or self.category_variances.any():
                drawn = rng.normal(true, np.sqrt(self.category_variances))
                sums = summed(totals)[:, None]
                rest = to_shares(np.maximum(to_shares(drawn) * sums - known, 0.0))
                true = known + rest * (sums - known.sum(axis=1, keepdims=True))
            tables["category_totals"] = _margin(self.keys, true, self.category_variances)
        return tables


@dataclass(frozen=True)
class GapSimulator(Simulator[Population]):
    """A population, perhaps a sample of it, and the part of that which is observed."""

    areas: Labels
    categories: Labels
    proxy: pd.DataFrame
    source: PopulationModel | Population
    sizes: FloatArray  # (areas, K, S), or what broadcasts to it
    response: Response
    survey: UnitSample | None
    margins: MarginErrors
    size_columns: tuple[str, ...] = ()
    superpopulation: bool = False
    design_effects: FloatArray | None = None
    observed_effects: FloatArray | None = None  # (areas,): for the column `design_effect` of `observed`
    sampling: SamplingPlan | None = None  # with one, the survey comes as records

    def population(self, rng: np.random.Generator) -> Population:
        return self.source if isinstance(self.source, Population) else self.source.draw(self.sizes, rng)

    def truth(self, population: Population) -> pd.DataFrame:
        counts = self.persons(population.units)
        if self.superpopulation:
            counts = counts.sum(axis=1, keepdims=True) * population.shares
        return Labels.grid(self.areas, self.categories).assign(estimate=counts.ravel())

    def sample(self, population: Population, rng: np.random.Generator) -> Tables:
        persons = self.persons(population.units)
        if self.survey is not None and self.sampling is not None and not self.sampling.is_simple:
            records = self._records(persons, self.survey.sizes, self.sampling, rng)
            margins = self.margins.draw(self.areas, persons, np.zeros_like(persons), rng)
            return {"proxy": self.proxy, "observed": records, **margins}
        complete = (
            population.units if self.survey is None else self.survey.draw(population.units, persons, rng)
        )
        seen = self.response.draw(complete, rng)
        known = self.persons(seen if self.survey is None else complete)
        tables = {"proxy": self.proxy, **self.margins.draw(self.areas, persons, known, rng)}
        sums = {"count": self.sizes, "units": np.ones_like(self.sizes), "sum_squares": self.sizes**2}
        columns = {name: np.vecdot(seen, sums[name]).ravel() for name in ("count", *self.size_columns)}
        if self.observed_effects is not None:
            columns["design_effect"] = np.repeat(self.observed_effects, len(self.categories))
        if self.survey is not None:
            sample = Labels.grid(self.areas).assign(count=known.sum(axis=1))
            if self.design_effects is not None:
                sample["design_effect"] = self.design_effects
            tables["sample_totals"] = sample
            if np.ptp(self.survey.selection) > 0:
                columns["selection"] = self.survey.selection.ravel()
        return tables | {"observed": Labels.grid(self.areas, self.categories).assign(**columns)}

    def _records(
        self, persons: FloatArray, sizes: FloatArray, plan: SamplingPlan, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Return every sampled unit, with a blank category if it did not respond."""
        records = plan.from_counts(persons, np.ceil(sizes).astype(np.int64), rng, self.areas, self.categories)
        cells = self.areas.find(records["area"]), self.categories.find(records["category"])
        responds = rng.random(len(records)) < self.response.chances(persons.shape, rng)[cells]
        return records.assign(category=records["category"].where(responds))

    def persons(self, units: IntArray) -> FloatArray:
        return np.asarray(np.vecdot(units, self.sizes), dtype=np.float64)


def _thin(
    units: IntArray, chances: FloatArray, dispersion: FloatArray | float, rng: np.random.Generator
) -> IntArray:
    """Keep each unit with its cell's chance. A beta-binomial draw gives a dispersion above 1."""
    if np.any(dispersion > 1.0):
        weights, inside = _concentration(units.sum(axis=2), dispersion), (chances > 0) & (chances < 1)
        centre = np.where(inside, chances, 0.5)
        chances = np.where(inside, rng.beta(weights * centre, weights * (1 - centre)), chances)
    return rng.binomial(units, chances[:, :, None])


def _concentration(number: IntArray, dispersion: FloatArray | float) -> FloatArray:
    """Return the Dirichlet weight that multiplies the variance of `number` draws by `dispersion`.

    So few units that they cannot vary that much move nearly as one.
    """
    return np.maximum(divide(number - dispersion, dispersion - 1.0, 1e12), 0.1)


def _margin(keys: pd.DataFrame, totals: FloatArray, variances: FloatArray) -> pd.DataFrame:
    frame = keys.assign(count=totals.ravel())
    return frame.assign(variance=variances.ravel()) if variances.any() else frame
