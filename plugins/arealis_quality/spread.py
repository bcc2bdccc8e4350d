"""Too little variation: in the survey for its stated variances, or in the estimates for the areas."""

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import chdtr, stdtr

from arealis import Check, Comparison, Evidence, Finding
from arealis.numerics import FloatArray, divide
from arealis_quality.agreement import residual_moments
from arealis_quality.findings import (
    FEWEST,
    Significance,
    at_survey_level,
    bonferroni,
    each_series,
    within,
    worst,
)


class VarianceOptions(Significance):
    """How much smaller than their variances the residuals may be."""

    min_ratio: float = Field(
        0.4, gt=0, le=1, description="The least scatter, as a part of the stated variances, that is no fault."
    )


class Variances(Check[VarianceOptions]):
    """The direct estimates scatter about the model at least as much as their stated variances say."""

    name = "variances"
    options = VarianceOptions

    def assess(self, evidence: Evidence, options: VarianceOptions) -> Finding | None:
        if (cells := at_survey_level(evidence)) is None:
            return None
        squares, weights = _scatter(cells)
        # Categories and periods share their source of variances, and one rare category says little alone.
        codes, names = np.zeros(len(squares), dtype=np.int64), pd.Index([""])
        if "indicator" in evidence.fit.result.keys:
            codes, names = pd.factorize(cells.cells["indicator"])
        areas, tests = pd.factorize(cells.cells["area"])[0], []
        for code, name in enumerate(names):
            rows = (codes == code) & (weights > 0)
            if (count := np.count_nonzero(np.bincount(areas[rows]))) >= FEWEST:
                ratio = float(np.average(squares[rows], weights=weights[rows]))
                freedom = min(weights[rows].sum(), count)  # an area's cells need not be independent
                tests.append((name, ratio, chdtr(freedom, freedom * ratio / options.min_ratio)))
        if not tests:
            return None
        table = pd.DataFrame(tests, columns=["series", "ratio", "p_value"])
        table["p_value"] = p_values = bonferroni(table["p_value"].to_numpy())
        first = table.sort_values(["p_value", "ratio"]).iloc[0]
        message = (
            f"The direct estimates' squared distances from the model{within(first['series'])} are "
            f"{first['ratio']:.2f} times what their variances alone imply, where 1 or more is expected."
        )
        advice = (
            "The variances look too large, so the survey gets too little weight. Standard errors belong in a "
            "column `se`, and margins of error in `margin`; also check any design effect."
        )
        return options.finding(
            p_values.min(), message, advice, worst(table, -p_values, options.alarming(p_values))
        )


def _scatter(cells: Comparison) -> tuple[FloatArray, FloatArray]:
    """Return each squared residual over the least that it can be on average, and its degrees of freedom.

    About the synthetic part, that is the sampling variance v. About an estimate that leans on the survey it
    is v less the MSE, which is too uncertain to use once the MSE passes half of v.
    """
    independent = np.isfinite(cells.synthetic)
    gaps = cells.direct - np.where(independent, cells.synthetic, cells.model)
    least = np.where(independent, cells.variance, cells.variance - cells.mse)
    usable = least > cells.variance / 2
    return divide(gaps**2, np.where(usable, least, 0.0)), usable * 2 / residual_moments(cells)[1]


class ShrinkageOptions(Significance):
    """How much less than the areas the estimates may vary."""

    min_ratio: float = Field(
        0.5, gt=0, le=1, description="The least ratio of their standard deviations that is no fault."
    )


class Shrinkage(Check[ShrinkageOptions]):
    """The estimates vary between areas not much less than the survey shows that the areas do."""

    name = "shrinkage"
    options = ShrinkageOptions

    def assess(self, evidence: Evidence, options: ShrinkageOptions) -> Finding | None:
        if (cells := at_survey_level(evidence)) is None:
            return None
        tests = [(name, *_spreads(cells, rows, options.min_ratio)) for name, rows in each_series(cells)]
        if not tests:
            return None
        table = pd.DataFrame(tests, columns=["series", "estimates_sd", "areas_sd", "p_value", "unexplained"])
        table["p_value"] = p_values = bonferroni(table["p_value"].to_numpy())
        ratios = divide(table["estimates_sd"], table["areas_sd"], np.inf)
        at = int(np.lexsort((ratios, p_values))[0])
        message = "The survey shows no more variation between areas than the estimates have."
        if ratios[at] < 1:
            message = (
                f"The estimates{within(table['series'][at])} vary {ratios[at]:.2f} times as much between "
                "areas as the survey shows that the areas do."
            )
        advice = "They understate the highest and lowest areas: add covariates or area effects."
        cells_at_fault = worst(table.drop(columns="unexplained"), -ratios, options.alarming(p_values))
        finding = options.finding(p_values[at], message, advice, cells_at_fault)
        # With small samples even the best predictor is flat. That is a caution if its errors admit it.
        if (
            finding.status == "fail"
            and bonferroni(table["unexplained"].to_numpy()).min() >= options.fail_level
        ):
            return Finding("warn", finding.message, finding.figure, options.warn_level, finding.cells)
        return finding


def _spreads(cells: Comparison, rows: np.ndarray, min_ratio: float) -> tuple[float, float, float, float]:
    """Return the standard deviations of one series' estimates and of its true values, and two p-values.

    The first is for a ratio below `min_ratio`. The second counts the estimates' MSE as part of their spread.
    """
    direct, model, variance = cells.direct[rows], cells.model[rows], cells.variance[rows]
    between = max(float(direct.var() - variance.mean()), float(model.var()))
    noise = variance
    if "sample_size" in cells.cells and (sizes := cells.cells["sample_size"].to_numpy()[rows]).min() > 0:
        noise = np.mean(variance * sizes) / sizes  # an area's own variance can move with its direct estimate
    weights = 1 / (noise + between) ** 2
    weights /= weights.sum()
    true, own = (direct - weights @ direct) ** 2 - variance, (model - weights @ model) ** 2
    freedom = max(1 / (weights @ weights) - 1, 1.0)

    def p_value(spread: FloatArray) -> float:
        excess = true - spread / min_ratio**2
        mean = weights @ excess
        return float(stdtr(freedom, -divide(mean, np.linalg.norm(weights * (excess - mean)))))

    return (
        float(np.sqrt(weights @ own)),
        float(np.sqrt(max(weights @ true, 0.0))),
        p_value(own),
        p_value(own + np.nan_to_num(cells.mse[rows])),
    )
