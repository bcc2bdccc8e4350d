"""The `coverage` estimator: its steps in order."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from arealis import Context, Estimator, Fit, Limit, Margin, Options, Problems, Result, Simulator, Tables
from arealis_coverage.comparison import LocalEffectsTest
from arealis_coverage.dual_system import dual_system_estimates
from arealis_coverage.example import small_example
from arealis_coverage.inputs import Census, Matches, read_inputs
from arealis_coverage.model import ModelFit, Specification
from arealis_coverage.model_tables import fallbacks, model_comparison, ratio_table
from arealis_coverage.nesting import ClusterSample, SampleSums
from arealis_coverage.notices import cell_notices, result_notices, sample_notices
from arealis_coverage.options import CELL_KEYS, INPUTS, CoverageOptions
from arealis_coverage.result_table import result_tables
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

    def validate(self, tables: Tables, options: CoverageOptions, context: Context) -> None:
        with Problems() as problems:
            with problems.caught():
                Limit.REPLICATES.check(options.replicates, "The bootstrap")
            read_inputs(tables)

    def estimate(self, tables: Tables, options: CoverageOptions, context: Context) -> Result:
        census, matches = read_inputs(tables)
        fit, survey = fit_model(census, matches, options)
        lone = survey.domains.sizes[survey.sampled].sum() < 2
        replicates = options.replicates if context.want_mse and not lone else 0
        no_mse_reason = "One cluster cannot show a sampling variance." if lone else "No MSE was asked for."
        published = result_tables(census, fit, survey, replicates, context)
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
                *sample_notices(census, matches, survey, options),
                *cell_notices(published.cells, census),
                *result_notices(census, further, options.model, "groups" in tables),
            ),
            mse_parts=("sampling_variance", "squared_bias", "undercount_variance"),
            no_mse_reason=None if replicates else no_mse_reason,
        )

    def simulator(self, fit: Fit[CoverageOptions], options: Options) -> Simulator[Any]:
        census, matches = read_inputs(fit.tables)
        model, survey = fit_model(census, matches, fit.options)
        return fitted_simulator(
            census, matches, survey, model, fit.options.odds_ratio, fit.tables.get("groups")
        )

    def example(self, rng: np.random.Generator) -> tuple[Tables, Mapping[str, Any]]:
        return small_example(rng), {"replicates": 100}


def fit_model(census: Census, matches: Matches, options: CoverageOptions) -> tuple[ModelFit, ClusterSample]:
    """Estimate each cluster's population, and set the model on the survey's sums."""
    persons = dual_system_estimates(
        matches.both, matches.census_only, matches.survey_only, options.dual_system, options.odds_ratio
    )
    survey = ClusterSample(SampleSums(matches.both + matches.census_only, persons), matches.domains)
    test = LocalEffectsTest(census.hierarchy, survey)
    return ModelFit(
        Specification(census.hierarchy, options.model, test, options.significance), survey.sums
    ), survey


def _estimation_area_totals(census: Census, fit: ModelFit) -> Margin:
    labels = census.by_group(census.estimation_areas.index.to_frame(name="estimation_area"))
    totals = census.hierarchy.domains_by_estimation_area.sum(fit.synthetic)
    return Margin("estimation area totals", labels.assign(total=totals.ravel()))
