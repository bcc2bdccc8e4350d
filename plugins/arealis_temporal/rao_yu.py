"""The Rao-Yu model: direct estimates of areas over time, with an area effect and an autoregression."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from arealis import Context, Estimator, Fit, Result, Simulator, Tables, counted
from arealis.numerics import (
    BlockCovariance,
    BlockFit,
    VarianceComponents,
    block_errors,
    fit_blocks,
    normal_interval,
)
from arealis_temporal.autoregression import LARGEST_RHO, Autoregression
from arealis_temporal.generators import RaoYuPanel, RaoYuPanelOptions
from arealis_temporal.mse import best_prediction, unsurveyed_loadings
from arealis_temporal.rao_yu_inputs import INPUTS, DirectPanel, RaoYuOptions, direct_panel
from arealis_temporal.result_table import Figures, parameters
from arealis_temporal.simulate import LinearPanel

# The likelihood can have a peak on each side of 0, and another beside the area effect near 1.
_FIRST_RHOS = (0.3, 0.9, -0.6)


class RaoYu(Estimator[RaoYuOptions]):
    """Smooths direct estimates across areas and over time (Rao and Yu).

    An area's true value is a regression on the covariates, plus a lasting effect of the area, plus a
    departure that fades from period to period. Each direct estimate is drawn toward what the covariates
    and the area's other periods predict, the more so the larger its variance.

    It assumes that the sampling variances are known and that each period's sample is drawn afresh.
    """

    name = "rao-yu"
    options = RaoYuOptions
    inputs = INPUTS

    def validate(self, tables: Tables, options: RaoYuOptions, context: Context) -> None:
        """Check the periods, the variances and the covariates."""
        direct_panel(tables, options)

    def estimate(self, tables: Tables, options: RaoYuOptions, context: Context) -> Result:
        """Fit by REML and return the best linear unbiased predictions."""
        panel, direct = direct_panel(tables, options), tables["direct"]
        timeline, benchmark = panel.timeline, panel.benchmark
        fit = _fit(panel, options)
        errors = block_errors(fit)
        unsurveyed = unsurveyed_loadings(fit, panel.fixed, timeline)
        prediction = best_prediction(fit, errors).with_factors(unsurveyed)
        ones, warnings = np.ones_like(prediction.values), _warnings(panel, fit)
        if benchmark:
            warnings += benchmark.warnings(timeline, prediction, prediction.values, ones)
            prediction = benchmark.shift_means(prediction)

        values = prediction.values
        figures = Figures(panel.areas, timeline, values, ones, prediction, proportions=False)
        estimates, rmse = values.ravel()[panel.cells], figures.rmse().ravel()[panel.cells]
        lower, upper = normal_interval(estimates, rmse, context.level)
        sampled = direct["estimate"].notna().to_numpy()
        table = direct.filter(["area", "period", "population"]).assign(
            estimate=estimates,
            rmse=rmse,
            lower=lower,
            upper=upper,
            sampled=sampled,
            direct=direct["estimate"].to_numpy(),
            direct_rmse=np.where(sampled, np.sqrt(direct["variance"]), np.nan),
            synthetic=fit.synthetic.ravel()[panel.cells],
        )
        further = figures.further_tables(options.change_from, panel.sizes, context)
        further["changes"] = further["changes"][panel.changes_given(options.change_from)]
        return Result(
            table,
            keys=("area", "period"),
            measure="mean",
            parameters=parameters(panel.fixed.names, fit, errors),
            tables=further,
            margins=(benchmark.margin(timeline),) if benchmark else (),
            warnings=tuple(warnings),
            converged=fit.converged,
            state=LinearPanel(
                direct,
                panel.cells,
                fit.synthetic,
                fit.effect_covariance,
                unsurveyed,
                timeline.labels,
                benchmark,
            ),
        )

    def simulator(self, fit: Fit[RaoYuOptions], options: Any) -> Simulator[Any]:
        """Redraw the areas' effects and the sampling errors from the fitted model."""
        simulator: LinearPanel = fit.result.state
        return simulator

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        """Return 40 areas over six years, one of them never sampled."""
        simulator = RaoYuPanel().simulator({}, RaoYuPanelOptions(unsampled_areas=1), rng)
        return simulator.sample(simulator.population(rng), rng), {"covariates": ["x"]}


def _fit(panel: DirectPanel, options: RaoYuOptions) -> BlockFit:
    timeline, periods = panel.timeline, len(panel.timeline.labels)
    covariances: list[BlockCovariance]
    if timeline.surveyed.sum() > 2:
        covariances = [Autoregression(timeline.steps, stationary=True, first_rho=rho) for rho in _FIRST_RHOS]
    else:
        passing = {"innovation_variance": np.eye(periods)} if periods > 1 else {}
        covariances = [VarianceComponents({"area_variance": np.ones((periods, periods)), **passing})]
    fits = (
        fit_blocks(panel.data, covariance, max_iterations=options.max_iterations, tolerance=options.tolerance)
        for covariance in covariances
    )
    # Rounded, so that the first start keeps a peak that all of them reach.
    return max(fits, key=lambda fit: (fit.converged, round(fit.log_likelihood, 6)))


def _warnings(panel: DirectPanel, fit: BlockFit) -> list[str]:
    warnings = []
    if not fit.converged:
        warnings.append(f"REML did not converge in {fit.iterations} iterations. Raise `max_iterations`.")
    if "rho" not in fit.covariance.names:
        same = "this is the Fay-Herriot model" if len(fit.parameters) == 1 else "rho is taken as 0"
        warnings.append(f"Fewer than three periods cannot show an autoregression, so {same}.")
    elif fit.parameters[1] > 0 and abs(fit.parameters[2]) == LARGEST_RHO:
        warnings.append(f"rho is at its limit of {fit.parameters[2]:g}: the areas' departures do not fade.")
    if absent := panel.data.values.size - len(panel.cells):
        warnings.append(
            f"Not estimated, for want of a row: {counted(absent, 'cell')} of area and period. "
            "Add a row with an empty estimate to have one predicted."
        )
    return warnings
