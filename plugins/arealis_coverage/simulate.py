"""Censuses and coverage surveys with known truth, for studies, the parametric bootstrap and the example."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import Simulator, Tables
from arealis.numerics import FloatArray, IntArray, divide
from arealis_coverage.inputs import Census, Matches
from arealis_coverage.model import ModelFit
from arealis_coverage.nesting import ClusterSample, Nesting
from arealis_coverage.undercount import PRIOR_MISSED, age_pattern, spreads

_LEAST_VARIANCE = 1e-9  # a gamma distribution needs one above 0


@dataclass(frozen=True)
class TruePopulation:
    """True persons, and the chance that the census counts one of them, each (domains, groups)."""

    persons: IntArray
    coverage: FloatArray


@dataclass(frozen=True)
class ClusterDesign:
    """How the coverage survey is taken."""

    domains: Nesting
    """The domain of each sampled cluster."""
    shares: FloatArray
    """Each cluster's expected share of its domain's population."""
    cluster_variance: float
    """The relative variance between clusters of the hazard of being missed by the census."""
    response_rate: float
    """The chance that the survey finds a person whom the census counted."""
    odds_ratio: float
    oversampling: float = 0.0
    """A cluster's chance of being sampled is in proportion to its hazard to this power."""
    columns: pd.DataFrame | None = None
    """Weights and other columns of the design that every survey has, with a row for each cluster."""


@dataclass(frozen=True)
class CoverageSimulator(Simulator[TruePopulation]):
    """Takes a census of a population, and a coverage survey of some of its clusters.

    A cluster's persons are counted with probability exp(−h·z), where z is a gamma variable of mean 1 that
    the cluster's groups share. The mean over z has a closed form, so h can meet any coverage exactly.
    """

    census: Census
    expected: TruePopulation
    design: ClusterDesign
    groups: pd.DataFrame | None = None
    unknown_spread: FloatArray | None = None
    """Per domain, the relative variance of an undercount that no sample has shown."""

    def population(self, rng: np.random.Generator) -> TruePopulation:
        if self.unknown_spread is None:
            return self.expected
        counted = self.expected.persons * self.expected.coverage
        missed = (self.expected.persons - counted) * _frailty(self.unknown_spread, rng)[:, None]
        return TruePopulation(_whole(counted + missed), divide(counted, counted + missed, 1.0))

    def truth(self, population: TruePopulation) -> pd.DataFrame:
        cells = self.census.by_group(self.census.domains[["area", "stratum"]])
        return cells.assign(estimate=population.persons.ravel().astype(float))

    def sample(self, population: TruePopulation, rng: np.random.Generator) -> Tables:
        design, domains = self.design, self.design.domains
        persons, elsewhere = self._clusters(population.persons, rng)
        variance = max(design.cluster_variance, _LEAST_VARIANCE)
        hazard = np.expm1(-variance * np.log(population.coverage)) / variance
        # Sampling in proportion to a power of a gamma variable adds that power to its shape.
        frailty = rng.gamma(1 / np.full(len(domains.parent), variance) + design.oversampling, variance)
        counted = rng.binomial(persons, np.exp(-hazard[domains.parent] * frailty[:, None]))
        both = rng.binomial(counted, design.response_rate)
        found = design.response_rate / (design.response_rate + design.odds_ratio * (1 - design.response_rate))
        # The clusters outside the sample have frailties too, which largely average out.
        others = divide(elsewhere.sum(axis=1) * domains.sizes, domains.sum(persons).sum(axis=1), np.inf)
        missed = (1 - population.coverage) * _frailty(variance / np.maximum(others, 1), rng)[:, None]
        counts = domains.sum(counted) + rng.binomial(elsewhere, np.maximum(1 - missed, 0))

        clusters = self.census.domains[["area", "stratum"]].take(domains.parent)
        clusters = clusters.assign(cluster=pd.array(domains.position + 1, dtype="str"))
        if design.columns is not None:
            clusters = pd.concat([clusters.reset_index(drop=True), design.columns], axis=1)
        if design.oversampling:
            weight = frailty**-design.oversampling
            clusters["weight"] = weight / domains.pool(weight * design.shares)
        tables = {
            "census": self.census.by_group(self.census.domains).assign(count=counts.ravel() * 1.0),
            "matches": self.census.by_group(clusters).assign(
                both=both.ravel() * 1.0,
                census_only=(counted - both).ravel() * 1.0,
                survey_only=rng.binomial(persons - counted, found).ravel() * 1.0,
            ),
        }
        return tables if self.groups is None else tables | {"groups": self.groups}

    def _clusters(self, persons: IntArray, rng: np.random.Generator) -> tuple[IntArray, IntArray]:
        """Deal each domain's persons to its sampled clusters in turn; return those and the persons left."""
        domains, shares = self.design.domains, self.design.shares
        dealt = np.zeros((len(shares), persons.shape[1]), dtype=np.int64)
        left, share_left = persons.copy(), np.ones(len(persons))
        for turn in range(domains.sizes.max()):
            cluster = np.flatnonzero(domains.position == turn)
            domain = domains.parent[cluster]
            chance = np.clip(divide(shares[cluster], share_left[domain]), 0, 1)
            dealt[cluster] = rng.binomial(left[domain], chance[:, None])
            left[domain] -= dealt[cluster]
            share_left[domain] -= shares[cluster]
        return dealt, left


