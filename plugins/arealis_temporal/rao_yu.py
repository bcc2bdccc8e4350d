"""The Rao-Yu model: direct estimates of areas over time, with an area effect and an autoregression."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from arealis import (
    Column,
    Context,
    Estimator,
    Fit,
    InputError,
    Labels,
    Problems,
    Result,
    Simulator,
    Tables,
    TableSchema,
    counted,
    design_matrix,
    listing,
)
from arealis.numerics import (
    BlockCovariance,
    BlockData,
    BlockFit,
    FloatArray,
    IntArray,
    VarianceComponents,
    block_errors,
    divide,
    fit_blocks,
    normal_interval,
)
from arealis_temporal.autoregression import LARGEST_RHO, Autoregression
from arealis_temporal.benchmarking import Benchmark
from arealis_temporal.declarations import AREA, BENCHMARK_VARIANCE, PERIOD, Names, PanelOptions
from arealis_temporal.generators import RaoYuPanel, RaoYuPanelOptions
from arealis_temporal.models import FixedPart, fixed_part
from arealis_temporal.outputs import Figures, change_pairs, parameters
from arealis_temporal.prediction import best_prediction, unsurveyed_loadings
from arealis_temporal.simulate import LinearPanel
from arealis_temporal.timeline import Timeline, times_of

# The likelihood can have a peak on each side of 0, and another beside the area effect near 1.
_FIRST_RHOS = (0.3, 0.9, -0.6)

INPUTS = {
    "direct": TableSchema(
        description="A row for each area and period to estimate, with the covariates as further columns.",
        columns=(
            AREA,
            PERIOD,
            Column.number(
                "estimate", "The direct estimate; empty where there is no sample.", allow_empty=True
            ),
            Column.number("variance", "Its sampling variance, taken as known.", allow_empty=True, at_least=0),
            Column.count("population", "The area's size, for benchmarks and larger areas.", required=False),
        ),
        keys=("area", "period"),
        further_columns=True,
    ),
    "benchmark": TableSchema(
        description="National means that the areas' estimates, weighted by `population`, must meet.",
        columns=(PERIOD, Column.number("estimate", "The national mean."), BENCHMARK_VARIANCE),
        keys=("period",),
        required=False,
    ),
}


class RaoYuOptions(PanelOptions):
    """The options of `rao-yu`."""

    covariates: Names = Field((), description="The columns of `direct` that predict the estimate.")
    period_effects: bool = Field(
        False,
        description="Give each period its own intercept, for national movement that no covariate carries.",
    )


@dataclass(frozen=True)
class _Layout:
    """The direct estimates as (areas, periods) arrays. `cells` is each row's place in a flattened one."""

    areas: Labels
    timeline: Timeline
    cells: IntArray
    fixed: FixedPart
    data: BlockData
    sizes: FloatArray | None
    benchmark: Benchmark | None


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
        _lay_out(tables, options)

    def estimate(self, tables: Tables, options: RaoYuOptions, context: Context) -> Result:
        """Fit by REML and return the best linear unbiased predictions."""
        layout, direct = _lay_out(tables, options), tables["direct"]
        timeline, benchmark = layout.timeline, layout.benchmark
        fit = _fit(layout, options)
        errors = block_errors(fit)
        unsurveyed = unsurveyed_loadings(fit, layout.fixed, timeline)
        prediction = best_prediction(fit, errors).with_factors(unsurveyed)
        ones, warnings = np.ones_like(prediction.values), _warnings(layout, fit)
        if benchmark:
            warnings += benchmark.warnings(timeline, prediction, prediction.values, ones)
            prediction = benchmark.shift_means(prediction)

        values = prediction.values
        figures = Figures(layout.areas, timeline, values, ones, prediction, proportions=False)
        estimates, rmse = values.ravel()[layout.cells], figures.rmse().ravel()[layout.cells]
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
            synthetic=fit.synthetic.ravel()[layout.cells],
        )
        further = figures.further_tables(options.change_from, layout.sizes, context)
        further["changes"] = further["changes"][_both_given(layout, options.change_from)]
        return Result(
            table,
            keys=("area", "period"),
            measure="mean",
            parameters=parameters(layout.fixed.names, fit, errors),
            tables=further,
            margins=(benchmark.margin(timeline),) if benchmark else (),
            warnings=tuple(warnings),
            converged=fit.converged,
            state=LinearPanel(
                direct,
                layout.cells,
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


def _lay_out(tables: Tables, options: RaoYuOptions) -> _Layout:
    direct = tables["direct"]
    sampled = direct["estimate"].notna().to_numpy()
    with Problems() as problems:
        _check_direct(tables, problems)
        with problems.caught():
            matrix, names = design_matrix(direct, options.covariates, input="direct", fitted=sampled)
        times = times_of(tables)
        if "benchmark" in tables:
            Labels(direct["period"], source="direct estimates").codes(
                tables["benchmark"]["period"], input="benchmark"
            )
    areas = Labels(direct["area"], source="direct estimates")
    timeline = Timeline.of(times, times.index.isin(direct["period"][sampled].unique()))
    cells = areas.find(direct["area"]) * len(times) + timeline.positions(direct["period"])

    def spread(values: pd.Series | FloatArray) -> FloatArray:
        grid = np.zeros((len(areas), len(times)))
        grid.ravel()[cells] = np.nan_to_num(values)
        return grid

    terms = {f"beta[{name}]": spread(column) for name, column in zip(names, matrix.T, strict=True)}
    by_period = {"alpha": terms.pop("beta[intercept]")} if options.period_effects else {}
    fixed = fixed_part(by_period, terms, timeline)
    weights = divide(1, spread(direct["variance"] * sampled))
    sizes = spread(direct["population"]) if "population" in direct else None
    with Problems() as problems:
        if obstacle := fixed.obstacle(weights > 0):
            problems.add(f"The model cannot be fitted: {obstacle}.", "Use fewer covariates.", input="direct")
        if timeline.surveyed.sum() == 1 < len(times):
            problems.add(
                f"Only {timeline.surveyed_labels[0]} has estimates, so nothing shows how areas change.",
                "Give estimates for two periods or more, or leave the other periods out.",
                input="direct",
            )
        change_pairs(timeline, options.change_from)
    benchmark = (
        Benchmark.of(tables["benchmark"], timeline, sizes)
        if "benchmark" in tables and sizes is not None
        else None
    )
    data = BlockData(spread(direct["estimate"]), weights, fixed.design)
    return _Layout(areas, timeline, cells, fixed, data, sizes, benchmark)


def _check_direct(tables: Tables, problems: Problems) -> None:
    direct = tables["direct"]
    sampled = direct["estimate"].notna()
    if (certain := sampled & ~(direct["variance"] > 0)).any():
        problems.add(
            f"The variance is 0 or empty beside an estimate in rows {listing(direct.index[certain])}.",
            "No sample is certain. Give a pooled or modelled variance, or leave the estimate empty.",
            input="direct",
        )
    if "benchmark" in tables and "population" not in direct:
        problems.add(
            'A benchmark needs a column "population" to weight the areas.', "Add it.", input="direct"
        )
    if (areas := direct["area"][sampled].nunique()) < 2:
        raise InputError(
            f"There are estimates for {counted(areas, 'area')}, and the model needs at least 2.",
            "Estimate more areas in the one step.",
            input="direct",
        )


def _fit(layout: _Layout, options: RaoYuOptions) -> BlockFit:
    timeline, periods = layout.timeline, len(layout.timeline.labels)
    covariances: list[BlockCovariance]
    if timeline.surveyed.sum() > 2:
        covariances = [Autoregression(timeline.steps, stationary=True, first_rho=rho) for rho in _FIRST_RHOS]
    else:
        passing = {"innovation_variance": np.eye(periods)} if periods > 1 else {}
        covariances = [VarianceComponents({"area_variance": np.ones((periods, periods)), **passing})]
    fits = (
        fit_blocks(
            layout.data, covariance, max_iterations=options.max_iterations, tolerance=options.tolerance
        )
        for covariance in covariances
    )
    # Rounded, so that the first start keeps a peak that all of them reach.
    return max(fits, key=lambda fit: (fit.converged, round(fit.log_likelihood, 6)))


def _both_given(layout: _Layout, change_from: str) -> np.ndarray:
    given = np.zeros(layout.data.values.shape, dtype=bool)
    given.ravel()[layout.cells] = True
    before, after = change_pairs(layout.timeline, change_from)
    return np.ravel(given[:, before] & given[:, after])


def _warnings(layout: _Layout, fit: BlockFit) -> list[str]:
    warnings = []
    if not fit.converged:
        warnings.append(f"REML did not converge in {fit.iterations} iterations. Raise `max_iterations`.")
    if "rho" not in fit.covariance.names:
        same = "this is the Fay-Herriot model" if len(fit.parameters) == 1 else "rho is taken as 0"
        warnings.append(f"Fewer than three periods cannot show an autoregression, so {same}.")
    elif fit.parameters[1] > 0 and abs(fit.parameters[2]) == LARGEST_RHO:
        warnings.append(f"rho is at its limit of {fit.parameters[2]:g}: the areas' departures do not fade.")
    if absent := layout.data.values.size - len(layout.cells):
        warnings.append(
            f"Not estimated, for want of a row: {counted(absent, 'cell')} of area and period. "
            "Add a row with an empty estimate to have one predicted."
        )
    return warnings
