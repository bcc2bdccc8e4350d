"""The synthetic ratios, their fallbacks, and calibration to the estimation area."""

from collections.abc import Iterator

import numpy as np

from arealis.numerics import FloatArray, IntArray
from arealis_coverage.nesting import Hierarchy, SampleSums, divide_where

# Whose sample gives a block's ratio, in the order tried. The stratum is kept longest
# because it is built to predict coverage, which an estimation area is not.
SOURCES = (
    "estimation area, stratum and group",
    "estimation area, stratum and collapsed group",
    "stratum and group",
    "estimation area and group",
    "group",
    "whole survey",
)
FIRST_OUTSIDE_BLOCK = SOURCES.index("stratum and group")


def _pools(hierarchy: Hierarchy, blocks: SampleSums) -> Iterator[SampleSums]:
    """Yield the sums behind each of `SOURCES`, to be broadcast against (blocks, groups)."""
    yield blocks
    collapsed = blocks.collapsed(hierarchy)
    yield SampleSums(collapsed.x[:, hierarchy.collapsed.parent], collapsed.y[:, hierarchy.collapsed.parent])
    for nesting in (hierarchy.strata, hierarchy.estimation_areas):
        yield SampleSums(nesting.pool(blocks.x), nesting.pool(blocks.y))
    for axis in (0, None):
        yield SampleSums(blocks.x.sum(axis=axis, keepdims=True), blocks.y.sum(axis=axis, keepdims=True))


def synthetic_ratios(hierarchy: Hierarchy, blocks: SampleSums) -> FloatArray:
    """Return ΣY/ΣX by (blocks, groups), from the first of `SOURCES` that has a sample."""
    ratios = np.full(blocks.x.shape, np.nan)
    for pool in _pools(hierarchy, blocks):
        ratios = np.where(np.isnan(ratios), pool.ratio(), ratios)
        if not np.isnan(ratios).any():
            return ratios
    return np.where(np.isnan(ratios), 1.0, ratios)  # only a replicate of a tiny survey can hold nobody at all


def synthetic_sources(hierarchy: Hierarchy, blocks: SampleSums) -> tuple[IntArray, FloatArray]:
    """Return each synthetic ratio's index in `SOURCES` and its sample in persons, (blocks, groups)."""
    source, persons = np.full(blocks.x.shape, -1), np.zeros(blocks.x.shape)
    for index, pool in enumerate(_pools(hierarchy, blocks)):
        found = (source < 0) & ~np.isnan(pool.ratio())
        source, persons = np.where(found, index, source), np.where(found, pool.x, persons)
    return source, persons


def apply_ratios(hierarchy: Hierarchy, ratios: FloatArray, synthetic: FloatArray) -> FloatArray:
    """Multiply the census by (domains, collapsed groups) ratios; a NaN takes the synthetic estimate."""
    estimates = np.take(ratios, hierarchy.collapsed.parent, axis=1)
    estimates *= hierarchy.census
    np.copyto(estimates, synthetic, where=np.isnan(estimates))
    return estimates


def calibrate(hierarchy: Hierarchy, estimates: FloatArray, synthetic: FloatArray) -> FloatArray:
    """Scale (domains, groups) estimates to the synthetic totals by estimation area and group.

    An estimation area of one area has nothing to apportion, and keeps its ratio estimates.
    """
    nesting = hierarchy.domains_by_estimation_area
    totals = nesting.sum(estimates)
    scalable = (totals > 0) & hierarchy.apportioned[:, None]
    scaled = estimates * divide_where(nesting.sum(synthetic), totals, scalable)[nesting.parent]
    np.copyto(scaled, synthetic, where=~scalable[nesting.parent])
    return scaled