def _frailty(variance: FloatArray, rng: np.random.Generator) -> FloatArray:
    variance = np.maximum(variance, _LEAST_VARIANCE)
    return rng.gamma(1 / variance, variance)


def _whole(persons: FloatArray) -> IntArray:
    return np.rint(persons).astype(np.int64)


def fitted_simulator(
    census: Census,
    matches: Matches,
    survey: ClusterSample,
    fit: ModelFit,
    odds_ratio: float,
    groups: pd.DataFrame | None,
) -> CoverageSimulator:
    """Return a simulator like the data. Its areas differ as the sample says, whichever model was fitted.

    Otherwise a bootstrap of the synthetic model would never meet that model's bias.
    """
    hierarchy, domains = census.hierarchy, survey.domains
    rates = _undercount_rates(fit, survey)
    ratios = 1 + rates[:, None] * age_pattern(hierarchy, survey)
    sizes = (matches.both + matches.census_only).sum(axis=1)
    response_rate = float(matches.both.sum() / sizes.sum())
    shares = divide(sizes, np.maximum(hierarchy.census.sum(axis=1), domains.sum(sizes))[domains.parent])
    variance = _cluster_variance(fit, survey, rates, response_rate)
    columns = matches.design.reset_index(drop=True)
    design = ClusterDesign(domains, shares, variance, response_rate, odds_ratio, columns=columns)
    within, across = spreads(hierarchy, survey)
    unknown = np.where(hierarchy.blocks.pool(survey.sampled) > 0, within, across) * ~survey.sampled
    return CoverageSimulator(
        census, TruePopulation(_whole(hierarchy.census * ratios), 1 / ratios), design, groups, unknown
    )


def _undercount_rates(fit: ModelFit, survey: ClusterSample) -> FloatArray:
    """Return each domain's missed per person counted, with the sampling noise taken out of their spread."""
    hierarchy = fit.spec.hierarchy
    blocks, counted = hierarchy.blocks, hierarchy.census.sum(axis=1)
    prior = PRIOR_MISSED / (blocks.pool(survey.persons) + 1) * survey.sampled
    shared = divide(blocks.pool(fit.synthetic.sum(axis=1) - counted), blocks.pool(counted)) + prior
    own = divide(fit.sums.y.sum(axis=1) - survey.persons, survey.persons)
    statistic = np.nan_to_num(fit.spec.test.by_block(fit.collapsed).statistic, nan=np.inf)
    kept = np.sqrt(1 - 1 / np.maximum(statistic, 1))[blocks.parent] * survey.sampled
    return np.asarray(shared + kept * (own - shared))


def _cluster_variance(fit: ModelFit, survey: ClusterSample, rates: FloatArray, response_rate: float) -> float:
    """Match the variance between clusters, less what persons missed independently would give."""
    blocks = fit.spec.hierarchy.blocks
    variance = fit.spec.test.variance[blocks.parent]
    weight = np.where(np.isfinite(variance), np.maximum(survey.domains.sizes - 1, 0), 0) * survey.sampled
    excess = np.where(weight > 0, variance, 0) - rates * (1 + rates) / response_rate
    unit = divide(survey.persons, survey.domains.sizes) * ((1 + rates) * np.log1p(rates)) ** 2
    return max(float(divide(weight @ excess, weight @ unit)), 0.0)
