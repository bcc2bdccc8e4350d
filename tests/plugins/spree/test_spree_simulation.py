import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import arealis
from arealis_spree.generators import RealComposition, SurveyDesign
from arealis_spree.options import SimulationOptions


def fitted(name, tables, **options):
    method = arealis.Method.resolve(arealis.Procedure(estimator=name, options=options))
    return method, method.fit(method.prepare(tables), arealis.Context())


def bootstrap(name, tables, replicates=200, options=None, **settings):
    mse = {"method": "bootstrap", "replicates": replicates, **settings}
    return arealis.estimate(name, **tables, **(options or {}), mse=mse)


def mean_mse(result, column="share_rmse"):
    return np.mean(result.estimates[column] ** 2)


@pytest.mark.parametrize("sampling", ["multinomial", "poisson"])
@pytest.mark.parametrize(
    ("name", "options"),
    [("spree", {}), ("gspree", {}), ("gspree", {"effects": "fixed", "structure": "full"})],
    ids=str,
)
def test_batched_refit_equals_estimating_each_sample(world, name, options, sampling):
    method, fit = fitted(name, world.tables(), **options)
    simulator = fit.estimator.simulator(fit, SimulationOptions(sampling=sampling))
    populations = [simulator.population(np.random.default_rng(seed)) for seed in range(2)]
    estimates, truths = simulator.refit(populations, [np.random.default_rng(seed) for seed in (7, 8)])
    tables = method.prepare(simulator.sample(populations[1], np.random.default_rng(8)))
    np.testing.assert_allclose(
        estimates[1], method.fit(tables, arealis.Context()).result.estimates["estimate"], rtol=1e-3
    )
    np.testing.assert_allclose(truths[1], simulator.truth(populations[1])["estimate"])
    np.testing.assert_allclose(truths[1].reshape(30, 4).sum(axis=0), world.truth.sum(axis=0))
    sizes = tables["survey"].groupby("area")["count"].sum()
    assert sizes["a00"] == 0 and sizes[1:].mean() == pytest.approx(400, rel=0.03)
    assert (sizes[1:].std() > 10) == (sampling == "poisson")


@pytest.mark.parametrize(
    ("name", "options"),
    [("spree", {}), ("gspree", {}), ("gspree", {"effects": "fixed", "structure": "common"})],
    ids=str,
)
def test_bootstrap_agrees_with_the_formula(world, name, options):
    tables = world.draw(areas=100).tables()
    formula = arealis.estimate(name, **tables, **options)
    assert mean_mse(bootstrap(name, tables, 100, options)) == pytest.approx(mean_mse(formula), rel=0.12)


def test_uncertain_margins_reach_the_bootstrap_as_they_do_the_formula(world):
    tables = world.tables()
    for name in ("area_totals", "category_totals"):
        tables[name]["variance"] = (0.15 * tables[name]["count"]) ** 2
    formula, certain = (arealis.estimate("spree", **t, variances=0.01) for t in (tables, world.tables()))
    assert mean_mse(formula, "rmse") > 4 * mean_mse(certain, "rmse")
    ours = bootstrap("spree", tables, 60, {"variances": 0.01})
    assert mean_mse(ours, "rmse") == pytest.approx(mean_mse(formula, "rmse"), rel=0.2)


def test_simulated_variances_can_be_given_or_come_from_two_proxies(world):
    large = world.draw(areas=150)
    other = np.rint(large.proxy * np.random.default_rng(0).lognormal(0, 0.1, large.proxy.shape))
    tables = large.tables(survey=None, extra_proxy=large.long(other))
    small, four_times, proxies = (
        mean_mse(bootstrap("spree", tables, 50, variances=v)) for v in (0.01, 0.04, "proxies")
    )
    assert four_times == pytest.approx(4 * small, rel=0.1)
    assert proxies == pytest.approx(small, rel=0.2)


