"""From the survey's sums to calibrated estimates: everything that a bootstrap replicate repeats.

    synthetic:      N[a, h, g] = C[a, h, g] · R[e, h, g],    R = Σ w·Y / Σ w·X
    local effects:  N[a, h, g] = C[a, h, g] · (R[e, h, c] + γ[a, h]),    scaled to the synthetic totals

Area a lies in estimation area e, h is the hard-to-count stratum, and group g lies in collapsed group c. C is
`hierarchy.census`. X and Y (`sums`) are a sampled cluster's census count and dual-system estimate, and w its
design weight. The source is Baffour, Silva, Veiga, Sexton and Brown (2018). They choose local effects by
judgement, where `auto` uses a test, and they have no weights.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from arealis.numerics import BoolArray, FloatArray, IntArray, divide
from arealis_coverage.comparison import LocalEffectsTest
from arealis_coverage.local_effects import local_ratios
from arealis_coverage.nesting import Hierarchy, SampleSums
from arealis_coverage.ratios import apply_ratios, calibrate, synthetic_ratios, synthetic_sources

Model = Literal["auto", "synthetic", "local-effects", "direct"]


@dataclass(frozen=True)
class Specification:
    """What stays the same from one replicate to the next."""

    hierarchy: Hierarchy
    model: Model
    test: LocalEffectsTest
    significance: float
    domain_weights: FloatArray
    """What multiplies each domain's sums where a block's are pooled."""


@dataclass(frozen=True)
class ModelFit:
    """Each model's estimates, (domains, groups), worked out when first asked for."""

    spec: Specification
    sums: SampleSums

    @cached_property
    def collapsed(self) -> SampleSums:
        return self.sums.collapsed(self.spec.hierarchy)

    @cached_property
    def block_sums(self) -> SampleSums:
        return self.sums.weighted(self.spec.domain_weights).summed(self.spec.hierarchy.blocks)

    @cached_property
    def synthetic_ratios(self) -> FloatArray:
        return synthetic_ratios(self.spec.hierarchy, self.block_sums)

    @cached_property
    def synthetic(self) -> FloatArray:
        hierarchy = self.spec.hierarchy
        return self.synthetic_ratios[hierarchy.blocks.parent] * hierarchy.census

    @cached_property
    def local_ratios(self) -> FloatArray:
        return local_ratios(self.spec.hierarchy, self.collapsed)

    @cached_property
    def local_effects(self) -> FloatArray:
        return self._calibrated(self.local_ratios)

    @cached_property
    def effects(self) -> FloatArray:
        """γ per domain, summing to 0 over a block's sampled domains; NaN where it is not determined."""
        blocks, fitted = self.spec.hierarchy.blocks, ~np.isnan(self.local_ratios)
        level = divide(np.nansum(self.local_ratios, axis=1), fitted.sum(axis=1))
        known = fitted.sum(axis=1) > 0
        return np.where(known, level - divide(blocks.pool(level), blocks.pool(known)), np.nan)

    @cached_property
    def evidence(self) -> tuple[BoolArray, BoolArray]:
        """Per block: do areas differ throughout its estimation area, and do they in this stratum?

        The strata's own tests share the significance level between them (Bonferroni).
        """
        test, level = self.spec.test, self.spec.significance
        nesting = self.spec.hierarchy.estimation_areas
        overall = test.by_estimation_area(self.collapsed).p_value < level
        own = test.by_block(self.collapsed).p_value
        return overall[nesting.parent], own * nesting.pool(~np.isnan(own)) < level

    @cached_property
    def local(self) -> BoolArray:
        """Per block: are its areas given ratios of their own?"""
        hierarchy, model = self.spec.hierarchy, self.spec.model
        if model == "auto":
            return (self.evidence[0] | self.evidence[1]) & (hierarchy.blocks.sum(self.spec.test.tested) > 0)
        return hierarchy.apportioned[hierarchy.estimation_areas.parent] & (model != "synthetic")

    @cached_property
    def own_ratios(self) -> FloatArray:
        """The (domains, collapsed groups) ratios that replace the synthetic ones; NaN where none does."""
        ratios = self.collapsed.ratio() if self.spec.model == "direct" else self.local_ratios
        return np.where(self.local[self.spec.hierarchy.blocks.parent, None], ratios, np.nan)

    @cached_property
    def estimates(self) -> FloatArray:
        return self._calibrated(self.own_ratios) if self.local.any() else self.synthetic

    @cached_property
    def uncalibrated(self) -> FloatArray:
        """The estimates before they are scaled to the estimation areas' totals."""
        return apply_ratios(self.spec.hierarchy, np.maximum(self.own_ratios, 0), self.synthetic)

    @cached_property
    def own(self) -> BoolArray:
        """Per cell: has its area a ratio of its own?"""
        return ~np.isnan(self.own_ratios)[:, self.spec.hierarchy.collapsed.parent]

    @cached_property
    def own_domains(self) -> BoolArray:
        return np.asarray(self.own.any(axis=1))

    @cached_property
    def sources(self) -> tuple[IntArray, FloatArray]:
        """Each synthetic ratio's index in `SOURCES`, and the persons behind it, (blocks, groups)."""
        return synthetic_sources(self.spec.hierarchy, self.block_sums)

    def _calibrated(self, ratios: FloatArray) -> FloatArray:
        hierarchy = self.spec.hierarchy
        # An additive fit to very few persons can go below 0, which no population does.
        return calibrate(
            hierarchy, apply_ratios(hierarchy, np.maximum(ratios, 0), self.synthetic), self.synthetic
        )
