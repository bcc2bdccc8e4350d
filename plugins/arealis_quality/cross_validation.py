"""Whether a model predicts the part of a survey that it has not seen, better than a simple rival does."""

import hashlib
import math
from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field

from arealis import Check, Evidence, Finding, InputError, TableSchema, counted
from arealis.stats.survey import Fold, survey_folds
from arealis_quality.findings import FEWEST, Significance, worst
from arealis_quality.held_out import HeldOut, Refits, WholeSurvey
from arealis_quality.losses import Losses
from arealis_quality.survey_table import find_survey

# Raking to totals gives the overall figure a little variation, but not this part of a real model's.
_FLAT = 0.05
_AREAS_ONLY = (
    "The survey has no records, so whole areas were left out. That tests what the model predicts for an area "
    "without a sample, but not the weight that it gives to an area's own sample."
)
_ADVICE = {
    "worse": "The model predicts worse than its baseline: it may be copying the survey's noise. Let it "
    "estimate its variances, give it the survey's clusters, or choose a simpler model.",
    "narrow": "The intervals are too narrow, or the survey's variances too small.",
    "wide": "The intervals are much too wide, or the survey's variances too large. A model that overstates "
    "how much the areas differ also copies the survey's noise: let it estimate its variances.",
}


class CrossValidationOptions(Significance):
    """How the survey is divided, and what counts as a fault."""

    warn_level: float = Field(0.02, gt=0, lt=1, description="Warn if the p-value is below this.")
    folds: int = Field(5, ge=2, le=20, description="The number of parts that the survey is divided into.")
    enough_areas: int = Field(
        1500, ge=1, description="With more sampled areas than this, only some of the folds are fitted."
    )
    max_cells: int = Field(1_000_000, ge=1, description="A result with more cells is not cross-validated.")
    tolerance: float = Field(
        0.05,
        ge=0,
        description="The excess squared error that does not matter, as a part of the model's squared "
        "distance from its baseline or, in a left-out area, of its MSE.",
    )
    max_ratio: float = Field(
        1.5, ge=1, description="The most that held-out squared errors may be, over what the intervals imply."
    )
    min_ratio: float = Field(0.4, gt=0, le=1, description="The least that they may be.")


class CrossValidation(Check[CrossValidationOptions]):
    """The model predicts held-out parts of the survey no worse than its baseline, and within its errors."""

    name = "cross_validation"
    options = CrossValidationOptions
    refits = True

    def assess(self, evidence: Evidence, options: CrossValidationOptions) -> Finding | None:
        fit, frame = evidence.fit, evidence.fit.result.estimates
        modelled = "direct" in frame and not np.allclose(
            frame["direct"], frame["estimate"], rtol=1e-9, atol=0, equal_nan=True
        )
        if fit.estimator is None or ("direct" in frame and not modelled and fit.estimator.baseline is None):
            return None
        if (found := find_survey(fit)) is None:
            return _untested("No input is marked as a survey, with `survey=True`.") if modelled else None
        try:
            return _validated(evidence, *found, options)
        except Exception as error:
            # A plugin's survey can have any shape, and its estimates stand without this check.
            return _refit_failed(error)


def _validated(
    evidence: Evidence, name: str, schema: TableSchema, options: CrossValidationOptions
) -> Finding:
    fit, survey = evidence.fit, evidence.fit.tables[name]
    if (areas := survey["area"].nunique() if "area" in survey else 0) < FEWEST:
        return _untested(f"It needs a sample in at least {FEWEST} areas.")
    if len(fit.result.estimates) > options.max_cells:
        return _untested(f"The result has more than `max_cells` ({options.max_cells:,}) cells.")
    whole = WholeSurvey(fit, survey)
    if whole.direct is None:
        return _untested("The result has no column `direct` to say what the survey measures.")
    folds = survey_folds(
        survey, schema, fit.options, np.random.default_rng(evidence.round_seed), options.folds
    )
    folds = folds[: math.ceil(options.folds * options.enough_areas / areas)]
    return _judged(whole, folds, Refits(fit, name, folds).run(evidence), options)


