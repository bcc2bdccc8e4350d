"""The bootstrap: its options, and its steps in order."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from arealis import (
    Execution,
    Fit,
    JointErrors,
    Limit,
    Method,
    MseMethod,
    Options,
    Result,
    blamed_on,
    counted,
    installed_plugins,
    parameter_table,
    run_batches,
)
from arealis.numerics import FloatArray
from arealis_bootstrap.figures import figures_of
from arealis_bootstrap.moments import Moments
from arealis_bootstrap.replace_errors import with_new_errors
from arealis_bootstrap.replicates import Batch, Replicates, batch_size
from arealis_bootstrap.trials import Messages, Population, Trials

_ROUGH = 0.1  # a Monte Carlo error above this share of the RMSE shows in its first digit
_FEWEST_DRAWS = 10  # fewer say too little of the correlations
_FIXED = (
    'With population = "fixed", each error and bias is that for one simulated population. They compare '
    'estimators on average; for intervals to publish, use "redrawn".'
)


class BootstrapOptions(Options):
    """The settings in `mse = { method = "bootstrap", ... }`, beside those of the estimator's simulator."""

    replicates: int = Field(
        500, ge=2, description="How many times to simulate and refit. 500 fix an RMSE to about 3%."
    )
    population: Population = Field(
        "redrawn",
        description='"redrawn" draws a new population for each replicate. "fixed" keeps one, and gives '
        "the bias and MSE for that finite population.",
    )
    max_failed_share: float = Field(
        0.1,
        ge=0,
        lt=1,
        description="The share of replicates that may fail. Beyond it the errors are left empty, because "
        "the replicates that remain are the easy ones.",
    )

    @field_validator("replicates")
    @classmethod
    def _within_limit(cls, replicates: int) -> int:
        Limit.REPLICATES.check(replicates, "The bootstrap")
        return replicates


class Bootstrap(MseMethod[BootstrapOptions]):
    """Errors from refitting the whole estimator to inputs that are simulated from its fitted model.

    Each replicate draws a population and a sample, estimates as the real run did, and compares the
    estimates with that population. The errors are as good as the model's account of the real population.
    """

    name = "bootstrap"
    options = BootstrapOptions
    simulates = True

    def apply(
        self, fit: Fit[Any], options: BootstrapOptions, simulation: Options, execution: Execution
    ) -> Result:
        """Return the fit's result with the bootstrap's errors in place of the estimator's own."""
        replicates = _replicates(fit, options, simulation)
        moments, failures, draws = _run(replicates, options.replicates, execution)
        needed = (1 - options.max_failed_share) * options.replicates - 1e-9
        for sums in (part.sums for parts in moments for part in parts):
            sums[:, sums[0] < needed] = 0.0
        result = with_new_errors(fit.result, replicates.figures, moments, fit.context.level)
        errors = None
        if len(draws) >= _FEWEST_DRAWS:
            errors = JointErrors.draws(np.nan_to_num(draws)).with_rmse(result.estimates["rmse"])
        return _reported(replace(result, joint_errors=errors), options, failures)


def _replicates(fit: Fit[Any], options: BootstrapOptions, simulation: Options) -> Replicates:
    estimator, result = fit.estimator, fit.result
    plugin = installed_plugins().estimators.owners.get(estimator.name, type(estimator).__module__)
    with blamed_on(plugin, f'the simulator of estimator "{estimator.name}"'):
        simulator = estimator.simulator(fit, simulation)
    return Replicates(
        Method(estimator, plugin, fit.options),
        Trials.of(simulator, plugin, replace(fit.context, want_mse=False), options.population),
        figures_of(result, fit.context),
        result.estimates["estimate"].notna().to_numpy(),
    )


def _run(
    replicates: Replicates, total: int, execution: Execution
) -> tuple[list[list[Moments]], Messages, FloatArray]:
    moments: list[list[Moments]] = []
    failures, draws = Messages(), []

    def gather(batch: Batch) -> None:
        for ours, theirs in zip(moments, batch.moments, strict=False):
            for running, new in zip(ours, theirs, strict=True):
                running.sums += new.sums
        draws.append(batch.errors)
        moments[:] = moments or batch.moments
        for number, message in batch.failures.items():
            failures.add(message, number)

    size = batch_size(len(replicates.estimated))
    run_batches(replicates, gather, total=total, size=size, execution=execution, title="Replicates")
    return moments, failures, np.concatenate(draws)


def _reported(result: Result, options: BootstrapOptions, failures: Messages) -> Result:
    """Add the counts of replicates, and words for whatever limits the errors' worth."""
    table, tables, warnings = result.estimates, dict(result.tables), list(result.warnings)
    if failures:
        columns = ["reason", "replicates", "first_replicate"]
        tables["bootstrap_failures"] = pd.DataFrame(list(failures), columns=columns)
        warnings.append(
            f"{len(failures):,} of {options.replicates:,} bootstrap replicates failed and are left out, so "
            f"the errors may be too small. The commonest reason: {next(iter(failures))[0]}"
        )
    if options.population == "fixed":
        warnings.append(_FIXED)
    relative = (table["rmse_mcse"] / table["rmse"].where(table["rmse"] > 0)).dropna()
    noise = float(relative.median()) if len(relative) else np.nan
    if noise > _ROUGH:
        warnings.append(
            f"With {options.replicates:,} replicates a typical RMSE has a Monte Carlo error of {noise:.0%}. "
            "Four times as many would halve it."
        )
    counts = {
        "bootstrap_replicates": options.replicates,
        "bootstrap_failed": len(failures),
        "bootstrap_relative_mcse": noise,
    }
    kept = result.parameters[~result.parameters["parameter"].isin(counts)]
    return replace(
        result,
        parameters=pd.concat([kept, parameter_table(counts)], ignore_index=True),
        tables=tables,
        warnings=tuple(warnings),
        no_mse_reason=_no_mse_reason(table, options),
    )


def _no_mse_reason(table: pd.DataFrame, options: BootstrapOptions) -> str | None:
    estimated = table["estimate"].notna()
    if lacking := int((table["rmse"].isna() & estimated).sum()):
        return (
            f"There is no bootstrap MSE for {counted(lacking, 'cell')}: more than "
            f"{options.max_failed_share:.0%} of the replicates (max_failed_share) gave no figure to compare."
        )
    return None
