"""The short refit of `nested-error`, against the full fit."""

import numpy as np
import pandas as pd
import pytest

from tests.surveys import regions, simulator_of, survey

READ = ["estimate", "rmse", "sampled", "direct", "synthetic"]


def clustered_fit(**options):
    tables, rng = survey(areas=20), np.random.default_rng(0)
    sample = tables["sample"].sort_values(["area", "income"])
    cluster = sample["area"] + (sample.groupby("area").cumcount() // 3).astype("str")
    sample = sample.assign(cluster=cluster, weight=rng.uniform(5, 15, len(sample)))
    given = {"sample": sample, "means": tables["means"]}
    options = {"target": "income", "covariates": ["floor_area"]} | options
    return simulator_of("nested-error", given, regions(tables["means"]["area"]), **options)[1]


@pytest.mark.parametrize("options", [{}, {"target": ["income", "age"]}, {"statistic": "total"}])
def test_a_refit_to_the_whole_sample_gives_the_fit(options):
    fit = clustered_fit(**options)
    again = fit.estimator.refit(fit, fit.tables).estimates
    both = fit.result.estimates[list(fit.result.keys)].merge(again)
    pd.testing.assert_frame_equal(both[READ], fit.result.estimates[READ])


def test_without_clusters_a_refit_to_part_of_the_sample_is_a_full_fit_to_it():
    tables = {name: table for name, table in survey().items() if name in ("sample", "means")}
    fit = simulator_of("nested-error", tables, target="income", covariates=["floor_area"])[1]
    sample = fit.tables["sample"].iloc[::2]
    part = {**fit.tables, "sample": sample[sample["area"] != sample["area"].iloc[0]]}
    full = fit.estimator.estimate(part, fit.options, fit.context).estimates
    pd.testing.assert_frame_equal(fit.estimator.refit(fit, part).estimates[READ], full[READ])
