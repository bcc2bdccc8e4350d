"""The further tables of a microsimulation: how well each area's weights fit, and the weights themselves."""

import numpy as np
import pandas as pd

from arealis import InputError, rows_of
from arealis.numerics import IntArray, divide
from arealis.stats.units import Constraints
from arealis_composite.reweighting import Patterns, Reweighting

# About a gigabyte in memory, and more as text.
_MOST_ROWS = 20_000_000
_REMEDY = (
    "The sample may lack a combination of categories that an area needs, or the tables may contradict each "
    "other. Merge categories, use fewer variables, or accept the misfit by raising `misfit_tolerance`."
)


def fit_table(
    weights: Reweighting,
    constraints: Constraints,
    tolerance: float,
    misfit_tolerance: float,
    warnings: list[str],
) -> pd.DataFrame:
    """Return each area's fit statistics. Unmet constraints are a warning, and an error if no area fits."""
    areas, wanted = constraints.areas, list(constraints.shares.values())
    gaps = [np.abs(fitted - shares) for fitted, shares in zip(weights.fitted, wanted, strict=True)]
    relative = np.max(
        [divide(gap, shares).max(axis=0) for gap, shares in zip(gaps, wanted, strict=True)], axis=0
    )
    absolute = np.array([gap.sum(axis=0) for gap in gaps])
    misfit, converged = absolute.max(axis=0) / 2, relative <= 2 * tolerance + 1e-14
    if (nobody := weights.fitted[0].sum(axis=0) == 0).any():
        raise InputError(
            f"In {areas.listing(nobody)} every sampled unit falls in some category whose count is 0.",
            "Merge categories with `recode`, or use fewer constraint variables.",
            input="constraints",
        )
    acceptable = converged | (misfit <= misfit_tolerance)
    if not converged.all():
        worst = int(misfit.argmax())
        variable = list(constraints.shares)[absolute[:, worst].argmax()]
        cause = (
            f"The weights of {areas.listing(~converged)} did not converge. In {areas.index[worst]}, the "
            f"worst, {misfit[worst] * 100:.3g}% of the population stays in the wrong category of "
            f'"{variable}".'
        )
        if not acceptable.any():
            raise InputError(cause, _REMEDY, input="constraints")
        warnings.append(
            f"{cause} The table `areas` gives each area's misfit." + f" {_REMEDY}" * (not acceptable.all())
        )
    return pd.DataFrame(
        {
            "area": areas.index,
            "population": areas.population,
            "converged": converged,
            "acceptable": acceptable,
            "iterations": weights.iterations,
            "total_absolute_error": absolute.sum(axis=0) * areas.population,
            "largest_relative_error": relative,
            "misfit": misfit,
            "effective_size": 1 / weights.variance(np.ones(len(weights.base))),
        }
    )


def check_export(kind: str, sample: pd.DataFrame, codes: IntArray, areas: int) -> None:
    """Refuse weights that could not be told apart, or that would not fit in memory."""
    if kind == "none":
        return
    other = 'set export_weights = "patterns"'
    if kind == "respondents" and "id" not in sample:
        raise InputError(
            'Exporting respondents\' weights needs a column "id".', f"Add one, or {other}.", input="sample"
        )
    if kind == "respondents" and (again := sample["id"].duplicated()).any():
        raise InputError(
            f'Column "id" repeats {rows_of(sample["id"][again])}.', "Make it unique.", input="sample"
        )
    rows = areas * (len(sample) if kind == "respondents" else len(Patterns.of(codes).cells[0]))
    if rows > _MOST_ROWS:
        raise InputError(
            f"The weights would take {rows:,} rows, and the most is {_MOST_ROWS:,}.",
            "Export a region at a time" + (f", or {other}." if kind == "respondents" else "."),
        )


def weight_table(
    kind: str, weights: Reweighting, constraints: Constraints, sample: pd.DataFrame, codes: IntArray
) -> pd.DataFrame:
    """Return weights that sum to each area's population, by respondent or by pattern of categories."""
    areas = constraints.areas
    weight = sample["weight"].to_numpy() if "weight" in sample else np.ones(len(sample))
    if kind == "respondents":
        units, design_weights = np.argsort(sample["id"].to_numpy()), weight
        labels, design_weights = {"id": pd.Index(sample["id"]).take(units)}, design_weights[units]
    else:
        _, units, pattern = np.unique(codes, axis=0, return_index=True, return_inverse=True)
        labels = {
            name: found.index.take(codes[units, at])
            for at, (name, found) in enumerate(constraints.categories.items())
        }
        design_weights = np.bincount(pattern, weight).astype(float)
    assert areas.population is not None
    factors = (weights.factors(units, slice(None)) * areas.population / weight.sum()).T
    each = np.tile(np.arange(len(units)), len(factors))
    columns = {"area": areas.index.repeat(len(units))} | {
        name: values.take(each) for name, values in labels.items()
    }
    return pd.DataFrame(columns).assign(
        weight=(factors * design_weights).ravel(), weight_factor=factors.ravel()
    )
