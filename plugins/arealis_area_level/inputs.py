"""The inputs of `fay-herriot` as arrays."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from arealis import (
    Column,
    InputError,
    Labels,
    Names,
    Options,
    Problems,
    Tables,
    TableSchema,
    counted,
    design_matrix,
    listing,
    rows_of,
    suggestion,
)
from arealis.numerics import BoolArray, FloatArray, divide
from arealis_area_level.model import LI_LAHIRI_DEGREES, AreaLevelModel, Likelihood

_POPULATION = Column.number(
    "population",
    "The area's size, which weights a benchmark. It may be called `total`.",
    required=False,
    at_least=0,
)
DIRECT = TableSchema(
    description="A row per area with its direct estimate, such as a `direct` step's output, and any "
    "covariates.",
    columns=(
        Column.label("area"),
        Column.number("estimate", "The direct estimate, empty in an unsampled area.", allow_empty=True),
        Column.number("variance", "Its sampling variance.", allow_empty=True, at_least=0),
        Column.number(
            "sample_size",
            "The effective sample size: for the arcsine scale, and to replace a variance of 0.",
            required=False,
            allow_empty=True,
            at_least=0,
        ),
        _POPULATION,
    ),
    keys=("area",),
    further_columns=True,
)
COVARIATES = TableSchema(
    description="A row per area with covariates. An area that `direct` lacks is unsampled.",
    columns=(Column.label("area"), _POPULATION),
    keys=("area",),
    required=False,
    further_columns=True,
)

# A fully enumerated area keeps this part of a typical variance: as good as none, and safe to divide by.
_EXACT = 1e-8
# The mean of a sample of positive values has a CV of about 1 at most, so this many is surely a mistake.
_MOST_CV = 10


class FayHerriotOptions(Options):
    """The area-level model."""

    covariates: Names | None = Field(
        None,
        description="Columns of `covariates` or of `direct`; text gives a term per level. By default, all "
        "further columns of the input `covariates`, and none of `direct`.",
    )
    transformation: Literal["none", "log", "arcsine"] = Field(
        "none",
        description="The scale of the model: log for positive, skewed figures; arcsine for proportions.",
    )
    likelihood: Likelihood = Field(
        "auto",
        description="How the variance between areas is estimated. `auto` is REML, and Li and Lahiri's "
        "adjusted likelihood where that gives 0. The two named adjustments never give 0.",
    )
    statistic: Literal["mean", "total"] = Field(
        "mean",
        description="What the direct estimates are: means or proportions, or else totals, which add up.",
    )


@dataclass(frozen=True)
class AreaInputs:
    """Every area's direct figures, NaN where unsampled, and the model on the chosen scale."""

    areas: Labels
    estimate: FloatArray
    variance: FloatArray
    sample_size: FloatArray | None
    population: FloatArray | None
    model: AreaLevelModel
    terms: list[str]


def read_areas(tables: Tables, options: FayHerriotOptions, warnings: list[str]) -> AreaInputs:
    """Check the tables against each other and the options, and turn them into arrays."""
    direct, source = tables["direct"], "covariates" if "covariates" in tables else "direct"
    areas = Labels(tables[source]["area"], source=source)
    with Problems() as problems:
        _check_estimates(direct, options, problems)
        rows = areas.codes(direct["area"], input="direct")

    def by_area(name: str) -> FloatArray:
        values = np.full(len(areas), np.nan)
        values[rows] = direct[name]
        return values

    estimate = by_area("estimate")
    sampled = ~np.isnan(estimate)
    x, terms = _design(tables, options.covariates, areas, sampled)
    least = len(terms) + (LI_LAHIRI_DEGREES if options.likelihood == "li-lahiri" else 1)
    if sampled.sum() < least:
        cause = f"The model needs {least} areas with a direct estimate, and there are {sampled.sum()}."
        raise InputError(cause, "Use fewer covariates.", input="direct")
    size = by_area("sample_size") if "sample_size" in direct else None
    population = _population(tables, areas)
    given = np.where(sampled, by_area("variance"), np.nan)
    variance = _on_scale(estimate, given, size, options.transformation)
    enumerated = (given == 0) & (
        False if size is None or population is None else size >= population * (1 - 1e-9)
    )
    variance = _without_zeros(np.where(enumerated, 0, variance), enumerated, size, areas, warnings)
    model = AreaLevelModel(x, sampled, variance[sampled], options.likelihood)
    return AreaInputs(areas, estimate, given, size, population, model, terms)


