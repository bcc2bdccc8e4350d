"""Intervals, changes, benchmarks, gaps and forecasts of the census update."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

from arealis import Context, Fit
from arealis_temporal.census_update import CensusUpdate
from arealis_temporal.options import CensusUpdateOptions
from arealis_temporal.timeline import Timeline
from tests.plugins.temporal.panels import (
    MODELS,
    assert_same,
    drifting,
    grid,
    national,
    parameter,
    update,
    warned,
    without,
)


def regions(areas):
    return pd.DataFrame({"area": areas, "region": [f"R{at % 5}" for at in range(len(areas))]})


@pytest.mark.parametrize("benchmarked", [False, True])
def test_errors_are_honest_for_levels_changes_regions_gaps_and_forecasts(benchmarked):
    found = {}
    for seed in range(24):
        tables, truth = drifting(seed, areas=50, periods=7, sample_size=10_000, drift=0.15, area_size=2000)
        tables["survey"] = tables["survey"].query("period not in ['2024', '2027']")
        if benchmarked:
            tables["benchmark"] = national(truth, tables["population"])
        result = update(tables, geography=regions(tables["census"]["area"]), geographic_effects=False)
        true, sizes = grid(truth), grid(tables["population"], "total")
        by_region = (true * sizes).reshape(-1, 5, 7).sum(axis=0) / sizes.reshape(-1, 5, 7).sum(axis=0)
        for name, table, right, periods in [
            ("levels", result.estimates, true, [1, 2, 4, 5]),
            ("gap", result.estimates, true, [3]),
            ("forecast", result.estimates, true, [6]),
            ("changes", result.tables["changes"], np.diff(true), [1, 2, 3, 4, 5]),
            ("regions", result.tables["larger_areas"], by_region, [1, 2, 4, 5]),
        ]:
            found.setdefault(name, []).append(((grid(table) - right) / grid(table, "rmse"))[:, periods])
    spreads = {name: np.sqrt(np.mean(np.square(scores))) for name, scores in found.items()}
    assert spreads == pytest.approx(dict.fromkeys(spreads, 1), abs=0.12)


def test_population_adds_the_binomial_variance():
    tables, _ = drifting(area_size=300)
    finite, rate = update(tables).estimates, update(tables, population=None)
    binomial = finite.eval("estimate * (1 - estimate) / population")
    np.testing.assert_allclose(finite["rmse"] ** 2 - rate.estimates["rmse"] ** 2, binomial)
    assert warned(rate, "underlying rate")


def test_intervals_hold_a_rare_characteristic_in_tiny_areas_counts_of_zero_included():
    tables, truth = drifting(areas=400, area_size=150, proportion=0.02, sample_size=4000)
    estimates = update(tables).estimates
    held = truth["estimate"].between(estimates["lower"], estimates["upper"])
    assert 0.94 < held[truth["period"] != "2021"].mean() < 0.99
    assert held[truth["estimate"] == 0].mean() > 0.8


def test_a_variance_of_zero_does_not_make_an_unsampled_area_certain():
    tables, _ = drifting(unsampled_areas=1)
    shares = tables["census"].set_index("area").eval("count / total")
    survey = tables["survey"].assign(count=lambda frame: frame["total"] * frame["area"].map(shares))
    both = [update(tables, survey=survey, population=None, synthetic=flag) for flag in (False, True)]
    assert parameter(both[0], "innovation_variance") == 0
    glm_like = parameter(both[0], "alpha[2024]", "se")
    for result in both:
        last = result.estimates.iloc[-1]
        assert last["rmse"] / (last["estimate"] * (1 - last["estimate"])) > 1.5 * glm_like


def test_benchmarked_estimates_meet_the_national_figures_by_one_shift_of_the_logits():
    tables, truth = drifting()
    benchmark = national(truth, tables["population"]).drop(1)
    plain, result = update(tables).estimates, update(tables, benchmark=benchmark)
    met = national(result.estimates, tables["population"])
    np.testing.assert_allclose(met["estimate"].drop(1), benchmark["estimate"], rtol=1e-12)
    np.testing.assert_allclose(
        np.ptp(logit(grid(result.estimates)) - logit(grid(plain)), axis=0), 0, atol=1e-12
    )
    assert_same(result.estimates.query("period == '2022'"), plain.query("period == '2022'"))
    assert result.margins[0].totals["total"].tolist() == benchmark["estimate"].tolist()
    assert warned(result, "national figure: 2022")
    assert not warned(result, "standard errors")
    assert warned(update(tables, benchmark=benchmark.assign(estimate=0.6)), "standard errors")


def test_the_whole_country_is_as_uncertain_as_its_benchmark():
    tables, truth = drifting()
    benchmark = national(truth, tables["population"]).assign(variance=[0, 1e-6, 1e-4, 1e-5])
    country = tables["census"][["area"]].assign(country="All")
    whole = update(tables, benchmark=benchmark, geography=country).tables["larger_areas"]
    np.testing.assert_allclose(whole["rmse"] ** 2, benchmark["variance"], atol=1e-15)


@pytest.mark.parametrize(("base", "column"), [("first", 0), (2023, 2)])
def test_changes_can_run_from_one_period(base, column):
    result = update(drifting()[0], change_from=base)
    levels, changes = grid(result.estimates), result.tables["changes"]
    np.testing.assert_allclose(grid(changes), np.delete(levels - levels[:, [column]], column, axis=1))
    assert set(changes["from_period"]) == {str(2021 + column)}


@pytest.mark.parametrize("model", MODELS)
def test_estimating_a_gap_and_a_forecast_leaves_the_surveyed_periods_alone(model):
    tables, _ = drifting(periods=5, drift=0.15)
    tables = {"census": tables["census"], "survey": without(tables["survey"], period="2023")}
    result = update(tables, model=model, extra_periods=[2023, 2026])
    estimates = result.estimates
    assert_same(estimates[estimates["sampled"]], update(tables, model=model).estimates, rtol=1e-4)
    assert list(estimates["period"][:6]) == [str(year) for year in range(2021, 2027)]
    assert (grid(estimates, "rmse")[:, 5] > grid(estimates, "rmse")[:, 4]).mean() > 0.9
    assert warned(result, "between surveys: 2023")
    assert warned(result, "2026 is a forecast")


def test_periods_before_the_survey_or_far_past_it_are_left_out_aloud():
    tables, _ = drifting(periods=6)
    result = update(tables, survey=tables["survey"].query("'2022' <= period <= '2024'"))
    assert list(result.estimates["period"].unique()) == ["2022", "2023", "2024", "2025"]
    assert warned(result, "Not estimated: 2021, 2026")


def test_unsurveyed_periods_follow_the_brownian_bridge_and_the_random_walk_with_drift():
    times = pd.Series([2000.0, 2001, 2004, 2006, 2008], index=list("abcde"))
    timeline = Timeline.of(times, np.array([True, False, True, True, False]))
    np.testing.assert_allclose(timeline.extrapolation() @ [0, 8, 9], [0, 2, 8, 9, 12])
    variances = (timeline.extrapolation_error() ** 2).sum(axis=1)
    np.testing.assert_allclose(variances, [0, 1 * 3 / 4, 0, 0, 2 * (1 + 2 / 6)])


@pytest.mark.parametrize(
    ("times", "steps"),
    [([0, 2, 4], [0, 1, 2]), ([0, 2, 5], [0, 2, 5]), ([0, 0.25, 1], [0, 1, 4]), ([7], [0])],
)
def test_lags_count_the_longest_interval_that_divides_every_gap(times, steps):
    assert list(Timeline.of(pd.Series(times), np.ones(len(times), bool)).steps) == steps


def test_the_simulator_gives_errors_like_the_formulas_under_design_effects_and_benchmarks():
    tables, truth = drifting(areas=50, sample_size=20_000, drift=0.2, unsampled_areas=1)
    tables["benchmark"] = national(truth, tables["population"]).assign(variance=1e-4)
    estimator, context = CensusUpdate(), Context()
    options = CensusUpdateOptions(model="random-walk", design_effect=2.5, extra_periods=["2025"])
    result = estimator.estimate(tables, options, context)
    simulator = estimator.simulator(Fit(estimator, tables, options, context, result), None)
    rng, squares = np.random.default_rng(0), []
    for _ in range(40):
        population = simulator.population(rng)
        again = estimator.estimate(simulator.sample(population, rng), options, context).estimates
        np.testing.assert_allclose(again["sample_size"], result.estimates["sample_size"])
        squares.append(
            ((again["estimate"] - simulator.truth(population)["estimate"]) / result.estimates["rmse"]) ** 2
        )
    assert np.mean(squares) == pytest.approx(1, abs=0.15)
