"""The survey, as counts or as weighted persons, turned into effective counts."""

import numpy as np
import pandas as pd

from arealis import InputError, Problems, counted, listing, rows_of, suggestion
from arealis.numerics import FloatArray, IntArray, divide, effective_sizes, group_sums
from arealis_temporal.pql import EffectiveCounts

_ANSWERS = {"1": 1.0, "0": 0.0, "true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_DESIGN_COLUMNS = ("area", "period", "indicator", "weight", "design_effect")


def require_counts_within_totals(table: pd.DataFrame, *, input: str) -> None:
    """Raise an error that names the rows whose count is above their total."""
    over = table[table["count"] > table["total"]].sort_index()
    if len(over):
        shown = (
            f"{count:.10g} of {total:.10g} in area {area} (row {row})"
            for row, area, count, total in over[["area", "count", "total"]].itertuples()
        )
        raise InputError(
            f"The count is above the total in {counted(len(over), 'row')}: {listing(shown, len(over))}.",
            "`count` is the part of `total` that has the characteristic. Check that the two are not swapped.",
            input=input,
        )


def weighted_answers(
    survey: pd.DataFrame, indicator: str, design_effect: float
) -> tuple[pd.DataFrame, list[str]]:
    """Return the informative rows as area, period, proportion, weight and design_effect, and warnings.

    The weight of a row of counts is its total.
    """
    warnings = []
    if "weight" in survey:
        proportion, weight = _answers(survey, indicator), survey["weight"]
        if blank := int(proportion.isna().sum()):
            warnings.append(f"Left out of the survey for want of an answer: {counted(blank, 'person')}.")
    elif "count" in survey and "total" in survey:
        require_counts_within_totals(survey, input="survey")
        proportion, weight = survey["count"] / survey["total"], survey["total"]
    else:
        raise InputError(
            f"It needs `count` and `total`, or `weight` with a row per person. It has: {listing(survey)}.",
            'Add the columns, or name those that hold them, as in columns = { total = "sample_size" }.',
            input="survey",
        )
    if "design_effect" in survey and design_effect != 1:
        warnings.append("The survey's column `design_effect` is used, and the option of that name is not.")
    rows = survey[["area", "period"]].assign(
        proportion=proportion.array,
        weight=weight.array,
        design_effect=survey["design_effect"].array if "design_effect" in survey else design_effect,
    )
    rows = rows[(rows["weight"] > 0) & rows["proportion"].notna()]
    if rows.empty:
        raise InputError("Nobody is sampled in any period.", "Check its totals or weights.", input="survey")
    return rows, warnings


def _answers(survey: pd.DataFrame, indicator: str) -> pd.Series:
    """Return each person's answer as 0, 1 or NaN."""
    column = "count" if "indicator" in survey and indicator not in survey else indicator or "count"
    choices = [str(name) for name in survey if name not in _DESIGN_COLUMNS]
    with Problems() as problems:
        if "total" in survey:
            problems.add(
                "It has both `weight` and `total`, so its rows could be persons or counts.",
                "Keep `weight` for a row per person, or `count` and `total` for a row per area and period.",
                input="survey",
            )
        elif column not in choices:
            problems.add(
                f'Its rows are persons, but it has no column "{column}" for their answers.',
                f"Name a column of 0 and 1 with `target`. {suggestion(column, choices)}",
                input="survey",
            )
    given = survey[column]
    if pd.api.types.is_numeric_dtype(given):
        answers = given.where(given.isin([0, 1]))
    else:
        answers = given.str.casefold().map(_ANSWERS).astype(float)
    if (unclear := answers.isna() & given.notna()).any():
        raise InputError(
            f'Column "{column}" should hold 0 or 1 for each person, but has {rows_of(given[unclear])}.',
            "Code the answers as 1 and 0, or yes and no, and leave a missing answer empty.",
            input="survey",
        )
    return answers


def effective_counts(
    rows: pd.DataFrame, cells: IntArray, shape: tuple[int, int], *, persons: bool
) -> EffectiveCounts:
    """Return the weighted proportion of each cell times its effective size (Kish's, for persons)."""
    size, weights = shape[0] * shape[1], rows["weight"].to_numpy()

    def mean(column: str) -> FloatArray:
        return divide(group_sums(cells, weights * rows[column].to_numpy(), size), totals)

    totals = group_sums(cells, weights, size)
    effective = divide(effective_sizes(cells, weights, size) if persons else totals, mean("design_effect"))
    return EffectiveCounts(
        (np.minimum(mean("proportion"), 1) * effective).reshape(shape), effective.reshape(shape)
    )


def direct_estimates(sample: EffectiveCounts) -> tuple[FloatArray, FloatArray]:
    """Return the survey's own proportions and their standard errors, NaN where nobody is sampled."""
    direct = divide(sample.counts, sample.totals, np.nan)
    # A sample that is all of one kind is not certain: its variance is taken with half a case added.
    smoothed = np.where((direct > 0) & (direct < 1), direct, (sample.counts + 0.5) / (sample.totals + 1))
    return direct, np.sqrt(divide(smoothed * (1 - smoothed), sample.totals, np.nan))
