"""The simulators behind the bootstrap, the generators of studies, and the example."""

import pickle

import numpy as np
import pandas as pd
import pytest

import arealis
from arealis_direct.generators import (
    SyntheticUnits,
    SyntheticUnitsOptions,
    UnitRecords,
    UnitRecordsOptions,
)
from benchmarks.study import evaluate, figure
from tests.core.stats.test_benchmarking import area_tables
from tests.surveys import INPUTS, replicates, simulator_of, survey


def unit_step(estimator, **options):
    # The simulator keeps each area's sampled covariates, over which the design variance averages.
    # It takes many areas for the two to agree.
    tables = survey(areas=120, unsampled=0 if estimator == "direct" else 1)
    return estimator, {name: tables[name] for name in INPUTS[estimator]}, options


def benchmarked(step, **figure):
    estimator, tables, options = step
    return estimator, tables | {"benchmark": pd.DataFrame(figure, index=[0])}, options


def area_step(scale):
    return "fay-herriot", area_tables(scale), {"covariates": ["x"], "transformation": scale}


STEPS = {
    **{
        f"{name} {target}": unit_step(name, target=target)
        for name in INPUTS
        for target in ("income", "tenure")
    },
    **{f"fay-herriot {scale}": area_step(scale) for scale in ("none", "log", "arcsine")},
    "totals": unit_step("composite", target=["tenure", "income"], statistic="total"),
    "own benchmark": benchmarked(unit_step("nested-error", target="income"), estimate=610),
    "outside benchmark": benchmarked(area_step("log"), estimate=2.8, variance=0.001),
}


@pytest.mark.parametrize("step", STEPS)
def test_the_fast_path_gives_what_a_full_refit_gives(step):
    estimator, tables, options = STEPS[step]
    method, _, simulator = simulator_of(estimator, tables, **options)
    estimates, truth = replicates(pickle.loads(pickle.dumps(simulator)), 3)
    rng = np.random.default_rng([7, 2])
    population = simulator.population(rng)
    full = method.fit(method.prepare(simulator.sample(population, rng)), arealis.Context()).result
    np.testing.assert_allclose(estimates[2], full.estimates["estimate"], rtol=1e-7, atol=1e-10)
    true = full.estimates[list(full.keys)].merge(simulator.truth(population))
    np.testing.assert_allclose(truth[2], true["estimate"])


@pytest.mark.parametrize("step", STEPS)
def test_the_formulas_mse_is_near_the_bootstraps(step):
    estimator, tables, options = STEPS[step]
    _, fitted, simulator = simulator_of(estimator, tables, **options)
    estimates, truth = replicates(simulator, 50)
    cells = fitted.result.estimates
    errors = cells.assign(formula=cells["rmse"] ** 2, bootstrap=((estimates - truth) ** 2).mean(axis=0))
    sums = errors.groupby(cells.get("indicator", np.zeros(len(cells))))[["formula", "bootstrap"]].sum()
    assert (sums["formula"] / sums["bootstrap"]).between(0.85, 1.2).all()


def test_in_a_fixed_population_the_direct_estimate_is_unbiased_with_the_design_variance():
    estimator, tables, options = unit_step("direct", target="income")
    tables["means"]["total"] = 40
    _, _, simulator = simulator_of(estimator, tables, **options)
    population = simulator.population(np.random.default_rng(0))
    estimates, truth = simulator.refit([population] * 500, [np.random.default_rng(r) for r in range(500)])
    size = tables["sample"].groupby("area").size().to_numpy()
    standard = (estimates - truth) / np.sqrt(simulator.unit_variance * (1 - size / 40) / size)
    assert np.abs(standard.mean(axis=0)).max() < 0.2
    assert standard.var() == pytest.approx(1, rel=0.05)


def test_the_papers_population_has_its_sizes_and_its_model():
    rng = np.random.default_rng(0)
    options = SyntheticUnitsOptions(population_size=20_000, sample_size=1129, intraclass_correlation=0.7)
    simulator = SyntheticUnits().simulator({}, options, rng)
    population = simulator.population(rng)
    tables, units = simulator.sample(population, rng), simulator.units.assign(y=population[0])
    sizes = tables["sample"].groupby("area").size()
    assert (len(units), sizes.sum()) == (20_000, 1129) and sizes.between(7, 21).all()
    assert tables["sample"]["weight"].sum() == pytest.approx(20_000)
    np.testing.assert_allclose(simulator.truth(population)["estimate"], units.groupby("area")["y"].mean())
    residuals = (units["y"] - 17.97 - 0.36 * units["x1"] + 0.03 * units["x2"]).groupby(units["area"])
    within = (residuals.transform(lambda r: r - r.mean()) ** 2 / np.sqrt(units["x1"])).mean()
    assert within == pytest.approx(297.71, rel=0.03)
    assert residuals.mean().var() == pytest.approx(297.71 * 0.7 / 0.3, rel=0.35)


@pytest.mark.parametrize("design", ["stratified", "simple"])
def test_samples_of_real_records_are_unbiased_for_their_total(design):
    units, rng = survey()["sample"].drop(columns="weight"), np.random.default_rng(0)
    options = UnitRecordsOptions(target="income", statistic="total", fraction=0.5, design=design)
    simulator = UnitRecords().simulator({"population": units}, options, rng)
    samples = [simulator.sample(simulator.population(rng), rng)["sample"] for _ in range(15)]
    assert simulator.truth(simulator.population(rng))["estimate"].sum() == pytest.approx(
        units["income"].sum()
    )
    assert np.mean([s["weight"] @ s["income"] for s in samples]) == pytest.approx(
        units["income"].sum(), rel=0.015
    )


def test_the_example_runs_and_fay_herriot_takes_the_direct_step(cli, tmp_path):
    assert cli("init", "example", "--example", "composite").code == 0
    outcome = cli("run", "example/round.toml", "--out", "out", "--no-report")
    assert outcome.code == 0, outcome.err
    direct, model = (pd.read_csv(tmp_path / "out" / f"{step}.csv") for step in ("direct", "fay_herriot"))
    np.testing.assert_allclose(model["direct"], direct["estimate"])
    assert direct["estimate"].isna().sum() == 3 and model["estimate"].notna().all()


def test_the_papers_study_runs_and_the_composite_beats_both_its_parts():
    tables = evaluate(
        "composite-paper.toml", repetitions=3, generator={"options": {"intraclass_correlation": 0.5}}
    )
    assert not tables["estimators"]["failed"].any()
    errors = {name: figure(tables, name, "rmse") for name in ("optimal", "direct", "microsimulation")}
    assert errors["optimal"] < 0.85 * min(errors["direct"], errors["microsimulation"])