@pytest.mark.parametrize("name", ["spree", "gspree"])
def test_a_fit_too_large_to_keep_is_made_again_for_the_simulator(world, name):
    _, fit = fitted(name, world.tables())
    kept, remade = (
        fit.estimator.simulator(one, SimulationOptions()).population(np.random.default_rng(0)).truth
        for one in (fit, replace(fit, result=replace(fit.result, state=None)))
    )
    np.testing.assert_array_equal(kept, remade)


def test_bootstrap_with_nothing_to_draw_from_names_the_remedy(world):
    with pytest.raises(arealis.InputError, match="extra_proxy"):
        bootstrap("spree", world.tables(survey=None))


def test_groups_are_simulated_with_their_own_sample_sizes(world):
    parts = {"old": world, "young": world.draw(seed=5, size=150)}
    tables = {
        n: pd.concat(w.long(getattr(w, n), group=g) for g, w in parts.items()) for n in ("proxy", "survey")
    }
    method, fit = fitted("gspree", tables)
    simulator, rng = fit.estimator.simulator(fit, SimulationOptions()), np.random.default_rng(0)
    population = simulator.population(rng)
    sample = simulator.sample(population, rng)
    assert sample["survey"].groupby("group")["count"].sum().to_dict() == {"old": 29 * 400, "young": 29 * 150}
    cells = method.fit(method.prepare(sample), arealis.Context()).result.estimates
    assert simulator.truth(population)["estimate"].between(cells["lower"], cells["upper"]).mean() > 0.87


@pytest.mark.parametrize(
    ("name", "earlier", "later"),
    [("ethnic_group", 2001, 2011), ("ethnic_group", 2011, 2021), ("household_type", 2001, 2011)],
)
@pytest.mark.parametrize(
    ("size", "least", "most"), [(20_000, 0.90, 0.99), (150_000, 0.92, 0.97), (1_000_000, 0.92, 0.97)]
)
def test_defaults_beat_spree_and_the_survey_and_cover_real_censuses(
    data, name, earlier, later, size, least, most
):
    censuses = pd.read_csv(data / f"england_wales_{name}.csv")
    given = {
        key: censuses[censuses["year"] == year] for key, year in (("proxy", earlier), ("population", later))
    }
    rng = np.random.default_rng(size)
    simulator = RealComposition().simulator(given, SurveyDesign(sample_size=size), rng)
    population = simulator.population(rng)
    sizes = np.repeat(population.sum(axis=1), population.shape[1])
    true, coverages = population.ravel() / sizes, []
    for _ in range(3):
        tables = simulator.sample(population, rng)
        cells = arealis.estimate("gspree", **tables).estimates
        spree = arealis.estimate("spree", **{**tables, "survey": None}).estimates["share"]
        ours, *others = (
            np.mean((shares - true) ** 2) for shares in (cells["share"], spree, cells["direct"] / sizes)
        )
        assert ours < min(others)
        coverages.append(np.mean((cells["share_lower"] <= true) & (true <= cells["share_upper"])))
    assert least <= np.mean(coverages) <= most


def test_neighbourhood_intervals_cover_93_percent(cases):
    folder = cases / "england-neighbourhoods"
    tables = {
        name: pd.read_csv(folder / f"{name}.csv")
        for name in ("proxy", "survey", "area_totals", "category_totals")
    }
    cells = arealis.estimate("gspree", **tables).estimates.merge(pd.read_csv(folder / "truth.csv"))
    assert cells["count"].between(cells["lower"] - 1e-9, cells["upper"] + 1e-9).mean() >= 0.93


def test_the_example_runs_cleanly_and_has_a_boundary_for_each_district(cli):
    assert cli("init", "demo", "--example", "spree").code == 0
    assert cli("run", "demo/round.toml", "--out", "out", "--no-report").code == 0
    features = json.loads(Path("demo/boundaries.geojson").read_text(encoding="utf-8"))["features"]
    cells = pd.read_csv("out/tenure.csv")
    assert {feature["properties"]["area"] for feature in features} == set(cells["area"])
    assert cells.loc[~cells["sampled"], "area"].nunique() == 2
