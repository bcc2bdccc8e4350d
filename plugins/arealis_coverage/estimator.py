"""The `coverage` estimator: its steps in order."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from arealis import Context, Estimator, Fit, Limit, Margin, Options, Problems, Result, Simulator, Tables
from arealis_coverage.comparison import LocalEffectsTest
from arealis_coverage.example import small_example
from arealis_coverage.inputs import Census, Matches, read_inputs
from arealis_coverage.model import ModelFit, Specification
from arealis_coverage.model_tables import fallbacks, model_comparison, ratio_table
from arealis_coverage.nesting import ClusterSample
from arealis_coverage.notices import cell_notices, result_notices, sample_notices
from arealis_coverage.options import CELL_KEYS, INPUTS, CoverageOptions
from arealis_coverage.result_table import result_tables
from arealis_coverage.sample import cluster_sample
from arealis_coverage.simulate import fitted_simulator


class Coverage(Estimator[CoverageOptions]):
    """Adjusts census counts for the people whom the census missed, using a matched coverage survey.

    Those found by the survey but not by the census show how many both missed. That gives a ratio of
    true to counted persons for each estimation area, hard-to-count class and age-sex group. The areas of
    an estimation area share those ratios, or have effects of their own, and always add up to its totals.

    It assumes that the matching is right, that the census counted nobody twice or in the wrong place, and
    that being missed by the census makes a person no likelier to be missed by the survey than the odds
    ratio says. The intervals do not allow for a failure of these.
    """

    name = "coverage"
    options = CoverageOptions
    inputs = INPUTS
    public_method = (
        "A census misses some people. A separate survey of small districts was matched to the census to "
        "estimate how many, and the census counts were raised accordingly. This assumes that the people whom "
        "the census missed could still be found by the survey."
    )
    baseline = "synthetic"
    corrections: ClassVar = {
        "0.2.0": (
            "The errors of larger areas follow from the cells' joint errors. They used to take the biases of "
            "all unsampled areas as one, and to leave out how an area's strata share their bias.",
        )
    }

    def validate(self, tables: Tables, options: CoverageOptions, context: Context) -> None:
        with Problems() as problems:
            with problems.caught():
                Limit.REPLICATES.check(options.replicates, "The bootstrap")
            read_inputs(tables, options)

    def estimate(self, tables: Tables, options: CoverageOptions, context: Context) -> Result:
        census, matches = read_inputs(tables, options)
        fit, survey = fit_model(census, matches, options)
        lone = survey.domains.sizes[survey.sampled].sum() < 2
        replicates = options.replicates if context.want_mse and not lone else 0
        no_mse_reason = "One cluster cannot show a sampling variance." if lone else "No MSE was asked for."
        published = result_tables(census, matches, fit, survey, replicates, context)
        further = published.tables | {
            "model_comparison": model_comparison(census, fit, survey),
            "ratios": ratio_table(census, fit),
            "fallbacks": fallbacks(census, fit, survey),
        }
        return Result(
            published.cells,
            keys=CELL_KEYS,
            measure="count",
            parameters=published.parameters,
            tables=further,
            margins=(_estimation_area_totals(census, fit),),
            warnings=(
                *matches.survey.warnings,
                *sample_notices(census, matches, survey, options),
                *cell_notices(published.cells, census),
                *result_notices(census, further, options.model, "groups" in tables),
            ),
            mse_parts=("sampling_variance", "squared_bias", "undercount_variance"),
            no_mse_reason=None if replicates else no_mse_reason,
            joint_errors=published.joint_errors,
            sums={
                "areas": ("area",),
                "estimation_areas": ("estimation_area",),
                "areas_by_group": ("area", "group"),
            },
        )

    def refit(self, fit: Fit[CoverageOptions], tables: Tables) -> Result:
        """Fit the ratios again, and keep the whole sample's errors."""
        census, matches = read_inputs(tables, fit.options)
        model, _ = fit_model(census, matches, fit.options)
        cells = census.by_group(census.domains[["area", "stratum"]]).assign(
            estimate=model.estimates.ravel(),
            synthetic=model.synthetic.ravel(),
            direct=(model.sums.ratio() * census.hierarchy.census).ravel(),
            sampled=~np.isnan(model.sums.ratio()).ravel(),
        )
        if not fit.context.want_mse:
            return Result(cells, CELL_KEYS, "count", no_mse_reason="No MSE was asked for.")
        whole = cells[list(CELL_KEYS)].merge(fit.result.estimates, how="left", on=list(CELL_KEYS))
        moved = cells["estimate"] - whole["estimate"]
        cells = cells.assign(
            rmse=whole["rmse"], lower=(whole["lower"] + moved).clip(0), upper=whole["upper"] + moved
        )
        return Result(cells, CELL_KEYS, "count", no_mse_reason=fit.result.no_mse_reason)

    def simulator(self, fit: Fit[CoverageOptions], options: Options) -> Simulator[Any]:
        census, matches = read_inputs(fit.tables, fit.options)
        model, survey = fit_model(census, matches, fit.options)
        return fitted_simulator(
            census, matches, survey, model, fit.options.odds_ratio, fit.tables.get("groups")
        )

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return small_example(rng), {"replicates": 100}


def fit_model(census: Census, matches: Matches, options: CoverageOptions) -> tuple[ModelFit, ClusterSample]:
    """Set the model on the survey's weighted sums."""
    survey, weights = cluster_sample(census.hierarchy, matches, options)
    test = LocalEffectsTest(census.hierarchy, survey)
    specification = Specification(
        census.hierarchy, options.model, test, options.significance, weights.between
    )
    return ModelFit(specification, survey.sums), survey


def _estimation_area_totals(census: Census, fit: ModelFit) -> Margin:
    labels = census.by_group(census.estimation_areas.index.to_frame(name="estimation_area"))
    totals = census.hierarchy.domains_by_estimation_area.sum(fit.synthetic)
    return Margin("estimation area totals", labels.assign(total=totals.ravel()))
