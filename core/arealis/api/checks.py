"""The quality checks, with no workspace."""

from dataclasses import replace

import pandas as pd

from arealis.api.figures import origin_of
from arealis.contracts.check import Evidence
from arealis.contracts.estimator import Fit
from arealis.contracts.mse import Execution
from arealis.engine.checking import Findings, Inspection, assess_each, plan_checks
from arealis.engine.step_method import StepMethod
from arealis_schemas.result import Result
from arealis_schemas.round import QualitySection

_STEP = "notebook"


def check(result: Result) -> pd.DataFrame:
    """Return a row for each check that applies. `cells` holds a table of the cells at fault."""
    origin, planned = origin_of(result), plan_checks(QualitySection())
    (tables, context), method = origin.inputs(), StepMethod.resolve(origin.settings)
    fit = Fit(method.estimator, tables, method.method.options, context, result)
    inspect = Inspection(_STEP, [one for one in planned if one.check.refits], origin.geography, context.seed)
    if method.settings.for_each is None and result.state is not None:
        refitted: dict[str | None, Findings] = {None: inspect(fit, Execution())}
    else:
        own = StepMethod.resolve(origin.settings.model_copy(update={"mse": None, "differences": []}))
        refitted = own.fit_and_inspect(tables, context, Execution(), inspect)[1]
    plain = replace(fit, result=replace(result, state=None, joint_errors=None))
    found = assess_each(
        [one for one in planned if not one.check.refits], method, Evidence(_STEP, plain, origin.geography)
    )
    rows = [
        {"indicator": indicator, "check": name, "status": finding.status, "message": finding.message}
        | {"figure": finding.figure, "threshold": finding.threshold, "cells": finding.cells}
        for indicator, findings in found.items()
        for name, finding in (findings | refitted[indicator]).items()
    ]
    table = pd.DataFrame(rows)
    return table if method.settings.for_each else table.drop(columns="indicator", errors="ignore")
