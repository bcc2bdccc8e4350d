"""The estimator `missing-gspree`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from arealis import Context, Estimator, Fit, Result, Simulator, Tables, TableSchema
from arealis_missing.example import small_survey
from arealis_missing.inputs import INPUTS, IncompleteTable, read
from arealis_missing.options import GspreeOptions, Target
from arealis_missing.result_table import bare_result, full_result
from arealis_missing.simulate import fitted_simulator
from arealis_missing.structure import candidates, fit_models
from arealis_missing.targets import errors_of, predict


class MissingGspree(Estimator[GspreeOptions]):
    """Counts by area and category from a register or survey that misses some categories more than others.

    Each area's shares are taken to follow those of the proxy, with a random departure of their own. The odds
    of being observed are a factor for the category times a factor for the area. The missing units, whose
    number is known, are shared out by both models together. The method assumes that the categories' odds of
    being observed stand in the same ratios in every area, and that the observed categories are right.
    """

    name = "missing-gspree"
    options = GspreeOptions
    inputs: ClassVar[Mapping[str, TableSchema]] = INPUTS

    def validate(self, tables: Tables, options: GspreeOptions, context: Context) -> None:
        candidates(read(tables, options, context), options)

    def estimate(self, tables: Tables, options: GspreeOptions, context: Context) -> Result:
        data = read(tables, options, context)
        fitted = fit_models(data, options)
        target = _target(data, options)
        table = predict(data, fitted.model, target)
        if not context.want_mse:
            return replace(bare_result(data, table), converged=fitted.model.converged, state=fitted)
        errors = errors_of(data, fitted.model, target, table, context.level)
        return full_result(data, fitted, table, errors, context.level)

    def simulator(self, fit: Fit[GspreeOptions], options: Any) -> Simulator[Any]:
        data = read(fit.tables, fit.options, fit.context)
        fitted = fit.result.state or fit_models(data, fit.options)
        return fitted_simulator(fit.tables, data, fitted.model, fit.options.target == "superpopulation")

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return small_survey(rng), {}


def _target(data: IncompleteTable, options: GspreeOptions) -> Target:
    if options.target != "auto":
        return options.target
    return "finite" if data.survey else "imputed"
