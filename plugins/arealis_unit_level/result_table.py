"""The result of a model that predicts a census: its estimates, their errors, and the survey's own figures."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from arealis import (
    Context,
    InputError,
    JointErrors,
    Result,
    counted,
    listing,
    parameter_name,
    parameter_table,
)
from arealis.numerics import BoolArray, FloatArray, divide, group_sums
from arealis_unit_level.diagnostics import calibration_table, covariate_table
from arealis_unit_level.indicators import evaluate
from arealis_unit_level.mse import Summary, draw_figures
from arealis_unit_level.options import CensusOptions
from arealis_unit_level.predictor import Predictor
from arealis_unit_level.weights import unused_design

# The joint errors are stored. This many draws give a sum's RMSE to within about 7%.
_JOINT_DRAWS = 100

Parameters = dict[str, float | tuple[float, float]]


def cell_table(
    predictor: Predictor, areas: pd.Index, names: list[str], **columns: np.ndarray
) -> pd.DataFrame:
    """Lay out (indicators, areas) or (areas,) arrays, with a row for each indicator of each area."""
    keys = {"area": areas.repeat(len(names))}
    if predictor.names_indicators:
        keys["indicator"] = pd.Index(names * len(areas), dtype="str")
    shape = len(names), len(areas)
    return pd.DataFrame(keys | {name: np.broadcast_to(x, shape).T.ravel() for name, x in columns.items()})


def census_result(
    predictor: Predictor,
    parameters: Parameters,
    options: CensusOptions,
    context: Context,
    warnings: list[str],
) -> Result:
    """Estimate the indicators, with all that the checks, the report and an explanation need."""
    inputs, is_mean = predictor.inputs, predictor.is_mean
    areas, names = inputs.labels[: inputs.areas], np.array([each.name for each in predictor.indicators])
    estimate, synthetic = np.full((2, len(names), len(areas)), np.nan)
    if is_mean.any():
        estimate[is_mean], synthetic[is_mean] = predictor.means, predictor.synthetic()
    columns, kept = {"estimate": predictor.in_bounds(estimate)}, np.ones(len(names), dtype=bool)
    tables: dict[str, pd.DataFrame] = {}
    joint_errors = None
    if context.want_mse or not is_mean.all():
        levels = _levels(areas, context) if context.want_mse and not is_mean.all() else {}
        larger = [
            (np.where(codes < 0, len(found), codes), len(found) + 1) for codes, found in levels.values()
        ]
        draws, *above = draw_figures(predictor, options.draws, larger, context.rng())
        kept = _defined(draws, names, areas, warnings)
        summary = Summary.of(draws, columns["estimate"], context.level)
        columns = asdict(summary)
        if context.want_mse:
            errors = np.nan_to_num(draws[:: -(-len(draws) // _JOINT_DRAWS)] - summary.estimate)
            joint_errors = JointErrors.draws(errors[:, kept].mT).with_rmse(summary.rmse[kept].T)
        for (level, (_, labels)), drawn in zip(levels.items(), above, strict=True):
            found = asdict(Summary.of(drawn[:, kept[~is_mean], :-1], None, context.level))
            rows = cell_table(predictor, labels, names[kept & ~is_mean].tolist(), **found)
            rows.insert(0, "level", level)
            name = "sums" if level == "all" else "larger_areas"
            tables[name] = pd.concat([tables.get(name), rows], ignore_index=True)
    columns |= _survey_columns(predictor, warnings) | {"synthetic": predictor.in_bounds(synthetic)}
    columns["measure"] = np.array([[str(each.measure)] for each in predictor.indicators])
    columns = {name: values[kept] if values.ndim == 2 else values for name, values in columns.items()}
    if context.want_mse:
        residuals = inputs.by_zone.means(predictor.sample_residuals(0 * predictor.effects.mean))
        tables["design_effects"] = residuals.design_effects(indicator=["residuals"])
        tables |= covariate_table(predictor) | calibration_table(predictor)
    warnings += _model_warnings(predictor, options)
    return Result(
        cell_table(predictor, areas, names[kept].tolist(), **columns, population=inputs.population),
        ("area", "indicator") if predictor.names_indicators else ("area",),
        "proportion" if (columns["measure"] == "proportion").all() else "mean",
        parameters=parameter_table(_coefficients(predictor, options) | parameters),
        tables={name: table for name, table in tables.items() if len(table)},
        warnings=tuple(warnings),
        converged=predictor.effects.fit.converged,
        no_mse_reason=None if "rmse" in columns else "The errors were not asked for.",
        joint_errors=joint_errors,
        state=predictor,
    )


def _levels(areas: pd.Index, context: Context) -> dict[str, tuple[np.ndarray, pd.Index]]:
    """Return, for each kind of larger area, the code of the one that holds each area, and their labels."""
    geography = context.larger_areas(areas).assign(all="Total")
    return {str(level): pd.factorize(labels.astype("str"), sort=True) for level, labels in geography.items()}


def _defined(draws: FloatArray, names: np.ndarray, areas: pd.Index, warnings: list[str]) -> BoolArray:
    """Return which indicators every area has in most populations. A ratio can lack its denominator."""
    lacking = np.isnan(draws).mean(axis=0)
    for name, share in zip(names, lacking, strict=True):
        if (worst := share > 0.5).any():
            warnings.append(
                f'Indicator "{name}" is left out. In {counted(int(worst.sum()), "area")} '
                f"({listing(areas[worst], int(worst.sum()))}) it does not exist in most simulated "
                "populations, as when the lowest incomes are 0 or negative."
            )
        elif (some := share > 0.05).any():
            warnings.append(
                f'Indicator "{name}" does not exist in some simulated populations of '
                f"{listing(areas[some], int(some.sum()))}. Its figures there come from the others."
            )
    if not (kept := (lacking <= 0.5).all(axis=1)).any():
        raise InputError(warnings[-1], "Choose other `indicators`.")
    return np.asarray(kept)


def _survey_columns(predictor: Predictor, warnings: list[str]) -> dict[str, np.ndarray]:
    """Return the direct estimates. Only those that are means have an error."""
    inputs, is_mean, y = predictor.inputs, predictor.is_mean, predictor.y
    sample, domains, areas = inputs.sample, inputs.by_area, len(inputs.labels)
    direct, rmse = np.full((2, len(is_mean), inputs.areas), np.nan)
    whole = domains.means(y)
    size = np.repeat(inputs.place(whole.effective_size, 0), len(is_mean), axis=0)
    if is_mean.any():
        added = predictor.contributions(y).T
        of_people = (sample.size != 1).any()
        found = (
            domains.ratios(added * sample.size[:, None], sample.size) if of_people else domains.means(added)
        )
        direct[is_mean], size[is_mean] = inputs.place(found.estimate), inputs.place(found.effective_size, 0)
        rmse[is_mean] = np.sqrt(inputs.place(found.variance))
    if others := [each for each in predictor.indicators if not each.is_mean]:
        weight = inputs.survey.weight * sample.size
        direct[~is_mean] = evaluate(others, y, weight, [(sample.area, areas)], predictor.line)[0][
            :, : inputs.areas
        ]
    warnings += whole.warnings
    respondents = inputs.place(whole.respondents, 0)[0]
    zones = group_sums(inputs.census.zone, inputs.census.weight, len(inputs.zone_area))
    shrinkage = group_sums(inputs.zone_area, zones * predictor.effects.shrinkage, areas)
    seen = group_sums(sample.area, sample.size * inputs.seen, areas)
    return {
        "sampled": respondents > 0,
        "direct": direct,
        "direct_rmse": rmse,
        "sample_size": size,
        "respondents": respondents,
        "direct_weight": divide((shrinkage + seen)[: inputs.areas], inputs.population),
    }


def _coefficients(predictor: Predictor, options: CensusOptions) -> Parameters:
    fit, own = predictor.effects.fit, "subarea_variance" if options.subarea else "area_variance"
    errors = np.linalg.norm(predictor.basis @ fit.coefficient_root, axis=1)
    names = (parameter_name("beta", term) for term in predictor.inputs.terms)
    values: Parameters = dict(zip(names, zip(predictor.beta, errors, strict=True), strict=True))
    values[own] = predictor.effects.own_variance
    if fit.model.effects.names:
        values |= {
            name.replace("variance[area]", "area_variance"): v for name, v in fit.variance_estimates.items()
        }
    return values


def _model_warnings(predictor: Predictor, options: CensusOptions) -> list[str]:
    effects, warnings = predictor.effects, []
    if effects.total_variance < 1e-8 * predictor.residuals.deviation**2:
        warnings.append(
            "The variance between areas is estimated as 0, so the estimates are the regression's alone. The "
            "intervals allow for a larger variance."
        )
    if options.subarea and parameter_name("variance", "area") not in effects.fit.model.effects.names:
        warnings.append(
            f'No area has two sampled values of "{options.subarea}", so the model cannot tell their effects '
            "from the areas'. It takes them as independent, and the intervals may be too narrow."
        )
    warnings += unused_design(predictor.model, predictor.inputs.survey, options)
    if not effects.fit.converged:
        warnings.append("The variances of the larger areas' effects did not converge.")
    return warnings
