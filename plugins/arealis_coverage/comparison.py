"""Evidence for local effects: BIC, adjusted R², and F tests whose unit is the cluster."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from arealis.numerics import BoolArray, FloatArray, divide
from arealis_coverage.local_effects import additive_fit
from arealis_coverage.nesting import ClusterSample, Hierarchy, Nesting, SampleSums, divide_where


@dataclass(frozen=True)
class GoodnessOfFit:
    """One model's fit in each block; NaN where it is not defined."""

    bic: FloatArray
    adjusted_r2: FloatArray


def goodness_of_fit(
    clusters: SampleSums, blocks: Nesting, ratios: FloatArray, parameters: FloatArray
) -> GoodnessOfFit:
    """Judge fitted (clusters, groups) ratios as a regression through the origin with weights 1/X.

    Rows with X = 0 have no such weight and are left out. BIC is n·log(SSE/n) + p·log n.
    """
    x, y = clusters.x, clusters.y
    rows = blocks.sum((x > 0).sum(axis=1))
    error = blocks.sum(divide((y - ratios * x) ** 2, x).sum(axis=1))
    total = blocks.sum(divide(y**2, x).sum(axis=1))
    with np.errstate(divide="ignore", invalid="ignore"):
        bic = rows * np.log(error / rows) + parameters * np.log(rows)
        adjusted_r2 = 1 - error / total * rows / (rows - parameters)
    free = rows > parameters
    inexact = error > np.finfo(float).eps * total
    return GoodnessOfFit(np.where(free & inexact, bic, np.nan), np.where(free, adjusted_r2, np.nan))


@dataclass(frozen=True)
class FTest:
    """F statistics and their degrees of freedom; the statistic is NaN where there is nothing to test."""

    statistic: FloatArray
    df: FloatArray
    error_df: FloatArray

    @classmethod
    def of(cls, squares: FloatArray, df: FloatArray, error_df: FloatArray) -> "FTest":
        return cls(divide_where(squares, df, (df > 0) & (error_df > 0), np.nan), df, error_df)

    @property
    def p_value(self) -> FloatArray:
        return np.asarray(fdtrc(self.df, self.error_df, self.statistic))


class LocalEffectsTest:
    """An analysis of variance of the clusters' residuals from the collapsed synthetic model.

    Persons of one cluster are missed together, so a test on cluster-by-group rows would reject far
    too often. The variance between the clusters of a domain is estimated once, pooled by block;
    the tests then need only domain sums, and are cheap to repeat in a bootstrap replicate.
    """

    def __init__(self, hierarchy: Hierarchy, survey: ClusterSample) -> None:
        self.hierarchy = hierarchy
        domains, blocks = survey.domains, hierarchy.blocks
        clusters = survey.clusters.collapsed(hierarchy)
        size = clusters.x.sum(axis=1)
        residual = _residuals(clusters, Nesting(blocks.parent[domains.parent], blocks.parents))
        within = residual - size * divide(domains.sum(residual), survey.persons)[domains.parent]
        squares = blocks.sum(domains.sum(within**2) * survey.sampled)
        spare = blocks.sum(survey.persons - divide(domains.sum(size**2), survey.persons))
        self.error_df = blocks.sum((domains.sizes - 1) * survey.sampled)
        # Clusters that all agree are luck, not certainty: allow for one person more being missed.
        self.variance = divide_where(
            np.maximum(squares, 1.0), spare, (self.error_df > 0) & (spare > 0), np.inf
        )
        self.tested: BoolArray = (
            survey.sampled & ((blocks.sum(survey.sampled) > 1) & np.isfinite(self.variance))[blocks.parent]
        )

    def _scores(self, collapsed: SampleSums) -> tuple[FloatArray, FloatArray]:
        """Return each tested domain's persons, and its residual in units of its block's deviation."""
        blocks = self.hierarchy.blocks
        residual = _residuals(collapsed, blocks) / np.sqrt(self.variance)[blocks.parent]
        return collapsed.x.sum(axis=1) * self.tested, residual * self.tested

    def by_block(self, collapsed: SampleSums) -> FTest:
        """Test γ = 0 in each block, given (domains, collapsed groups) sums."""
        blocks = self.hierarchy.blocks
        persons, residual = self._scores(collapsed)
        df = np.maximum(blocks.sum(self.tested) - 1, 0)
        return FTest.of(blocks.sum(divide(residual**2, persons)), df, self.error_df)

    def by_estimation_area(self, collapsed: SampleSums) -> FTest:
        """Test, in each estimation area, for effects that an area has in all its strata."""
        hierarchy = self.hierarchy
        areas, nesting = hierarchy.areas_by_estimation_area, hierarchy.domains_by_estimation_area
        cells = nesting.parent, areas.position[hierarchy.areas.parent], hierarchy.domains_by_stratum.parent
        persons, residual = np.zeros((2, areas.parents, areas.sizes.max(), hierarchy.strata.parents))
        persons[cells], residual[cells] = self._scores(collapsed)
        # Residuals sum to 0 in each stratum, so whatever the fit explains is due to the areas.
        squares = np.nansum(additive_fit(persons, residual) * residual, axis=(1, 2))
        df = np.maximum(areas.sum(hierarchy.areas.sum(self.tested) > 0) - 1, 0)
        error_df = hierarchy.estimation_areas.sum(self.error_df * (hierarchy.blocks.sum(self.tested) > 0))
        return FTest.of(np.maximum(squares, 0), df, error_df)


def _residuals(collapsed: SampleSums, blocks: Nesting) -> FloatArray:
    """Return each row's Y less what its block's ratios predict, over the groups that have a ratio."""
    ratios = collapsed.summed(blocks).ratio()[blocks.parent]
    return np.asarray(np.nansum(collapsed.y - ratios * collapsed.x, axis=1))
