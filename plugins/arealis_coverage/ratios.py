"""The synthetic ratios, their fallbacks, and calibration to the estimation area."""

from collections.abc import Iterator

import numpy as np

from arealis.numerics import FloatArray, IntArray
from arealis_coverage.layout import Layout, Sums, divide_where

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


def _pools(layout: Layout, blocks: Sums) -> Iterator[Sums]:
    """Yield the sums behind each of `SOURCES`, to be broadcast against (blocks, groups)."""
    yield blocks
    collapsed = blocks.collapsed(layout)
    yield Sums(collapsed.x[:, layout.collapsed.parent], collapsed.y[:, layout.collapsed.parent])
    for nesting in (layout.strata, layout.estimation_areas):
        yield Sums(nesting.pool(blocks.x), nesting.pool(blocks.y))
    for axis in (0, None):
        yield Sums(blocks.x.sum(axis=axis, keepdims=True), blocks.y.sum(axis=axis, keepdims=True))


def synthetic_ratios(layout: Layout, blocks: Sums) -> FloatArray:
    """Return ΣY/ΣX by (blocks, groups), from the first of `SOURCES` that has a sample."""
    ratios = np.full(blocks.x.shape, np.nan)
    for pool in _pools(layout, blocks):
        ratios = np.where(np.isnan(ratios), pool.ratio(), ratios)
        if not np.isnan(ratios).any():
            return ratios
    return np.where(np.isnan(ratios), 1.0, ratios)  # only a replicate of a tiny survey can hold nobody at all


def synthetic_sources(layout: Layout, blocks: Sums) -> tuple[IntArray, FloatArray]:
    """Return each synthetic ratio's index in `SOURCES` and its sample in persons, (blocks, groups)."""
    source, persons = np.full(blocks.x.shape, -1), np.zeros(blocks.x.shape)
    for index, pool in enumerate(_pools(layout, blocks)):
        found = (source < 0) & ~np.isnan(pool.ratio())
        source, persons = np.where(found, index, source), np.where(found, pool.x, persons)
    return source, persons


def apply_ratios(layout: Layout, ratios: FloatArray, synthetic: FloatArray) -> FloatArray:
    """Multiply the census by (domains, collapsed groups) ratios; a NaN takes the synthetic estimate."""
    estimates = np.take(ratios, layout.collapsed.parent, axis=1)
    estimates *= layout.census
    np.copyto(estimates, synthetic, where=np.isnan(estimates))
    return estimates


def calibrate(layout: Layout, estimates: FloatArray, synthetic: FloatArray) -> FloatArray:
    """Scale (domains, groups) estimates to the synthetic totals by estimation area and group.

    An estimation area of one area has nothing to apportion, and keeps its ratio estimates.
    """
    nesting = layout.domains_by_estimation_area
    totals = nesting.sum(estimates)
    scalable = (totals > 0) & layout.apportioned[:, None]
    scaled = estimates * divide_where(nesting.sum(synthetic), totals, scalable)[nesting.parent]
    np.copyto(scaled, synthetic, where=~scalable[nesting.parent])
    return scaled
