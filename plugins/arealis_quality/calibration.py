"""The estimates against the survey in larger areas, where the survey is precise."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import ndtr

from arealis import Check, Comparison, Evidence, Finding, Measure
from arealis.numerics import FloatArray, IntArray, divide, group_sums
from arealis_quality.findings import Significance, bonferroni, compared, within, worst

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
        result = evidence.fit.result
        if "measure" in cells.cells:  # a larger area's median or ratio is not the mean of its areas'
            cells = cells.where((cells.cells["measure"] != Measure.OTHER).to_numpy())
        additive = cells.additive | (result.is_composition and result.measure in ("count", "total"))
        weights = np.where(additive, cells.scale, _weights(cells))
        codes, names = pd.factorize(cells.cells["area"])
        levels = {"": pd.Series(_EVERYWHERE, index=names)}
        # Without an MSE, the model's own error is known to cancel only over all areas.
        if (areas := evidence.geography.areas) is not None and np.isfinite(cells.mse).all():
            places = areas.set_index("area").reindex(names)
            levels |= {level: places[level] for level in evidence.geography.levels}
        cells = replace(cells, cells=cells.cells[[]], additive=additive)
        table = pd.concat(
            _summed(cells, larger, codes, weights, options.tolerance).assign(level=level)
            for level, larger in levels.items()
        )
        if table.empty:
            return None
        scores = table["score"].abs().to_numpy()
        p_values = bonferroni(2 * ndtr(-scores))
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


def _summed(
    cells: Comparison, larger: pd.Series, areas: IntArray, weights: FloatArray, tolerance: float
) -> pd.DataFrame:
    """Compare the weighted means of each series in each larger area. `areas` are positions in `larger`."""
    places, labels = pd.factorize(larger)
    places = places[areas]
    weights = np.where(places >= 0, weights, 0.0)
    groups, pairs = pd.factorize(places * len(cells.names) + cells.series)
    sizes = group_sums(groups, weights, len(pairs))
    means = _means(cells, groups, divide(weights, sizes[groups])).where(kept := sizes > 0)
    slack = tolerance * (np.minimum(means.model, 1 - means.model) if cells.binomial else np.abs(means.model))
    nearest = means.model + np.clip(means.direct - means.model, -slack, slack)
    scale = np.where(means.additive, sizes[kept], 1.0)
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


def _weights(cells: Comparison) -> FloatArray:
    """Weight areas by their population; failing that, by their sample; failing that, equally."""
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
