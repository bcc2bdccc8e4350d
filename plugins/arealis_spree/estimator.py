"""SPREE and GSPREE: read, fit, rake, and measure the error."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from arealis import Context, Estimator, Fit, InputError, Problems, Result, Tables, TableSchema, counted
from arealis.numerics import BoolArray, FloatArray, to_shares
from arealis_spree.fitting import SpreeFit, fit_gspree, fit_spree
from arealis_spree.generators import example_tables
from arealis_spree.inputs import SpreeInputs, read_inputs
from arealis_spree.model import MOST_FOR_FULL
from arealis_spree.model_comparison import model_comparison
from arealis_spree.mse import share_errors
from arealis_spree.options import INPUTS, SURVEY, GspreeOptions, SimulationOptions, SpreeOptions
from arealis_spree.parameters import parameters
from arealis_spree.simulate import FittedSimulator

# A larger fit would hold hundreds of megabytes while the run is written. The simulator makes it again.
_MOST_CELLS_KEPT = 1_000_000
_NO_MSE = (
    "Nothing shows how far the true table differs from the proxy. For errors, give a `survey`, an "
    "`extra_proxy` or the option `variances`."
)


class Spree(Estimator[SpreeOptions]):
    """Scale an earlier table to current area and category totals (SPREE).

    It assumes that the pattern of the proxy still holds: an area that had twice another's odds of a
    category still has. Whatever has changed locally is missed. A survey or a second proxy never moves the
    estimates, and only shows how large their errors are. With a survey, `gspree` is more accurate.
    """

    name = "spree"
    options = SpreeOptions
    inputs: ClassVar[Mapping[str, TableSchema]] = {**INPUTS, "survey": SURVEY.optional()}
    simulation_options = SimulationOptions

    def validate(self, tables: Tables, options: SpreeOptions, context: Context) -> None:
        _given_variances(read_inputs(tables, options, context), options)

    def estimate(self, tables: Tables, options: SpreeOptions, context: Context) -> Result:
        data = read_inputs(tables, options, context)
        fitted = fit_spree(data, _given_variances(data, options), context.want_mse)
        warnings = []
        if data.composition.totals.categories is None:
            unmeasured = fitted.effect_variances is not None and fitted.mixed is None
            warnings.append(
                "With no `category_totals`, the shares are the proxy's own"
                + (", and the intervals take the overall shares to be unchanged." if unmeasured else ".")
            )
        return _result(fitted, context, warnings, {})

    def simulator(self, fit: Fit[SpreeOptions], options: SimulationOptions) -> FittedSimulator:
        fitted: SpreeFit | None = fit.result.state
        if fitted is None or fitted.effect_variances is None:
            data = read_inputs(fit.tables, fit.options, fit.context)
            fitted = fit_spree(data, _given_variances(data, fit.options), want_mse=True)
        return FittedSimulator.of(fitted, fit.tables, "spree", options)

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return example_tables(rng), {}


class Gspree(Estimator[GspreeOptions]):
    """Update an earlier table with a survey, and scale it to current totals (GSPREE).

    It assumes that the pattern of the proxy carries over in a way that is the same for all areas, and that
    the survey measures. With mixed effects each area also departs from that pattern, as far as its own
    sample shows. The survey must represent each area, once weighted, and use the proxy's categories.
    """

    name = "gspree"
    options = GspreeOptions
    inputs: ClassVar[Mapping[str, TableSchema]] = INPUTS
    simulation_options = SimulationOptions

    def validate(self, tables: Tables, options: GspreeOptions, context: Context) -> None:
        with Problems() as problems:
            if options.combine == "convex" and "extra_proxy" not in tables:
                problems.add('combine = "convex" needs a second proxy.', "Give the input `extra_proxy`.")
            data = read_inputs(tables, options, context)
            with problems.caught():
                _given_variances(data, options)
            _check_structure(data, options)

    def estimate(self, tables: Tables, options: GspreeOptions, context: Context) -> Result:
        data = read_inputs(tables, options, context)
        comparison = {"model_comparison": model_comparison(data, options)} if context.want_mse else {}
        return _result(fit_gspree(data, options, context.want_mse), context, [], comparison)

    def simulator(self, fit: Fit[GspreeOptions], options: SimulationOptions) -> FittedSimulator:
        fitted: SpreeFit | None = fit.result.state
        if fitted is None or fitted.effect_variances is None:
            fitted = fit_gspree(read_inputs(fit.tables, fit.options, fit.context), fit.options, want_mse=True)
        return FittedSimulator.of(fitted, fit.tables, fit.options.structure, options)

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return example_tables(rng), {}


def _given_variances(data: SpreeInputs, options: SpreeOptions | GspreeOptions) -> FloatArray | None:
    if options.variances is None or isinstance(options.variances, str):
        return None
    return data.composition.by_category(options.variances, "variances")


def _check_structure(data: SpreeInputs, options: GspreeOptions) -> None:
    """Refuse a structure with more coefficients than the sampled areas can determine."""
    categories = len(data.composition.categories)
    remedy = 'Use structure = "auto", which shrinks what the survey cannot determine.'
    if options.structure == "full" and categories > 2 * MOST_FOR_FULL:
        raise InputError(
            f'structure = "full" takes at most {2 * MOST_FOR_FULL} categories, not {categories}.', remedy
        )
    slopes = {
        "auto": 0,
        "common": 1,
        "category": min(categories, (categories - 1) ** 2),
        "full": (categories - 1) ** 2,
    }
    with Problems() as problems:
        for group in data.groups if options.structure != "auto" else ():
            proxies = 1 + len(group.extras) * (options.combine == "free")
            needed = 1 + int(np.ceil(proxies * slopes[options.structure] / (categories - 1)))
            if (sampled := int(group.counts.any(axis=1).sum())) < needed:
                where = "" if group.name is None else f" of group {group.name}"
                problems.add(
                    f'structure = "{options.structure}" needs a sample{where} in at least {needed} areas, '
                    f"not {sampled}.",
                    remedy,
                    input="survey",
                )


def _result(
    fitted: SpreeFit, context: Context, warnings: list[str], tables: Mapping[str, pd.DataFrame]
) -> Result:
    composition, survey = fitted.data.composition, fitted.data.survey
    scale = composition.totals.scale[:, None]
    shares = to_shares(composition.rake(fitted.shares))
    errors = share_errors(fitted, shares, context.level) if context.want_mse else None
    columns: dict[str, FloatArray | BoolArray] = {"sampled": np.zeros(scale.shape, dtype=bool)}
    if survey is not None:
        columns = {
            "sampled": survey.sampled[:, None],
            "direct": survey.direct * scale,
            "direct_rmse": np.sqrt(survey.direct_variances) * scale,
            "synthetic": (to_shares(composition.rake(fitted.synthetic)) if fitted.uses_effects else shares)
            * scale,
            "sample_size": survey.sample_sizes[:, None],
        }
    stalled = [part for part in (*fitted.parts, fitted.mixed) if part is not None and not part.converged]
    for part in stalled:
        where = "" if part.group.name is None else f" of group {part.group.name}"
        warnings.append(
            f"The fit{where} had not converged after {counted(int(part.fit.iterations), 'iteration')}. "
            'Raise `max_iterations`, or use structure = "auto" with variances = "pooled".'
        )
    return Result(
        estimates=composition.frame(shares, errors, context.level, **columns),
        keys=("area", "category"),
        measure="count" if composition.totals.counts else "proportion",
        parameters=parameters(fitted),
        tables=tables,
        margins=composition.margins,
        warnings=(*fitted.data.warnings, *warnings),
        converged=not stalled,
        no_mse_reason=None if errors else _NO_MSE if context.want_mse else "No MSE was asked for.",
        state=fitted if shares.size <= _MOST_CELLS_KEPT else None,
    )
