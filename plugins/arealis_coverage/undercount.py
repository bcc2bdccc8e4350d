"""The errors that resampling cannot see: each cell's own undercount, empty samples and borrowed ratios."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from arealis.numerics import FloatArray, divide
from arealis_coverage.model import ModelFit
from arealis_coverage.nesting import ClusterSample, Hierarchy, Nesting
from arealis_coverage.ratios import FIRST_OUTSIDE_BLOCK

# Jeffreys' prior: every sample is taken to hold half a missed person more than it found.
PRIOR_MISSED = 0.5


@dataclass(frozen=True)
class Undercount:
    """What is known of the missed persons beyond the bootstrap; (domains, groups) unless stated."""

    rate: FloatArray
    """The missed per person counted, never 0."""
    variance: FloatArray
    """The variance of the number missed, were the rate known."""
    borrowed: FloatArray
    """The likely size of the bias where a cell leans wholly on other areas' samples."""
    one_person: FloatArray
    """How far one more missed person in the sample would move the cell."""
    one_person_in_total: FloatArray
    """The same for each domain's total, (domains,)."""

    @classmethod
    def of(cls, fit: ModelFit, survey: ClusterSample) -> Self:
        hierarchy = fit.spec.hierarchy
        census, block = hierarchy.census, hierarchy.blocks.parent
        persons = _persons_behind(fit)
        ratio = np.where(census > 0, divide(fit.estimates, census), fit.synthetic_ratios[block])
        rate = np.maximum(ratio - 1, 0) + PRIOR_MISSED / persons
        inhabited = (census + survey.sums.y).any(axis=1, keepdims=True)
        total_persons = np.where(fit.own_domains, survey.persons, persons.sum(axis=1))
        return cls(
            rate,
            # The missed are negative binomial given the counted; the + 1 lets a count of 0 hide somebody.
            (census + inhabited) * rate * (1 + rate),
            np.sqrt(_borrowed_spread(fit, survey)) * rate * census,
            census / persons,
            census.sum(axis=1) / total_persons,
        )


def _persons_behind(fit: ModelFit) -> FloatArray:
    """Return the size of the smallest sample on which each cell's estimate rests."""
    hierarchy = fit.spec.hierarchy
    own = fit.collapsed.x
    if fit.spec.model != "direct":
        own = np.minimum(hierarchy.blocks.pool(own), own.sum(axis=1, keepdims=True))
    calibration = hierarchy.domains_by_estimation_area.pool(fit.sums.x)
    own = np.minimum(own[:, hierarchy.collapsed.parent], calibration)
    return np.maximum(np.where(fit.own & (own > 0), own, fit.sources[1][hierarchy.blocks.parent]), 1.0)


def age_pattern(hierarchy: Hierarchy, survey: ClusterSample) -> FloatArray:
    """Return each cell's undercount rate relative to its domain's, by the whole survey's profile."""
    x, y = survey.sums.x.sum(axis=0), survey.sums.y.sum(axis=0)
    rates = divide(y - x + PRIOR_MISSED, x + 1)
    return rates * divide(hierarchy.census.sum(axis=1), hierarchy.census @ rates)[:, None]


def spreads(hierarchy: Hierarchy, survey: ClusterSample) -> tuple[float, float]:
    """Return the relative variance of domains' undercount rates within blocks, and within strata.

    Where no two domains can be compared it is 1: none may have been missed, or twice as many.
    """
    across = _relative_spread(survey, hierarchy.domains_by_stratum, otherwise=1.0)
    within = _relative_spread(survey, hierarchy.blocks, otherwise=across)
    return within, max(within, across)


def _borrowed_spread(fit: ModelFit, survey: ClusterSample) -> FloatArray:
    hierarchy = fit.spec.hierarchy
    within, across = spreads(hierarchy, survey)
    borrows = (fit.local[hierarchy.blocks.parent, None] & ~fit.own) | ~survey.sampled[:, None]
    return np.where(fit.sources[0][hierarchy.blocks.parent] >= FIRST_OUTSIDE_BLOCK, across, within * borrows)


def _relative_spread(survey: ClusterSample, nesting: Nesting, otherwise: float) -> float:
    """Return the mean squared relative error of predicting a new domain's undercount from its peers'."""
    peers = nesting.pool(survey.sampled)
    compared = survey.sampled & (peers > 1)
    if not compared.any():
        return otherwise
    rate = divide(survey.sums.y.sum(axis=1) - survey.persons + PRIOR_MISSED, survey.persons) * survey.sampled
    relative = divide(rate * peers, nesting.pool(rate))[compared] - 1
    return float(np.mean(relative**2 * (peers[compared] + 1) / (peers[compared] - 1)))


def direct_variance(hierarchy: Hierarchy, survey: ClusterSample, undercount: Undercount) -> FloatArray:
    """Return the error variance of each cell's own ratio estimate, the paper's model 1.

    A handful of clusters often understates the linearised variance, so it is held at or above that of
    persons who are missed independently.
    """
    domains, sums = survey.domains, survey.sums
    residuals = survey.clusters.y - sums.ratio()[domains.parent] * survey.clusters.x
    linearised = domains.sum(residuals**2) * divide(domains.sizes, domains.sizes - 1)[:, None]
    independent = sums.x * undercount.rate * (1 + undercount.rate)
    return divide(np.maximum(linearised, independent) * hierarchy.census**2, sums.x**2, np.nan)
