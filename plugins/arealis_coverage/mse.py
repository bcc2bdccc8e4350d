"""Mean squared errors of cells and of their sums: bootstrap variance, squared bias and own undercount."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from arealis.numerics import FloatArray, divide
from arealis_coverage.model import ModelFit
from arealis_coverage.nesting import ClusterSample, Nesting
from arealis_coverage.resampling import ClusterBootstrap, RunningVariance, WeightReplicates
from arealis_coverage.undercount import Undercount, age_pattern

# The replicates that are kept for the joint errors: as many as make up this many numbers, within the limits.
_KEPT_NUMBERS, _FEWEST_KEPT, _MOST_KEPT = 2_000_000, 32, 200


@dataclass(frozen=True)
class Breakdown:
    """Figures to publish: domains added up as `nesting` says (None keeps them), by group or in total."""

    nesting: Nesting | None
    by_group: bool

    def rows(self, values: FloatArray) -> FloatArray:
        return values if self.nesting is None else self.nesting.sum(values)

    def sum(self, cells: FloatArray, totals: FloatArray | None = None) -> FloatArray:
        """Add (domains, groups) up to (rows, groups) or (rows, 1). `totals` replaces the sum over groups."""
        if self.by_group:
            return self.rows(cells)
        return self.rows(cells.sum(axis=1) if totals is None else totals)[:, None]


@dataclass(frozen=True)
class MseParts:
    """The parts of a breakdown's mean squared errors, and the degrees of freedom of its intervals."""

    variance: FloatArray
    squared_bias: FloatArray
    undercount_variance: FloatArray
    df: FloatArray

    @property
    def mse(self) -> FloatArray:
        return self.variance + self.squared_bias + self.undercount_variance

    def half_width(self, level: float) -> FloatArray:
        """Return half the width of each interval."""
        return np.asarray(stdtrit(self.df, 0.5 + level / 2) * np.sqrt(self.mse))


def net_size(figure: RunningVariance) -> FloatArray:
    """Estimate a figure's true size: on average its square is too large by its variance."""
    return np.sqrt(np.maximum(figure.centre**2 - figure.variance, 0))


class Replication:
    """Redoes the whole fit on each replicate, the choice of model and the calibration included."""

    def __init__(self, fit: ModelFit, survey: ClusterSample) -> None:
        hierarchy, given = fit.spec.hierarchy, survey.replicate_errors
        self.fit = fit
        self.breakdowns = {
            "cells": Breakdown(None, by_group=True),
            "areas": Breakdown(hierarchy.areas, by_group=False),
            "estimation_areas": Breakdown(hierarchy.domains_by_estimation_area, by_group=False),
            "whole": Breakdown(Nesting.whole(len(hierarchy.census)), by_group=False),
        }
        self.resampler = (
            ClusterBootstrap(hierarchy, survey) if given is None else WeightReplicates(survey, given)
        )
        self.undercount = Undercount.of(fit, survey)
        self.pattern = age_pattern(hierarchy, survey)
        self.uses_effects = fit.own_domains & (fit.spec.model != "direct")
        # Only where a synthetic ratio is shared by several areas can the sample show its bias.
        self.shared = (~fit.local & hierarchy.apportioned[hierarchy.estimation_areas.parent])[
            hierarchy.blocks.parent
        ]
        estimates, gaps = self._figures(fit)
        self.estimates = dict(zip(self.breakdowns, map(RunningVariance, estimates), strict=True))
        self.gaps = dict(zip(self.breakdowns, map(RunningVariance, gaps), strict=True))
        self.areas_by_group = RunningVariance(hierarchy.areas.sum(fit.estimates))
        self.draws: list[FloatArray] = []
        self.effects = RunningVariance(fit.effects)

    def _figures(self, fit: ModelFit) -> tuple[list[FloatArray], list[FloatArray]]:
        """Return each breakdown's estimates, and the gap between its synthetic and local-effects totals."""
        totals, gap = fit.estimates.sum(axis=1), np.zeros(len(self.shared))
        if self.shared.any():
            gap = (fit.synthetic - fit.local_effects).sum(axis=1) * self.shared
        breakdowns = self.breakdowns.values()
        return [b.sum(fit.estimates, totals) for b in breakdowns], [b.rows(gap) for b in breakdowns]

    def run(self, replicates: int, rng: np.random.Generator) -> None:
        kept = np.clip(_KEPT_NUMBERS // self.fit.estimates.size, _FEWEST_KEPT, _MOST_KEPT)
        variances = [*self.estimates.values(), *self.gaps.values()]
        for _ in range(replicates):
            fit = ModelFit(self.fit.spec, self.resampler.draw(rng))
            estimates, gaps = self._figures(fit)
            for running, figure in zip(variances, estimates + gaps, strict=True):
                running.add(figure)
            self.areas_by_group.add(fit.spec.hierarchy.areas.sum(fit.estimates))
            if len(self.draws) < kept:
                self.draws.append(fit.estimates)
            if self.uses_effects.any():
                self.effects.add(np.nan_to_num(fit.effects))

    def errors(self, name: str) -> MseParts:
        """Return the errors of one of the `breakdowns`."""
        breakdown, estimates, gap = self.breakdowns[name], self.estimates[name], self.gaps[name]
        under = self.undercount
        # Local effects are nearly unbiased, so the gap from them estimates the synthetic model's bias.
        missed = breakdown.sum(self.pattern * self.fit.spec.hierarchy.census)
        synthetic_bias = net_size(gap)[:, None] * divide(missed, missed.sum(axis=1, keepdims=True))
        misfit = breakdown.sum(self.misfit(), np.zeros(len(self.shared)))
        # Resampling gives no variance where nobody was missed: allow for one missed person more.
        floor = breakdown.sum(under.one_person**2, under.one_person_in_total**2)
        return MseParts(
            estimates.variance + floor,
            synthetic_bias**2 + misfit**2 + breakdown.sum(under.borrowed) ** 2,
            breakdown.sum(under.variance),
            self.degrees_of_freedom(breakdown)[:, None],
        )

    def misfit(self) -> FloatArray:
        """Return each cell's bias if γ, which the model adds to all groups, grows with their undercount.

        It sums to 0 over a domain's groups, so totals are free of it.
        """
        effects = np.where(self.uses_effects, np.copysign(net_size(self.effects), self.effects.centre), 0)
        return effects[:, None] * (self.pattern - 1) * self.fit.spec.hierarchy.census

    def degrees_of_freedom(self, breakdown: Breakdown) -> FloatArray:
        """Count a row's own clusters if it has ratios of its own, and else its estimation area's."""
        hierarchy, domains = self.fit.spec.hierarchy, self.resampler.degrees_of_freedom
        pooled = hierarchy.domains_by_estimation_area.pool(domains)
        pooled = np.where(pooled > 0, pooled, domains.sum())
        own = breakdown.rows(domains)
        local = (breakdown.rows(self.fit.own_domains.astype(float)) > 0) & (own > 0)
        # A group's ratio is the estimation area's, except in the direct model.
        local &= not breakdown.by_group or self.fit.spec.model == "direct"
        mean_pooled = divide(breakdown.rows(pooled), breakdown.rows(np.ones(len(pooled))))
        return np.clip(np.where(local, own, np.maximum(own, mean_pooled)), 1, self.resampler.most_degrees)
