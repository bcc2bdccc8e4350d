"""How areas, strata and groups nest, and the coverage survey, as arrays.

A *domain* is one area in one hard-to-count stratum: the survey samples clusters within domains.
A *block* is one estimation area in one stratum: each model is fitted within blocks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from arealis import JointErrors
from arealis.numerics import BoolArray, FloatArray, IntArray

# Resampling weights can leave a sliver of a person in a cell, and a ratio on that would be wild.
LEAST_SAMPLE = 0.5


class Nesting:
    """Members (rows) that each belong to one parent."""

    def __init__(self, parent: IntArray, parents: int) -> None:
        self.parent = parent
        self.parents = parents
        self.sizes = np.bincount(parent, minlength=parents)
        self.matrix = sparse.csr_array(
            (np.ones(len(parent)), (parent, np.arange(len(parent)))), shape=(parents, len(parent))
        )

    @classmethod
    def whole(cls, members: int) -> "Nesting":
        """Put all members under one parent."""
        return cls(np.zeros(members, dtype=np.int64), 1)

    def sum(self, values: FloatArray | IntArray | BoolArray) -> FloatArray:
        """Add (members, ...) up to (parents, ...)."""
        return np.asarray(self.matrix @ values)

    def pool(self, values: FloatArray | BoolArray) -> FloatArray:
        """Give each member its parent's sum."""
        return self.sum(values)[self.parent]

    @cached_property
    def starts(self) -> IntArray:
        """Where each parent's members begin in `matrix.indices`, which lists members parent by parent."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def position(self) -> IntArray:
        """Each member's place among its parent's members."""
        place = np.empty_like(self.parent)
        place[self.matrix.indices] = np.arange(len(place)) - np.repeat(self.starts, self.sizes)
        return place


@dataclass(frozen=True)
class Hierarchy:
    """The census counts, (domains, groups), and what contains what."""

    census: FloatArray
    areas: Nesting  # of domains
    blocks: Nesting  # of domains
    strata: Nesting  # of blocks
    estimation_areas: Nesting  # of blocks
    collapsed: Nesting  # of groups

    @cached_property
    def domains_by_estimation_area(self) -> Nesting:
        return Nesting(self.estimation_areas.parent[self.blocks.parent], self.estimation_areas.parents)

    @cached_property
    def domains_by_stratum(self) -> Nesting:
        return Nesting(self.strata.parent[self.blocks.parent], self.strata.parents)

    @cached_property
    def areas_by_estimation_area(self) -> Nesting:
        parent = np.zeros(self.areas.parents, dtype=np.int64)
        parent[self.areas.parent] = self.domains_by_estimation_area.parent
        return Nesting(parent, self.estimation_areas.parents)

    @cached_property
    def apportioned(self) -> BoolArray:
        """Per estimation area: has it several areas to share its total?"""
        return self.areas_by_estimation_area.sizes > 1

    @cached_property
    def _collapsing(self) -> FloatArray:
        return self.collapsed.matrix.toarray().T

    def collapse(self, values: FloatArray) -> FloatArray:
        """Add (rows, groups) up to (rows, collapsed groups)."""
        return values @ self._collapsing


@dataclass(frozen=True)
class SampleSums:
    """Census counts X and dual-system estimates Y in the sample, each (rows, groups)."""

    x: FloatArray
    y: FloatArray

    def summed(self, nesting: Nesting) -> "SampleSums":
        return SampleSums(nesting.sum(self.x), nesting.sum(self.y))

    def weighted(self, weights: FloatArray) -> "SampleSums":
        """Multiply each row by its weight."""
        return SampleSums(self.x * weights[:, None], self.y * weights[:, None])

    def collapsed(self, hierarchy: Hierarchy) -> "SampleSums":
        return SampleSums(hierarchy.collapse(self.x), hierarchy.collapse(self.y))

    def ratio(self) -> FloatArray:
        """Return Y/X, and NaN where the census counted nobody in the sample."""
        return divide_where(self.y, self.x, self.x >= LEAST_SAMPLE, np.nan)


@dataclass(frozen=True)
class ClusterSample:
    """The sampled clusters' weighted sums, (clusters, groups), and the domain of each cluster."""

    clusters: SampleSums
    domains: Nesting
    correction: FloatArray
    """(domains,): 1 − the sampling fraction."""
    replicate_errors: JointErrors | None = None
    """Of `sums`, in the order domain, group, X and Y, if the survey has replicate weights."""

    @cached_property
    def sums(self) -> SampleSums:
        """The sums by domain, which are all that any model needs."""
        return self.clusters.summed(self.domains)

    @cached_property
    def persons(self) -> FloatArray:
        """Per domain, the persons whom the census counted in sampled clusters."""
        return np.asarray(self.sums.x.sum(axis=1))

    @cached_property
    def sampled(self) -> BoolArray:
        return self.persons >= LEAST_SAMPLE


def divide_where(
    top: FloatArray, bottom: FloatArray, wanted: BoolArray, otherwise: float = 0.0
) -> FloatArray:
    """Return top/bottom where that is wanted."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(wanted, top / bottom, otherwise)
