import numpy as np
import pandas as pd
import pytest

import arealis
from arealis_area_level.generators import AreaMeans, AreaMeansOptions
from tests.surveys import fit, refusal, regions, replicates, simulator_of, survey, warned


def area_tables(transformation):
    rng = np.random.default_rng(4)
    simulator = AreaMeans().simulator(
        {}, AreaMeansOptions(areas=60, unsampled_areas=3, transformation=transformation), rng
    )
    return dict(simulator.sample(simulator.population(rng), rng))


def by_region(found, geography):
    found = found.merge(geography)
    sums = (
        found.assign(sum=found["estimate"] * found["population"])
        .groupby("region")[["sum", "population"]]
        .sum()
    )
    return sums["sum"] / sums["population"]


def setting(name):
    if name == "nested-error":
        tables = survey(areas=40)
        return name, {key: tables[key] for key in ("sample", "means")}, {"target": "income"}
    return "fay-herriot", area_tables(name), {"covariates": ["x"], "transformation": name}


every_scale = pytest.mark.parametrize("name", ["nested-error", "none", "log", "arcsine"])


@every_scale
def test_estimates_meet_the_figures_of_larger_areas_and_the_mse_gains_the_shift(name):
    estimator, tables, options = setting(name)
    before = arealis.estimate(estimator, **tables, **options).estimates
    geography = regions(before["area"])
    before = arealis.estimate(estimator, geography=geography, **tables, **options).estimates
    wanted = by_region(before, geography) * [1.01, 0.98]
    result = arealis.estimate(
        estimator, geography=geography, benchmark=wanted.reset_index(name="estimate"), **tables, **options
    )
    after = result.estimates
    np.testing.assert_allclose(by_region(after, geography), wanted)
    np.testing.assert_allclose(
        after["rmse"], np.hypot(before["rmse"], after["estimate"] - before["estimate"])
    )
    assert ((after["lower"] < after["estimate"]) & (after["estimate"] < after["upper"])).all()
    assert result.margins[0].totals["total"].sort_values().tolist() == sorted(wanted)


@every_scale
@pytest.mark.parametrize("relative_error", [0, 0.03])
def test_the_mse_after_an_outside_benchmark_is_what_simulation_shows(name, relative_error):
    estimator, tables, options = setting(name)
    before = arealis.estimate(estimator, **tables, **options).estimates
    # In groups of four, benchmarking changes the errors a good deal.
    geography = before[["area"]].assign(region=[f"R{n // 4}" for n in range(len(before))])
    figures = by_region(before, geography).reset_index(name="estimate")
    tables["benchmark"] = figures.assign(variance=(relative_error * figures["estimate"]) ** 2)
    _, fitted, simulator = simulator_of(estimator, tables, geography, **options)
    estimates, truth = replicates(simulator, 100)
    assert (fitted.result.estimates["rmse"] ** 2).mean() == pytest.approx(
        ((estimates - truth) ** 2).mean(), rel=0.12
    )


def test_totals_of_several_targets_are_benchmarked_each_to_its_own_sum():
    tables = survey()
    tables["sample"]["owner"] = (tables["sample"]["tenure"] == "owned") * 1
    figures = pd.DataFrame({"indicator": ["owner", "income"], "estimate": [2500, 2.6e6]})
    found = fit(
        "nested-error", tables, target=["income", "owner"], statistic="total", benchmark=figures
    ).estimates
    assert found.groupby("indicator")["estimate"].sum().tolist() == pytest.approx([2.6e6, 2500])


def test_a_region_without_a_figure_is_left_alone():
    tables = survey()
    geography = regions(tables["means"]["area"])
    before = fit("nested-error", tables, geography=geography).estimates
    figure = pd.DataFrame({"region": ["East"], "estimate": [600], "variance": [4]})
    after = fit("nested-error", tables, geography=geography, benchmark=figure).estimates
    west = geography["region"] == "West"
    pd.testing.assert_frame_equal(after[west].drop(columns="unbenchmarked"), before[west])


def test_a_figure_on_another_scale_is_noticed():
    assert warned(
        fit("nested-error", survey(), benchmark=pd.DataFrame({"estimate": [6e4]})), "standard errors"
    )
    for name, figure in (("arcsine", 35), ("log", -1)):
        estimator, tables, options = setting(name)
        benchmark = pd.DataFrame({"estimate": [figure]})
        assert "cannot be moved" in refusal(
            arealis.estimate, estimator, benchmark=benchmark, **tables, **options
        )


def test_one_regions_figure_is_never_taken_for_the_whole():
    figure = pd.DataFrame({"region": ["East"], "estimate": [600]})
    assert "geography" in refusal(fit, "nested-error", survey(), benchmark=figure)


def test_means_cannot_be_benchmarked_without_sizes():
    direct = area_tables("none")["direct"].drop(columns="population")
    benchmark = pd.DataFrame({"estimate": [1]})
    assert "population" in refusal(arealis.estimate, "fay-herriot", direct=direct, benchmark=benchmark)
