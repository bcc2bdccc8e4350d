"""The generator `area-means` under a sampling plan."""

import numpy as np
import pytest

import arealis
from arealis_area_level.generators import AreaMeans, AreaMeansOptions


def drawn(**options):
    rng = np.random.default_rng(0)
    simulator = AreaMeans().simulator({}, AreaMeansOptions(**options), rng)
    population = simulator.population(rng)
    return simulator.sample(population, rng)["direct"], simulator.truth(population)["estimate"]


@pytest.mark.parametrize("transformation", ["none", "log", "arcsine"])
def test_clusters_have_kishs_design_effect_and_the_variances_show_it(transformation):
    plan = {"cluster_size": 6, "intraclass_correlation": 0.2}
    direct, true = drawn(areas=800, sample_sizes=(60, 60), transformation=transformation, sampling=plan)
    assert direct["sample_size"].mean() == pytest.approx(60 / (1 + 5 * 0.2), rel=0.1)
    assert direct["variance"].mean() == pytest.approx(((direct["estimate"] - true) ** 2).mean(), rel=0.15)


def test_weights_undo_informative_selection_and_the_model_covers():
    plan = {"cluster_size": 4, "strata": 2, "oversampling": 2, "informative": 0.5}
    direct, true = drawn(areas=400, unsampled_areas=10, sample_sizes=(30, 90), sampling=plan)
    assert direct["estimate"].isna().sum() == 10
    assert (direct["estimate"] - true).mean() == pytest.approx(0, abs=0.015)
    estimates = arealis.estimate("fay-herriot", direct=direct, covariates=["x"]).estimates
    assert 0.9 <= true.between(estimates["lower"], estimates["upper"]).mean() <= 0.98


def test_a_plan_that_cannot_be_drawn_or_measured_is_refused():
    with pytest.raises(ValueError, match="waves"):
        drawn(sampling={"waves": 2})
    with pytest.raises(arealis.InputError, match="two sampled clusters"):
        drawn(sampling={"cluster_size": 100})
