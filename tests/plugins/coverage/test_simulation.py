import numpy as np
import pandas as pd
import pytest

import arealis
from arealis_coverage.generators import CensusGenerator, CensusOptions
from tests.plugins.coverage.samples import KEYS, adjust, areas, drawn, simulator


def test_simulated_censuses_have_the_coverage_asked_for_in_and_out_of_the_sample():
    rates = [0.7, 0.9, 1.0]
    source = simulator(coverage_rates={"E": rates}, clusters=300, cluster_cv=0.8, stratum_population=200_000)
    tables = source.sample(source.expected, np.random.default_rng(1))
    truth = source.truth(source.expected).groupby("area")["estimate"].sum()
    np.testing.assert_allclose(tables["census"].groupby("area")["count"].sum() / truth, rates, atol=0.01)
    found = tables["matches"].groupby("area")[["both", "census_only", "survey_only"]].sum()
    np.testing.assert_allclose(found["both"] / (found["both"] + found["survey_only"]), rates, atol=0.02)
    np.testing.assert_allclose(found["both"] / (found["both"] + found["census_only"]), 0.9, atol=0.005)


def test_the_true_odds_ratio_removes_the_bias_of_dependence():
    source = simulator(
        coverage_rates={"E": [0.85]}, odds_ratio=4, cluster_size=1000, clusters=40, cluster_cv=0
    )
    tables = source.sample(source.expected, np.random.default_rng(1))
    truth = source.expected.persons.sum()
    assert areas(adjust(tables))["count"].item() < 0.975 * truth
    assert areas(adjust(tables, odds_ratio=4))["count"].item() == pytest.approx(truth, rel=0.006)


def test_a_given_population_is_the_truth():
    population = drawn()["census"].assign(coverage_rate=0.8)
    rng = np.random.default_rng(0)
    source = CensusGenerator().simulator(
        {"population": population}, CensusOptions(unsampled_areas=["North1"]), rng
    )
    truth = source.truth(source.population(rng)).merge(population, on=KEYS, validate="1:1")
    assert list(truth["estimate"]) == list(population["count"])
    tables = source.sample(source.population(rng), rng)
    assert tables["census"]["count"].sum() / population["count"].sum() == pytest.approx(0.8, abs=0.01)
    assert "North1" not in set(tables["matches"]["area"])


def test_the_generator_refuses_an_unsampled_area_that_does_not_exist():
    with pytest.raises(arealis.InputError, match="East1"):
        simulator(unsampled_areas=["East1"])


def test_a_fits_simulator_recovers_the_design_and_the_areas_differences():
    rates = [0.8, 0.9, 0.95]
    tables = drawn(coverage_rates={"E": rates}, clusters=150, cluster_cv=0.6, response_rate=0.85)
    options = {"model": "synthetic"}
    method = arealis.Method.resolve(arealis.Procedure(estimator="coverage", options=options))
    fit = method.fit(method.prepare(tables), arealis.Context(want_mse=False))
    source = method.estimator.simulator(fit, arealis.Options())
    assert source.design.cluster_variance == pytest.approx(0.36, rel=0.25)
    assert source.design.response_rate == pytest.approx(0.85, abs=0.01)
    rng = np.random.default_rng(0)
    population = source.population(rng)
    census = method.prepare(source.sample(population, rng))["census"].groupby("area")["count"].sum()
    np.testing.assert_allclose(
        census / source.truth(population).groupby("area")["estimate"].sum(), rates, atol=0.02
    )


def test_the_example_hands_its_area_totals_to_a_composition(cli, tmp_path):
    assert cli("init", "demo", "--example", "coverage").code == 0
    assert cli("run", "demo/round.toml", "--out", "out", "--no-report").code == 0
    totals = pd.read_csv(tmp_path / "out" / "population.areas.csv", index_col="area")
    tenure = pd.read_csv(tmp_path / "out" / "tenure.csv").groupby("area")["estimate"].sum()
    np.testing.assert_allclose(tenure, totals["count"][tenure.index])
    assert (totals["count"] > totals["census"]).all()
