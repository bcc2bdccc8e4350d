"""The direct figures of each area, one target at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from arealis import JointErrors, Labels, Measure
from arealis.numerics import FloatArray, divide, row_sums
from arealis.stats.survey import DirectEstimates, RecordDomains
from arealis.stats.units import ResultTable, Targets
from arealis_direct.inputs import Inputs
from arealis_direct.intervals import skewed_interval, student_interval, wilson_interval

# Joint errors of targets take a number for each pair in each area.
_MOST_JOINT = 10


@dataclass(frozen=True)
class _Part:
    """One target. Arrays are (areas, columns), and bounds (2, areas, columns)."""

    direct: DirectEstimates
    bounds: FloatArray
    contribution: FloatArray
    sums: tuple[DirectEstimates, FloatArray] | None = None
    """For sums of weights: the totals and their bounds. `direct` then has the means."""


@dataclass(frozen=True)
class Figures:
    """All targets' figures."""

    layout: ResultTable
    parts: list[_Part]
    is_other: bool
    """Whether they are ratios or quantiles."""
    together: Callable[[], DirectEstimates] | None = None
    """Estimates a few numeric targets at once, for the covariances that a multivariate model needs."""

    def joined(self, values: Callable[[_Part], np.ndarray]) -> np.ndarray:
        """Join (areas, columns) or (areas, 1) values of the targets, as (columns, areas)."""
        return np.hstack([np.broadcast_to(values(p), p.direct.estimate.shape) for p in self.parts]).T

    def table(self) -> pd.DataFrame:
        layout, joined = self.layout, self.joined
        estimate, rmse = joined(lambda p: p.direct.estimate), joined(lambda p: np.sqrt(p.direct.variance))
        table = layout.table(
            estimate,
            (rmse, joined(lambda p: p.bounds[0]), joined(lambda p: p.bounds[1])),
            joined(lambda p: p.direct.effective_size > 0),
            {"direct": estimate, "direct_rmse": rmse},
            {
                "sample_size": joined(lambda p: p.direct.effective_size),
                "respondents": joined(lambda p: p.direct.respondents[:, None]),
                "largest_contribution": joined(lambda p: p.contribution),
            },
        )
        if sums := [part.sums for part in self.parts if part.sums]:
            rmse = np.sqrt(np.hstack([totals.variance for totals, _ in sums]).T)
            lower, upper = np.concatenate([bounds for _, bounds in sums], axis=2).swapaxes(1, 2)
            errors = {"rmse": rmse, "direct_rmse": rmse, "lower": lower, "upper": upper}
            table = table.assign(**{name: layout.cells(values) for name, values in errors.items()})
        if self.is_other:
            table = table.assign(measure=str(Measure.OTHER))
        return table.drop(
            columns=["respondents", "largest_contribution"] * int(table["respondents"].isna().any())
        )

    def joint_errors(self) -> JointErrors:
        """Targets are never summed together, so unless `together` is given their errors are kept apart."""
        if self.together:
            variance = np.hstack([part.direct.variance for part in self.parts])
            return self.layout.joint_errors(self.together().joint_errors(variance))
        each = [part.sums[0] if part.sums else part.direct for part in self.parts]
        starts = np.cumsum([0, *(direct.estimate.size for direct in each)])
        places = [
            start + np.arange(d.estimate.size).reshape(d.estimate.shape)
            for start, d in zip(starts, each, strict=False)
        ]
        errors = [direct.joint_errors() for direct in each]
        joint = errors[0] if len(errors) == 1 else JointErrors.stacked(errors).take(np.hstack(places).ravel())
        return joint if self.parts[0].sums else self.layout.joint_errors(joint)

    def design_effects(self) -> pd.DataFrame:
        effects = pd.concat([part.direct.design_effects() for part in self.parts], ignore_index=True)
        return pd.concat([pd.DataFrame(self.layout.targets.keys, dtype="str"), effects], axis=1)


