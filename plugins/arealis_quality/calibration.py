"""The estimates against the survey in larger areas, where the survey is precise."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import ndtr

from arealis import Check, Comparison, Evidence, Finding
from arealis.numerics import FloatArray, IntArray, divide, group_sums
from arealis_quality.findings import Significance, adjusted, compared, within, worst

_EVERYWHERE = "all areas"


class CalibrationOptions(Significance):
    """How large a difference matters."""

    tolerance: float = Field(0.05, ge=0, lt=1, description="The relative difference that does not matter.")


class Calibration(Check[CalibrationOptions]):
    """Summed over all sampled areas, and over each larger area, the estimates agree with the survey."""

    name = "calibration"
    options = CalibrationOptions

    def assess(self, evidence: Evidence, options: CalibrationOptions) -> Finding | None:
        if (cells := compared(evidence)) is None:
            return None
        levels = {"": pd.Series(_EVERYWHERE, index=cells.cells.index)}
        # Without an MSE, the model's own error is known to cancel only over all areas.
        if (areas := evidence.geography.areas) is not None and np.isfinite(cells.mse).all():
            places = areas.set_index("area").reindex(cells.cells["area"])
            levels |= {level: places[level] for level in evidence.geography.levels}
        additive = evidence.fit.result.measure in ("count", "total")
        table = pd.concat(
            [
                _summed(cells, larger, additive, options.tolerance).assign(level=n)
                for n, larger in levels.items()
            ]
        )
        if table.empty:
            return None
        scores = table["score"].abs().to_numpy()
        p_values = adjusted(2 * ndtr(-scores))
        first = table.iloc[np.lexsort((-table["residual"].abs().to_numpy(), -scores))[0]]
        message = (
            f"Over {first['larger_area']} the estimates{within(first['series'])} are "
            f"{abs(first['difference']):.1%} {'above' if first['difference'] > 0 else 'below'} the survey's, "
            f"or {abs(first['residual']):.1f} standard errors"
            f"{f' (the worst of {len(table):,} comparisons)' if len(table) > 1 else ''}."
        )
        advice = "Check that the totals and the survey count the same people, or benchmark to larger areas."
        table = table[["level", "larger_area", "series", "estimate", "direct", "difference", "residual"]]
        return options.finding(
            p_values.min(), message, advice, worst(table, scores, options.alarming(p_values))
        )


def _summed(cells: Comparison, larger: pd.Series, additive: bool, tolerance: float) -> pd.DataFrame:
    """Compare the weighted means of each series in each larger area."""
    places, labels = pd.factorize(larger)
    weights = np.where(places >= 0, _weights(cells, additive), 0.0)
    groups, pairs = pd.factorize(places * len(cells.names) + cells.series)
    sizes = group_sums(groups, weights, len(pairs))
    means = _means(cells, groups, divide(weights, sizes[groups])).where(kept := sizes > 0)
    slack = tolerance * (np.minimum(means.model, 1 - means.model) if cells.binomial else np.abs(means.model))
    nearest = means.model + np.clip(means.direct - means.model, -slack, slack)
    scale = sizes[kept] if additive else 1.0
    return pd.DataFrame(
        {
            "larger_area": labels[pairs[kept] // len(cells.names)],
            "series": np.array(cells.names)[pairs[kept] % len(cells.names)],
            "estimate": means.model * scale,
            "direct": means.direct * scale,
            "difference": divide(means.model - means.direct, np.abs(means.direct), np.inf),
            "residual": means.residuals,
            "score": replace(means, model=nearest).scores,
        }
    )


def _weights(cells: Comparison, additive: bool) -> FloatArray:
    """Weight areas by their population; failing that, by their sample; failing that, equally."""
    if additive:
        return cells.scale
    for name in ("population", "sample_size"):
        if name in cells.cells and cells.cells[name].notna().all():
            return cells.cells[name].to_numpy(dtype=np.float64)
    return np.ones(len(cells.direct))


def _means(cells: Comparison, groups: IntArray, weights: FloatArray) -> Comparison:
    """Return the comparison of groups of cells, whose weights sum to 1 within each."""
    first = pd.Series(groups).drop_duplicates().index.to_numpy()

    def total(values: FloatArray) -> FloatArray:
        return group_sums(groups, values, len(first))

    variance = total(weights**2 * cells.variance)
    return replace(
        cells.where(first),
        direct=total(weights * cells.direct),
        model=total(weights * cells.model),
        variance=variance,
        freedom=divide(variance**2, total((weights**2 * cells.variance) ** 2 / cells.freedom), np.inf),
        mse=total(weights**2 * np.nan_to_num(cells.mse)),
    )