def _untested(reason: str) -> Finding:
    return Finding("pass", f"Not tested. {reason}")


def _refit_failed(error: Exception) -> Finding:
    """An estimator may refuse too small a survey. Any other failure is a fault in it."""
    reason = str(error).splitlines()[0] if str(error) else type(error).__name__
    message = f"Not tested. The model could not be fitted without part of the survey: {reason}"
    return Finding("pass" if isinstance(error, InputError) else "warn", message)


def _judged(
    whole: WholeSurvey,
    folds: list[Fold],
    outcomes: list[pd.DataFrame | Exception],
    options: CrossValidationOptions,
) -> Finding:
    failures = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    parts = [
        whole.held_out(number, fold, outcome)
        for number, (fold, outcome) in enumerate(zip(folds, outcomes, strict=True))
        if not isinstance(outcome, Exception)
    ]
    if not parts:
        return _refit_failed(failures[0]) if failures else _untested("The survey cannot be divided.")
    held = HeldOut.joined(parts)
    declared = np.isfinite(held.baseline).any() and not np.allclose(
        held.baseline, held.model, rtol=1e-6, atol=0
    )
    if declared and folds[0].unit == "area" and _falls_back(held):
        return _untested("Only whole areas can be left out, and the model gives those the overall figure.")
    held = held.where(np.isfinite(held.baseline if declared else held.national))
    losses = Losses.of(whole, held, held.baseline if declared else held.national)
    if not len(tests := losses.tests(options.tolerance, options.min_ratio, options.max_ratio)):
        return _untested("The model gives too few estimates of what was held out.")
    fault = min(_ADVICE, key=lambda name: tests[name].min())
    worse = tests.sort_values(["worse", "z"], ascending=[True, False]).iloc[0]
    spread = tests.sort_values("wide" if fault == "wide" else "narrow", kind="stable").iloc[0]
    rival = f"its baseline, `{whole.fit.estimator.baseline}`" if declared else "the figure for all areas"
    message = (
        f"On held-out {folds[0].unit}s in {counted(int(worse['areas']), 'area')}, the model's squared error"
        f"{_of(worse)} is {abs(worse['excess']):.1%} {'above' if worse['excess'] > 0 else 'below'} that of "
        f"{rival} (z = {worse['z']:.1f})."
    )
    if np.isfinite(spread["ratio"]):
        message += (
            f" Its errors{_of(spread)} are {spread['ratio'] ** 0.5:.2f} times what the intervals imply."
        )
    if folds[0].unit == "area":
        message += f" {_AREAS_ONLY}"
    if failures:
        message += f" {len(failures)} of {len(folds)} folds could not be fitted."
    details = losses.table.assign(folds=_fingerprint(held, folds[0].unit))
    excess = (details["loss"] - details["baseline_loss"]).to_numpy()
    cells = worst(losses.table, excess, excess > 0)
    finding = options.finding(tests[fault].min(), message, _ADVICE[fault], cells)
    return replace(finding, details=details[["folds", *losses.table]])


def _falls_back(held: HeldOut) -> bool:
    """Whether the model tells left-out areas apart so much less than its baseline that it is not at work."""
    own, rival = (np.nansum((values - held.national) ** 2) for values in (held.model, held.baseline))
    return bool(own < _FLAT * rival)


def _of(test: pd.Series) -> str:
    return f" for {test['indicator']}" if test["indicator"] else ""


def _fingerprint(held: HeldOut, unit: str) -> str:
    """Return a text that depends on the held-out figures and their folds, but not on the model."""
    checksum = np.sum((held.fold + math.pi) * held.fraction * held.direct * (held.direct + math.e))
    return f"{unit}s-{hashlib.sha256(f'{len(held.row)} {checksum:.7g}'.encode()).hexdigest()[:12]}"