def direct_figures(inputs: Inputs, level: float) -> Figures:
    """Estimate every target."""
    areas, targets, options = inputs.areas, inputs.targets, inputs.options
    together = None
    if inputs.survey.form != "records":
        parts, sizes = _of_table(inputs, level)
    else:
        domains = areas.domains(inputs.survey)
        columns = (targets.target == code for code in range(targets.target.max() + 1))
        parts = [_of_records(inputs, domains, targets.y[own], targets.bounded[own], level) for own in columns]
        sizes = domains.weight_sum
        means = options.statistic not in ("ratio", "quantile") and not inputs.expands
        if means and 1 < len(parts) == len(targets.y) <= _MOST_JOINT and not np.isnan(targets.y).any():
            together = partial(domains.means, targets.y.T)
    if is_other := options.statistic in ("ratio", "quantile"):
        several = len(options.quantiles) > 1
        names = [f"{n}_p{100 * p:g}" if several else n for n in targets.names for p in options.quantiles]
        # Any value but 0 and 1 tells the layout that these are not proportions.
        targets = Targets(np.full((len(names), 1), 2.0), names, [None] * len(names))
    multiplier = None if options.statistic != "total" else sizes if inputs.expands else areas.population
    return Figures(ResultTable(areas, targets, multiplier), parts, is_other, together)


def _of_table(inputs: Inputs, level: float) -> tuple[list[_Part], FloatArray]:
    areas, rows = inputs.areas, inputs.survey.rows
    domains = inputs.survey.by(Labels(areas.index.to_series(name="area"), source=areas.labels.source))
    direct = (
        domains.shares(Labels(rows["category"], source="sample"))
        if "category" in rows
        else domains.proportions()
    )
    cases = direct.estimate * direct.respondents[:, None]
    part = _Part(direct, wilson_interval(direct, level, clustered=False), np.minimum(divide(1, cases), 1))
    return [part], direct.weight_sum


def _of_records(
    inputs: Inputs, domains: RecordDomains, y: FloatArray, bounded: np.ndarray, level: float
) -> _Part:
    options, x = inputs.options, inputs.denominator
    answered = ~np.isnan(y[0])
    own, values = (
        domains if answered.all() else inputs.areas.domains(inputs.survey.subset(answered)),
        y[:, answered],
    )
    if options.statistic == "quantile":
        direct = own.quantiles(y[0], options.quantiles)
        bounds = student_interval(direct, level).clip(0 if y.min() >= 0 else -np.inf)
        return _Part(direct, bounds, _largest_contribution(own, np.ones_like(y)))
    contribution = _largest_contribution(own, values)
    if x is not None:
        direct = own.ratios(y.T, x)
        least = 0 if min(y.min(), x.min()) >= 0 else -np.inf
        most = 1 if least == 0 and (y <= x).all() else np.inf
        return _Part(direct, student_interval(direct, level).clip(least, most), contribution)
    direct = own.means(values.T)
    clustered = inputs.survey.cluster is not None
    if bounded.all():
        bounds = wilson_interval(direct, level, clustered=clustered)
    elif options.interval == "skewed":
        bounds = skewed_interval(direct, level, _skewness(own, values))
    else:
        bounds = student_interval(direct, level)
    part = _Part(direct, bounds, contribution)
    if not inputs.expands:
        return part
    totals = domains.totals(y.T)
    return replace(part, sums=(totals, student_interval(totals, level).clip(0 if bounded.all() else -np.inf)))


def _skewness(domains: RecordDomains, y: FloatArray) -> FloatArray:
    """Return each column's skewness about the areas' means, pooled over the areas."""
    residuals = y - domains.average(y)[:, domains.codes]
    squares = residuals**2
    return divide((squares * residuals).mean(axis=1), squares.mean(axis=1) ** 1.5)


def _largest_contribution(domains: RecordDomains, y: FloatArray) -> FloatArray:
    """Return the largest part that one record has of each area's weighted sum of absolute values."""
    parts, largest = np.abs(y) * domains.share, np.zeros((len(y), len(domains)))
    for column, values in zip(largest, parts, strict=True):
        np.maximum.at(column, domains.codes, values)
    return divide(largest, row_sums(parts, domains.codes, len(domains))).T
