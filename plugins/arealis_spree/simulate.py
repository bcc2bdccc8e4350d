"""Populations and inputs like those of a fit, for the bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from arealis import InputError, Labels, Simulator, Tables
from arealis.numerics import FloatArray, IntArray, divide, group_sums, to_shares
from arealis_spree.fitting import SpreeFit, variances_from_proxies
from arealis_spree.model import Structure
from arealis_spree.options import Sampling, SimulationOptions
from arealis_spree.sampling import MOST_PERSONS, add_cell_effects, draw_sample, draw_totals

# A replicate needs four digits: the Monte Carlo error of any bootstrap is a hundred times that.
_REPLICATE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class SimulatedPersons:
    """Persons to sample from, (groups, areas, categories), and the true table of counts or shares."""

    persons: IntArray
    truth: FloatArray


@dataclass(frozen=True)
class FittedSimulator(Simulator[SimulatedPersons]):
    """Draws new cell effects about the synthetic shares, then persons, then a survey of those persons."""

    fitted: SpreeFit
    tables: dict[str, pd.DataFrame]
    variances: FloatArray
    sampling: Sampling
    profiles: FloatArray
    """(groups, areas, categories): each group's shares relative to the whole area's."""
    group_sizes: IntArray
    sample_sizes: FloatArray
    """Both (groups, areas)."""

    @classmethod
    def of(cls, fitted: SpreeFit, tables: Tables, structure: Structure, options: SimulationOptions) -> Self:
        """Return the simulator of a fit."""
        data = fitted.data
        if options.variances == "fit":
            variances = fitted.effect_variances
        elif options.variances == "proxies":
            variances = variances_from_proxies(data, structure)
        else:
            variances = data.composition.by_category(options.variances, "mse.variances")
        if variances is None:
            raise InputError(
                "The bootstrap needs to know how far the true table may differ from the proxy.",
                "Give a `survey`, an `extra_proxy`, or `variances` as numbers.",
            )
        shares = [part.synthetic for part in fitted.parts] or [group.spree for group in data.groups]
        weights = np.stack([group.weights for group in data.groups])
        profiles = divide(np.stack(shares), (weights * shares).sum(axis=0))
        sample_sizes = np.stack([group.counts.sum(axis=1) for group in data.groups])
        sizes = np.maximum(
            np.rint(weights[..., 0] * data.population.clip(max=MOST_PERSONS)), np.ceil(sample_sizes)
        )
        sizes *= profiles.any(axis=2)
        return cls(
            fitted, dict(tables), variances, options.sampling, profiles, sizes.astype(np.int64), sample_sizes
        )

    def population(self, rng: np.random.Generator) -> SimulatedPersons:
        totals = self.fitted.data.composition.totals
        shares = add_cell_effects(self.fitted.synthetic, self.variances, rng)
        raked = totals.raked(shares).table
        shares = np.where(totals.sizes[:, None] > 0, to_shares(raked), shares)
        persons = rng.multinomial(self.group_sizes, to_shares(self.profiles * shares))
        # The true table has the known margins. A trace of `raked` keeps them in reach if a count came out 0.
        truth = totals.raked(persons.sum(axis=0) + 1e-9 * raked).table
        return SimulatedPersons(persons, truth if totals.counts else to_shares(truth))

    def truth(self, population: SimulatedPersons) -> pd.DataFrame:
        composition = self.fitted.data.composition
        return Labels.grid(composition.areas, composition.categories).assign(
            estimate=population.truth.ravel()
        )

    def sample(self, population: SimulatedPersons, rng: np.random.Generator) -> Tables:
        data, tables = self.fitted.data, dict(self.tables)
        if data.survey is not None:
            cells = Labels.grid(data.composition.areas, data.composition.categories)
            counts = draw_sample(population.persons, self.sample_sizes, self.sampling, rng)
            tables["survey"] = pd.concat(
                [
                    cells.assign(count=table.ravel(), **({} if group.name is None else {"group": group.name}))
                    for group, table in zip(data.groups, counts, strict=True)
                ],
                ignore_index=True,
            )
        return tables | self._redrawn_margins(rng) if self._uncertain_margins else tables

    def refit(
        self, populations: Sequence[SimulatedPersons], rngs: Sequence[np.random.Generator]
    ) -> tuple[FloatArray, FloatArray] | None:
        """Refit a batch from the fit onward, unless each replicate would need a design of its own."""
        fitted, totals = self.fitted, self.fitted.data.composition.totals
        if self._uncertain_margins or any(part.blend or part.group.name is not None for part in fitted.parts):
            return None
        truths = np.stack([population.truth.ravel() for population in populations])
        if not fitted.parts:
            estimate = to_shares(totals.raked(fitted.shares).table) * totals.scale[:, None]
            return np.tile(estimate.ravel(), (len(truths), 1)), truths
        (part,) = fitted.parts
        pairs = zip(populations, rngs, strict=True)
        counts = np.concatenate(
            [draw_sample(p.persons, self.sample_sizes, self.sampling, rng) for p, rng in pairs]
        )
        fits = part.model.with_tolerance(_REPLICATE_TOLERANCE).fit(part.group, counts, part.fit)
        raked = totals.raked(fits.shares if fitted.uses_effects else fits.synthetic)
        estimates = (to_shares(raked.table) * totals.scale[:, None]).reshape(truths.shape)
        return np.where((fits.converged & raked.converged)[:, None], estimates, np.nan), truths

    @property
    def _uncertain_margins(self) -> bool:
        totals = self.fitted.data.composition.totals
        return bool(totals.area_variances.any() or totals.category_variances.any())

    def _redrawn_margins(self, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        composition = self.fitted.data.composition
        totals, tables = composition.totals, {}
        sizes = draw_totals(totals.sizes, totals.area_variances, rng)
        if totals.counts:
            frame = self.tables["area_totals"]
            factors = divide(sizes, totals.sizes)[composition.areas.find(frame["area"])]
            tables["area_totals"] = frame.assign(count=frame["count"] * factors)
        if totals.categories is not None:
            # Reconciled here, since a replicate must not fail on `margin_tolerance`.
            sums = group_sums(totals.larger_codes, sizes, len(totals.categories))[:, None]
            counts = to_shares(draw_totals(totals.categories, totals.category_variances, rng)) * sums
            axes = [axis for axis in (totals.larger_areas, composition.categories) if axis is not None]
            tables["category_totals"] = Labels.grid(*axes).assign(
                count=counts.ravel(), variance=totals.category_variances.ravel()
            )
        return tables
