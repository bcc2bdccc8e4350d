"""The `direct` estimator: Hájek's mean Σwy/Σw of each area's own sample, and its relatives."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from arealis import Context, Estimator, Fit, Result, Simulator, Tables, TableSchema
from arealis.stats.units import example_tables
from arealis_direct.figures import Figures, direct_figures
from arealis_direct.inputs import Inputs, read_inputs
from arealis_direct.larger_areas import larger_area_tables
from arealis_direct.options import INPUTS, DirectOptions
from arealis_direct.simulate import direct_simulator


class Direct(Estimator[DirectOptions]):
    """Weighted means, shares, totals, ratios or quantiles from each area's own sample.

    It assumes no model, so it is close to unbiased, but it is noisy where the sample is small and gives
    nothing where there is none. The variance allows for strata, clusters, weights and their calibration, or
    comes from replicate weights.
    """

    name = "direct"
    options = DirectOptions
    public_method = (
        "Each figure comes from the survey's answers in that area alone, weighted to stand for its "
        "population. No model is used, so figures for areas with few respondents are uncertain."
    )
    inputs: ClassVar[Mapping[str, TableSchema]] = INPUTS
    earlier_options: ClassVar[Mapping[str, Any]] = {"interval": "student"}
    corrections: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "0.2.0": (
            'Totals with missing = "drop" counted blanks as 0, and dropped them from every target.',
            "The errors ignored `fpc`, fully counted strata and the rows that were left out.",
            "Totals from an equally weighted sample without strata took each area's sample size as fixed.",
            "Effective sizes of cluster samples now allow for few clusters, and for their size in each area.",
        )
    }

    def validate(self, tables: Tables, options: DirectOptions, context: Context) -> None:
        read_inputs(tables, options, [])

    def estimate(self, tables: Tables, options: DirectOptions, context: Context) -> Result:
        warnings: list[str] = []
        inputs = read_inputs(tables, options, warnings)
        figures = direct_figures(inputs, context.level)
        table, further = figures.table(), {"design_effects": figures.design_effects()}
        lacking = figures.joined(lambda part: np.isnan(part.direct.estimate)).any(axis=0)
        absent = "no sample, or a denominator of 0," if options.denominator else "no sample"
        unsampled = f"There is {absent} in {inputs.areas.listing(lacking)}." if lacking.any() else None
        reason, joint_errors = _why_no_variance(inputs, figures), None
        if reason is None:
            warnings += _variance_warnings(inputs, figures)
            if context.want_mse:
                further |= larger_area_tables(inputs, table, context)
                joint_errors = figures.joint_errors()
        else:
            errors = [name for name in table.columns if name.endswith(("rmse", "lower", "upper"))]
            table = table.assign(**dict.fromkeys(errors, np.nan))
        return figures.layout.result(
            table,
            warnings,
            tables=further,
            joint_errors=joint_errors,
            no_mse_reason=reason or unsampled,
            no_estimate_reason=unsampled,
            state=(inputs, figures.layout),
        )

    def simulator(self, fit: Fit[DirectOptions], options: Any) -> Simulator[Any]:
        return direct_simulator(fit.tables, *fit.result.state)

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return example_tables(rng, self.inputs), {"target": "income"}


def _draw(inputs: Inputs) -> str:
    return "unit" if inputs.survey.cluster is None else "cluster"


def _why_no_variance(inputs: Inputs, figures: Figures) -> str | None:
    if any(part.direct.degrees.any() or not part.direct.pooled.any() for part in figures.parts):
        return None
    return (
        f"No area has more than one sampled {_draw(inputs)}, so the survey cannot measure its own variance."
    )


def _variance_warnings(inputs: Inputs, figures: Figures) -> list[str]:
    if inputs.survey.form != "records":
        return list(figures.parts[0].direct.warnings)
    targets, warnings = inputs.targets, []
    if (constant := np.nanmax(targets.y, axis=1) == np.nanmin(targets.y, axis=1)).any():
        warnings.append(f"Every sampled unit has the same value of {targets.listing(constant)}.")
    if (pooled := figures.joined(lambda part: part.direct.pooled).any(axis=0)).any():
        if inputs.options.statistic == "quantile":
            warnings.append(
                f"In {inputs.areas.listing(pooled)} the sample is too small or has too many ties to bound a "
                "quantile. The error there is rough, and at least that of the median of normal values."
            )
        else:
            warnings.append(
                f"In {inputs.areas.listing(pooled)} the sample is one {_draw(inputs)}, or its values all "
                "agree. A variance of 0 would claim certainty, so the error there is estimated from the "
                "sample size and the other areas."
            )
    return warnings
