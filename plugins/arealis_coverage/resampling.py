"""Replicates of the survey: from its replicate weights, or by Rao and Wu's (1988) bootstrap of clusters."""

import numpy as np
from scipy import sparse

from arealis import JointErrors
from arealis.numerics import FloatArray, IntArray, divide
from arealis_coverage.nesting import ClusterSample, Hierarchy, Nesting, SampleSums

# A variance from fewer clusters than this is too rough to lend, if a wider pool can be had.
LEAST_DONORS = 5


class WeightReplicates:
    """Draws domain sums whose covariance is that of the survey's replicate weights.

    Each draw adds all the replicates' departures with random signs. A jackknife's own replicates lie so close
    to the sample that they would never change the choice of model.
    """

    def __init__(self, survey: ClusterSample, errors: JointErrors) -> None:
        self.sums, self.departures = survey.sums, errors.terms[0].loadings
        self.most_degrees = errors.terms[0].degrees
        self.degrees_of_freedom: FloatArray = np.maximum(survey.domains.sizes - 1.0, survey.sampled)

    def draw(self, rng: np.random.Generator) -> SampleSums:
        moves = self.departures @ rng.choice([-1.0, 1.0], self.departures.shape[1])
        x, y = np.moveaxis(moves.reshape(*self.sums.x.shape, 2), -1, 0)
        return SampleSums(np.maximum(self.sums.x + x, 0), np.maximum(self.sums.y + y, 0))


class ClusterBootstrap:
    """Draws the domain sums of one replicate at a time.

    A domain with n clusters draws n − 1 with replacement, and its weights are drawn toward 1 by
    √(1 − f), where f is its sampling fraction. A domain with one cluster cannot show
    its own variance: it keeps that cluster and adds the residuals of another, drawn from its block,
    or failing that its stratum, or the whole survey.
    """

    def __init__(self, hierarchy: Hierarchy, survey: ClusterSample) -> None:
        self.survey = survey
        domains = survey.domains
        self.correction, self.most_degrees = np.sqrt(survey.correction), np.inf
        self.shrinkage = np.where(domains.sizes > 1, self.correction, 0.0)[domains.parent]
        self.step = self.shrinkage * (domains.sizes / np.maximum(domains.sizes - 1, 1))[domains.parent]
        self.draws = np.repeat(np.arange(domains.parents), np.maximum(domains.sizes - 1, 0))
        self.lone = np.flatnonzero((domains.sizes == 1) & survey.sampled)
        self.donors = _Donors(hierarchy, survey, self.lone)

    @property
    def degrees_of_freedom(self) -> FloatArray:
        """Per domain, the degrees of freedom behind its variance."""
        df: FloatArray = np.maximum(self.survey.domains.sizes - 1.0, 0)
        df[self.lone] = np.minimum(self.donors.sizes, LEAST_DONORS) - 1
        return df

    def draw(self, rng: np.random.Generator) -> SampleSums:
        domains, clusters = self.survey.domains, self.survey.clusters
        order = domains.matrix.indices
        drawn = order[_one_of(domains.starts[self.draws], domains.sizes[self.draws], rng)]
        weights = 1 - self.shrinkage + self.step * np.bincount(drawn, minlength=len(order))
        matrix = sparse.csr_array((weights[order], order, domains.matrix.indptr), shape=domains.matrix.shape)
        x, y = matrix @ clusters.x, matrix @ clusters.y
        if len(self.lone):
            scale = self.correction[self.lone] * np.sqrt(self.survey.persons[self.lone])
            y[self.lone] = np.maximum(y[self.lone] + scale[:, None] * self.donors.draw(rng), 0)
        return SampleSums(x, y)


class _Donors:
    """For each lone cluster, a pool of other clusters' residuals, scaled to a cluster of one person."""

    def __init__(self, hierarchy: Hierarchy, survey: ClusterSample, lone: IntArray) -> None:
        self.starts, self.sizes = np.zeros((2, len(lone)), dtype=np.int64)
        pools = [np.empty((0, hierarchy.census.shape[1]))]
        clusters, domain = survey.clusters, survey.domains.parent
        whole = Nesting.whole(len(hierarchy.census))
        for level in (hierarchy.blocks, hierarchy.domains_by_stratum, whole):
            waiting = self.sizes < LEAST_DONORS
            if not waiting.any():
                break
            pool = Nesting(level.parent[domain], level.parents)
            self.starts[waiting] = sum(map(len, pools)) + pool.starts[level.parent[lone[waiting]]]
            self.sizes[waiting] = pool.sizes[level.parent[lone[waiting]]]
            residuals = clusters.y - np.nan_to_num(clusters.summed(pool).ratio())[pool.parent] * clusters.x
            mean_size = divide(pool.sum(clusters.x.sum(axis=1)), pool.sizes)
            scale = np.sqrt(divide(pool.sizes, (pool.sizes - 1) * mean_size))
            pools.append((residuals * scale[pool.parent, None])[pool.matrix.indices])
        self.residuals = np.concatenate(pools)

    def draw(self, rng: np.random.Generator) -> FloatArray:
        """Return one donor's residuals for each lone cluster, (lone clusters, groups)."""
        return self.residuals[_one_of(self.starts, self.sizes, rng)]


def _one_of(starts: IntArray, sizes: IntArray, rng: np.random.Generator) -> IntArray:
    """Pick a position at random from each run of `sizes` that begins at `starts`."""
    return starts + (rng.random(len(starts)) * sizes).astype(np.int64)


class RunningVariance:
    """The variance of replicates, kept as sums of their departures from a centre."""

    def __init__(self, centre: FloatArray) -> None:
        self.centre = centre
        self.count = 0
        self.first, self.second = np.zeros((2, *centre.shape))

    def add(self, replicate: FloatArray) -> None:
        departure = replicate - self.centre
        self.count += 1
        self.first += departure
        departure *= departure
        self.second += departure

    @property
    def variance(self) -> FloatArray:
        if self.count < 2:
            return np.full(self.centre.shape, np.nan)
        return divide(np.maximum(self.second - self.first**2 / self.count, 0), self.count - 1)