def _check_estimates(direct: pd.DataFrame, options: FayHerriotOptions, problems: Problems) -> None:
    estimate = direct["estimate"]
    if estimate.isna().all():
        problems.add("Every estimate is empty.", "Check the column that holds them.", input="direct")
    if (bare := estimate.notna() & direct["variance"].isna()).any():
        problems.add(
            f"There is an estimate but no variance for {rows_of(direct['area'][bare])}.",
            "Give the variance, or 0 to have one taken from the other areas, or empty the estimate.",
            input="direct",
        )
    if options.transformation == "log" and (estimate <= 0).any():
        problems.add(
            f"The log scale needs positive estimates, but there is {rows_of(estimate[estimate <= 0])}.",
            'For proportions use transformation = "arcsine".',
            input="direct",
        )
    vague = (estimate > 0) & (direct["variance"] > (_MOST_CV * estimate) ** 2)
    if options.transformation == "log" and vague.any():
        problems.add(
            f"The standard error is over {_MOST_CV} times the estimate for {rows_of(direct['area'][vague])}, "
            "which the log scale cannot bear.",
            "Check the variances, or empty those estimates.",
            input="direct",
        )
    if options.transformation == "arcsine" and (outside := (estimate < 0) | (estimate > 1)).any():
        problems.add(
            f"The arcsine scale needs proportions from 0 to 1, but there is {rows_of(estimate[outside])}.",
            "Divide percentages by 100, and their variances by 10,000.",
            input="direct",
        )
    if options.transformation == "arcsine" and options.statistic == "total":
        problems.add("The arcsine scale is for proportions, not totals.", 'Use transformation = "log".')


def _design(
    tables: Tables, names: list[str] | None, areas: Labels, sampled: BoolArray
) -> tuple[FloatArray, list[str]]:
    source = "covariates" if "covariates" in tables else "direct"
    table, direct = tables[source], tables["direct"].set_index("area")
    if names is None:
        further = list(table.columns) if source == "covariates" else []
        names = [name for name in further if name not in ("area", "population", "total")]
    with Problems() as problems:
        for name in names:
            if name in table:
                continue
            if name not in direct:
                hint = suggestion(name, sorted({*table.columns, *direct.columns}))
                problems.add(f'There is no column for covariate "{name}".', hint, input=source)
            elif (empty := direct[name].reindex(areas.index).isna().to_numpy()).any():
                cause = f'Covariate "{name}" has no value for {areas.listing(empty)}.'
                problems.add(cause, "Give it for every area, in the input `covariates`.", input="direct")
            else:
                table = table.assign(**{name: direct[name].reindex(table["area"]).array})
    return design_matrix(
        table.iloc[np.argsort(areas.find(table["area"]))], names, input=source, fitted=sampled
    )


def _population(tables: Tables, areas: Labels) -> FloatArray | None:
    """Return the first column of sizes that covers every area."""
    for source in ("covariates", "direct"):
        for name in ("population", "total"):
            if source in tables and name in tables[source]:
                sizes = pd.to_numeric(
                    tables[source].set_index("area")[name].reindex(areas.index), errors="coerce"
                )
                if (sizes >= 0).all():
                    return sizes.to_numpy(dtype=float)
    return None


def _on_scale(
    estimate: FloatArray, variance: FloatArray, size: FloatArray | None, transformation: str
) -> FloatArray:
    """Return the sampling variances on the model's scale, by the delta method."""
    if transformation != "arcsine":
        return variance / estimate**2 if transformation == "log" else variance
    implied = divide(variance, 4 * estimate * (1 - estimate))
    return (
        implied if size is None else np.where((size > 0) & ~np.isnan(estimate), divide(0.25, size), implied)
    )


def _without_zeros(
    variance: FloatArray, enumerated: BoolArray, size: FloatArray | None, areas: Labels, warnings: list[str]
) -> FloatArray:
    """Replace variances of 0, which come from samples too small to show any spread."""
    known, zero = variance > 0, (variance == 0) & ~enumerated
    if not known.any():
        raise InputError("Every sampling variance is 0.", "Check the column that holds them.", input="direct")
    if size is not None and (size[known | zero] > 0).all():
        borrowed, rule = (
            divide(np.mean((variance * size)[known]), size),
            "the other areas' mean, at its own sample size",
        )
    else:
        borrowed, rule = (
            np.full(len(variance), variance[known].max()),
            "the largest of the other areas' variances",
        )
    if zero.any():
        warnings.append(
            f"The direct variance is 0 in {counted(int(zero.sum()), 'area')} ({listing(areas.index[zero])}), "
            f"which would claim certainty. Each was given {rule}."
        )
    return np.where(enumerated, _EXACT * np.median(variance[known]), np.where(zero, borrowed, variance))
