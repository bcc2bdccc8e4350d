"""Whether a model predicts the part of a survey that it has not seen, better than a simple rival does."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import stdtr

from arealis import ArealisError, Check, Evidence, Finding, InputError, counted
from arealis.numerics import FloatArray, IntArray, divide, group_sums
from arealis.stats.survey import Fold, survey_folds
from arealis_quality.findings import FEWEST, Significance, adjusted, worst
from arealis_quality.held_out import HeldOut, Refits, WholeSurvey
from arealis_quality.survey_table import find_survey

_AREAS_ONLY = (
    "The survey has no records, so whole areas were left out. That tests what the model predicts for an area "
    "without a sample, but not the weight that it gives to an area's own sample."
)


class CrossValidationOptions(Significance):
    """How the survey is divided, and what counts as a fault."""

    warn_level: float = Field(0.02, gt=0, lt=1, description="Warn if the p-value is below this.")
    folds: int = Field(5, ge=2, le=20, description="The number of parts that the survey is divided into.")
    enough_areas: int = Field(
        1500, ge=1, description="With more sampled areas than this, only some of the folds are fitted."
    )
    max_cells: int = Field(1_000_000, ge=1, description="A result with more cells is not cross-validated.")
    tolerance: float = Field(
        0.05, ge=0, description="The excess over the baseline's squared error, as a part of the model's MSE."
    )
    interval_tolerance: float = Field(
        0.5, ge=0, description="How far held-out squared errors may exceed what the intervals imply."
    )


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
        (name, schema), areas = found, fit.tables[found[0]]["area"].nunique()
        if areas < FEWEST:
            return _untested(f"It needs a sample in at least {FEWEST} areas.")
        if len(frame) > options.max_cells:
            return _untested(f"The result has more than `max_cells` ({options.max_cells:,}) cells.")
        whole = WholeSurvey(fit, fit.tables[name])
        if whole.direct is None:
            return _untested("The result has no column `direct` to say what the survey measures.")
        try:
            rng = np.random.default_rng(evidence.round_seed)
            folds = survey_folds(fit.tables[name], schema, fit.options, rng, options.folds)
            folds = folds[: math.ceil(options.folds * options.enough_areas / areas)]
            outcomes = Refits(fit, name, folds).run(evidence)
        except ArealisError as error:
            return _refit_failed(error)
        return _judged(whole, folds, outcomes, options)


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
    held = held.where(np.isfinite(held.baseline if declared else held.national))
    losses = Losses.of(whole, held, held.baseline if declared else held.national)
    if not len(tests := losses.tests(options)):
        return _untested("The model gives too few estimates of what was held out.")
    worse, narrow = (tests.loc[tests[name].idxmin()] for name in ("worse", "narrow"))
    rival = f"its baseline, `{whole.fit.estimator.baseline}`" if declared else "the figure for all areas"
    message = (
        f"On held-out {folds[0].unit}s in {counted(int(worse['areas']), 'area')}, the model's squared error"
        f"{_of(worse)} is {abs(worse['excess']):.1%} {'above' if worse['excess'] > 0 else 'below'} that of "
        f"{rival} (z = {worse['z']:.1f})."
    )
    if np.isfinite(narrow["ratio"]):
        message += (
            f" Its errors{_of(narrow)} are {narrow['ratio'] ** 0.5:.2f} times what the intervals imply."
        )
    if folds[0].unit == "area":
        message += f" {_AREAS_ONLY}"
    if failures:
        message += f" {len(failures)} of {len(folds)} folds could not be fitted."
    advice = (
        "The model predicts worse than its baseline: it may be copying the survey's noise. Let it estimate "
        "its variances, give it the survey's clusters, or choose a simpler model."
        if worse["worse"] <= narrow["narrow"]
        else "The intervals are too narrow, or the survey's variances too small."
    )
    details = losses.table.assign(folds=_fingerprint(held, folds[0].unit))
    excess = (details["loss"] - details["baseline_loss"]).to_numpy()
    cells = worst(losses.table, excess, excess > 0)
    finding = options.finding(min(worse["worse"], narrow["narrow"]), message, advice, cells)
    return replace(finding, details=details[["folds", *losses.table]])


def _of(test: pd.Series) -> str:
    return f" for {test['indicator']}" if test["indicator"] else ""


def _fingerprint(held: HeldOut, unit: str) -> str:
    """Return a text that depends on the held-out figures and their folds, but not on the model."""
    checksum = np.sum((held.fold + math.pi) * held.fraction * held.direct * (held.direct + math.e))
    return f"{unit}s-{hashlib.sha256(f'{len(held.row)} {checksum:.7g}'.encode()).hexdigest()[:12]}"


@dataclass(frozen=True)
class Losses:
    """Held-out errors, summed within each area and indicator. Areas are independent, and folds are not."""

    table: pd.DataFrame
    """`area`, perhaps `indicator`, and the squared errors `loss` and `baseline_loss`."""
    model: FloatArray
    """The model's squared errors, each weighted by its precision."""
    baseline: FloatArray
    mse: FloatArray
    """The model's MSE, with the same weights."""
    observed: FloatArray
    """The squared errors, over the variances that the intervals and the survey imply."""
    expected: FloatArray

    @classmethod
    def of(cls, whole: WholeSurvey, held: HeldOut, baseline: FloatArray) -> "Losses":
        """Sum the held-out cells."""
        frame = whole.fit.result.estimates
        keys = [key for key in ("indicator", "area") if key in whole.fit.result.keys]
        codes = np.asarray(frame.groupby(keys, sort=False).ngroup())[held.row]
        _, first, groups = np.unique(codes, return_index=True, return_inverse=True)

        def total(values: FloatArray) -> FloatArray:
            return group_sums(groups, np.nan_to_num(values), len(first))

        own, rival = (held.direct - held.model) ** 2, (held.direct - baseline) ** 2
        weights = _precision(whole, held, baseline, rival)
        share = divide(own, held.variance + held.mse, np.nan)
        counts = np.isfinite(share) * _steadiness(whole, held)
        table = frame[keys].iloc[held.row[first]].reset_index(drop=True)
        table = table.assign(loss=total(held.fraction * own), baseline_loss=total(held.fraction * rival))
        weighted = (total(weights * values) for values in (own, rival, held.mse))
        return cls(table, *weighted, total(counts * share), total(counts))

    def tests(self, options: CrossValidationOptions) -> pd.DataFrame:
        """Return a row for each indicator with enough areas. `worse` and `narrow` are adjusted p-values."""
        indicators = self.table.get("indicator", pd.Series("", self.table.index))
        rows = []
        for indicator, at in indicators.groupby(indicators, sort=False).indices.items():
            if len(at) < FEWEST:
                continue
            excess = self.model[at] - self.baseline[at]
            beyond = self.observed[at] - (1 + options.interval_tolerance) * self.expected[at]
            rows.append(
                {
                    "indicator": indicator,
                    "areas": len(at),
                    "excess": float(divide(excess.sum(), self.baseline[at].sum())),
                    "z": _t(excess),
                    "ratio": float(divide(self.observed[at].sum(), self.expected[at].sum(), np.nan)),
                    "worse": stdtr(len(at) - 1, -_t(excess - options.tolerance * self.mse[at])),
                    "narrow": stdtr(len(at) - 1, -_t(beyond)),
                }
            )
        table = pd.DataFrame(rows)
        return table.assign(**{name: adjusted(table[name]) for name in ("worse", "narrow") if rows})


def _t(values: FloatArray) -> float:
    return float(divide(values.mean(), values.std(ddof=1) / np.sqrt(len(values))))


def _precision(whole: WholeSurvey, held: HeldOut, baseline: FloatArray, squares: FloatArray) -> FloatArray:
    """Return each held-out cell's inverse variance, from nothing that moves with its own figure."""
    series: IntArray = whole.series[held.row]
    if np.isfinite(size := whole.size[held.row]).any():
        middle = ((held.model + baseline) / 2).clip(0, 1)
        # One more respondent of each kind keeps the rarest cells from deciding the test.
        return np.nan_to_num(held.fraction * size / (middle * (1 - middle) + 1 / (size + 2)))
    count = len(whole.names)
    typical = divide(group_sums(series, held.fraction * squares, count), np.bincount(series, minlength=count))
    return divide(held.fraction, typical[series] + np.nan_to_num(held.variance * held.fraction))


def _steadiness(whole: WholeSurvey, held: HeldOut) -> FloatArray:
    """Return 2 over the variance of a squared residual: 1 if it is normal, and less for a rare event."""
    size = whole.size[held.row] * held.fraction
    events = size**2 * held.variance
    return np.nan_to_num(2 * events / (2 * events + 1), nan=1.0)
