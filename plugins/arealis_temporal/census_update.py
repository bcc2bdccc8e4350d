"""Updating census indicators with a repeated survey (Yar, Higgins, Clarke and Heady)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from arealis import Context, Estimator, Fit, Problems, Result, Simulator, Tables
from arealis.numerics import BlockErrors, FloatArray, block_errors, divide, logit_interval, share_interval
from arealis_temporal import indicators
from arealis_temporal.census_inputs import CensusPanel, census_panel
from arealis_temporal.generators import CensusDrift, CensusDriftOptions
from arealis_temporal.misfit import with_misfit
from arealis_temporal.mse import (
    Prediction,
    best_prediction,
    synthetic_prediction,
    unsurveyed_loadings,
)
from arealis_temporal.options import INPUTS, CensusUpdateOptions
from arealis_temporal.result_table import Figures, cells, parameters
from arealis_temporal.selection import ChosenModel, candidates, choose
from arealis_temporal.simulate import FittedCensusUpdate, FittedIndicator
from arealis_temporal.survey import direct_estimates


class CensusUpdate(Estimator[CensusUpdateOptions]):
    """Brings each area's census proportion up to date with a repeated survey.

    The census says how areas differed. The whole survey says how the country has moved since, and each
    area's own samples say, as far as they can be trusted, how the area has moved apart from it.

    It assumes that the survey measures what the census measured, on the same boundaries, and that each
    period's sample is drawn afresh. An area whose sample is small is drawn toward areas with a like
    census figure, so a sudden local change shows late and only in part.
    """

    name = "census-update"
    options = CensusUpdateOptions
    inputs = INPUTS

    def validate(self, tables: Tables, options: CensusUpdateOptions, context: Context) -> None:
        """Check each indicator's tables, and that its sample can determine the model."""
        with Problems() as problems:
            for name, own in indicators.split(tables, options.target).items():
                with problems.caught():
                    candidates(census_panel(own, name, options), options)

    def estimate(self, tables: Tables, options: CensusUpdateOptions, context: Context) -> Result:
        """Fit each indicator apart."""
        results = {
            name: _update(census_panel(own, name, options), options, context)
            for name, own in indicators.split(tables, options.target).items()
        }
        return replace(indicators.combined(results), state={name: r.state for name, r in results.items()})

    def simulator(self, fit: Fit[CensusUpdateOptions], options: Any) -> Simulator[Any]:
        """Redraw the areas' effects and the survey from the chosen model. The census stays as it is."""
        return FittedCensusUpdate(dict(fit.tables), fit.result.state)

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        """Return 60 areas over five years, one of them never sampled."""
        settings = CensusDriftOptions(areas=60, periods=5, sample_size=12_000, unsampled_areas=1, drift=0.15)
        simulator = CensusDrift().simulator({}, settings, rng)
        return simulator.sample(simulator.population(rng), rng), {"model": "random-walk"}


def _update(panel: CensusPanel, options: CensusUpdateOptions, context: Context) -> Result:
    choice = choose(panel, options)
    fit, timeline = choice.fit.working, panel.timeline
    errors = block_errors(fit)
    rate, warnings = _predict_rate(panel, choice, errors, synthetic=options.synthetic)
    published = rate
    if panel.has_population:
        # The proportion among N persons differs from the rate behind it by binomial chance.
        published = rate.with_noise(divide(1, panel.sizes * _slopes(rate)))
    if panel.benchmark:
        warnings += panel.benchmark.warnings(timeline, published, expit(rate.values), _slopes(rate))
        rate, published = panel.benchmark.shift_logits(rate), panel.benchmark.shift_logits(published)

    estimates = expit(published.values)
    figures = Figures(panel.areas, timeline, estimates, _slopes(published), published, proportions=True)
    rmse = figures.rmse()
    if panel.has_population:
        of_rate = figures.slopes**2 * rate.variance()
        of_count = np.where(panel.sizes > 0, np.maximum(rmse**2 - of_rate, 0), 0)
        lower, upper = share_interval(estimates, of_rate, of_count, context.level)
    else:
        lower, upper = logit_interval(estimates, rmse, context.level)
    direct, direct_rmse = direct_estimates(panel.sample)
    table = cells(
        panel.areas.index,
        timeline.labels,
        estimate=estimates,
        rmse=rmse,
        lower=lower,
        upper=upper,
        sampled=panel.sample.totals > 0,
        direct=direct,
        direct_rmse=direct_rmse,
        synthetic=expit(fit.synthetic),
        sample_size=panel.sample.totals,
        population=panel.sizes,
    )
    further = figures.further_tables(options.change_from, panel.sizes, context) if context.want_mse else {}
    return Result(
        table,
        keys=("area", "period"),
        measure="proportion",
        parameters=parameters(choice.fixed.names, fit, errors),
        tables={"model_comparison": choice.comparison, **further},
        margins=(panel.benchmark.margin(timeline),) if panel.benchmark else (),
        warnings=(*panel.warnings, *choice.warnings, *warnings),
        converged=choice.fit.converged,
        state=FittedIndicator(
            panel,
            fit.synthetic,
            fit.effect_covariance,
            unsurveyed_loadings(fit, choice.fixed, timeline),
            _missing_census_variance(panel, choice),
        ),
    )


def _predict_rate(
    panel: CensusPanel, choice: ChosenModel, errors: BlockErrors, *, synthetic: bool
) -> tuple[Prediction, list[str]]:
    """Return the logits of the underlying rates with all their sources of error, and any warning."""
    fit, timeline = choice.fit.working, panel.timeline
    rate = (synthetic_prediction if synthetic else best_prediction)(fit, errors)
    rate = rate.with_factors(unsurveyed_loadings(fit, choice.fixed, timeline))
    rate = rate.with_noise(_missing_census_variance(panel, choice))
    if choice.model != "linear-trend":
        return rate, []
    return with_misfit(rate, fit, timeline, synthetic=synthetic)


def _missing_census_variance(panel: CensusPanel, choice: ChosenModel) -> FloatArray:
    """An area without a census figure may differ from the average by as much as the other areas do."""
    spread = choice.fit.working.synthetic[panel.counted].var(axis=0)
    return np.where(panel.counted[:, None], 0.0, spread)


def _slopes(logits: Prediction) -> FloatArray:
    return expit(logits.values) * expit(-logits.values)
