"""The generator `rao-yu-panel` under a sampling plan."""

import numpy as np
import pytest

import arealis
from arealis_temporal.generators import RaoYuPanel, RaoYuPanelOptions


def drawn(**options):
    rng = np.random.default_rng(0)
    simulator = RaoYuPanel().simulator({}, RaoYuPanelOptions(**options), rng)
    population = simulator.population(rng)
    return simulator.sample(population, rng)["direct"], population.ravel()


def test_clusters_have_kishs_design_effect_and_the_model_covers():
    direct, true = drawn(
        areas=120, unsampled_areas=2, sampling={"cluster_size": 5, "intraclass_correlation": 0.25}
    )
    simple, _ = drawn(areas=120, unsampled_areas=2)
    assert direct["estimate"].isna().sum() == 2 * 6
    assert (direct["variance"] / simple["variance"]).mean() == pytest.approx(1 + 4 * 0.25, rel=0.1)
    assert ((direct["estimate"] - true) ** 2).mean() == pytest.approx(direct["variance"].mean(), rel=0.15)
    estimates = arealis.estimate("rao-yu", direct=direct, covariates=["x"]).estimates
    assert 0.9 <= ((estimates["lower"] <= true) & (true <= estimates["upper"])).mean() <= 0.98


def test_a_rotating_panel_correlates_the_errors_by_its_overlap():
    direct, true = drawn(areas=300, sample_size=20, sampling={"waves": 4, "persistence": 0.8})
    errors = (direct["estimate"].to_numpy() - true).reshape(300, 6)
    assert np.corrcoef(errors[:, 1:].ravel(), errors[:, :-1].ravel())[0, 1] == pytest.approx(
        0.75 * 0.8, abs=0.07
    )


@pytest.mark.parametrize(
    "options", [{"sample_size": 30}, {"sampling": {"waves": 2}, "sampling_correlation": 0.5}]
)
def test_a_setting_that_would_do_nothing_is_refused(options):
    with pytest.raises(ValueError, match="`sampling`"):
        RaoYuPanelOptions(**options)
