"""The generators, the bootstrap's simulator and the example."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from arealis import Context, Fit, InputError
from arealis_missing.generators import CensusWithGaps, GapOptions, SyntheticOptions, SyntheticWithGaps
from arealis_missing.missing_gspree import MissingGspree
from arealis_missing.options import GspreeOptions
from tests.plugins.missing.tables import draw, fit, inputs, long, wide


def synthetic(**options):
    rng = np.random.default_rng(0)
    simulator = SyntheticWithGaps().simulator({}, SyntheticOptions(**options), rng)
    return simulator.sample(simulator.population(rng), rng)


def redrawn(tables, **options):
    """Return inputs and truth from the fitted simulator, after a trip through pickle as to a worker."""
    fitted = Fit(MissingGspree(), tables, GspreeOptions(**options), Context(), fit(tables, **options))
    simulator, rng = (
        pickle.loads(pickle.dumps(MissingGspree().simulator(fitted, None))),
        np.random.default_rng(99),
    )
    population = simulator.population(rng)
    return simulator.sample(population, rng), simulator.truth(population)["estimate"].to_numpy()


@pytest.mark.parametrize("rate", [0.05, 0.5])
def test_the_asked_share_goes_missing(rate):
    tables = synthetic(areas=3000, missing_rate=rate, interaction_variance=0.3, sample_size=1_000_000)
    sampled = tables["sample_totals"]["count"].sum()
    assert sampled == pytest.approx(1_000_000, rel=0.01)
    assert 1 - tables["observed"]["count"].sum() / sampled == pytest.approx(rate, rel=0.05)


def test_a_real_population_stays_as_it_is():
    case, rng = draw(), np.random.default_rng(0)
    tables = {"proxy": long(case.proxy), "population": long(case.true)}
    simulator = CensusWithGaps().simulator(tables, GapOptions(), rng)
    population = simulator.population(rng)
    assert_array_equal(simulator.truth(population)["estimate"], case.true.ravel())
    assert set(simulator.sample(population, rng)) == {"proxy", "observed", "area_totals", "category_totals"}


@pytest.mark.parametrize(
    "options", [{"unsampled_areas": 1}, {"categories": 1}, {"sample_size": 9, "unsampled_areas": 200}]
)
def test_impossible_generator_options_are_refused(options):
    with pytest.raises(InputError, match=list(options)[-1]):
        synthetic(**options)


def test_redrawn_households_keep_their_sizes():
    tables = synthetic(households=True, areas=50)
    before, after = (
        t["observed"].groupby("category").sum(numeric_only=True) for t in (tables, redrawn(tables)[0])
    )
    for column in "units", "sum_squares":
        assert_allclose(after[column] / after["count"], before[column] / before["count"], rtol=0.02)


@pytest.mark.parametrize("fraction", [None, 0.1], ids=["register", "survey"])
def test_the_simulator_has_the_dispersions_that_the_formula_assumes(fraction):
    options = {"dispersion": 2.5, "response_dispersion": 2, "variances": 0.005}
    selection = np.array([0.5, 1, 1, 2]) if fraction else 1.0
    tables, truth = redrawn(draw(areas=900, fraction=fraction, selection=selection).tables, **options)
    cells = fit(tables, **options).estimates
    assert np.mean(cells["rmse"] ** 2) / np.mean((cells["estimate"] - truth) ** 2) == pytest.approx(
        1, abs=0.12
    )


def test_estimated_margins_are_redrawn_and_still_agree_with_the_counts():
    tables = draw().tables
    tables |= {name: tables[name].assign(variance=400.0) for name in ("area_totals", "category_totals")}
    drawn, truth = redrawn(tables)
    assert np.std(drawn["area_totals"]["count"] - truth.reshape(-1, 4).sum(axis=1)) == pytest.approx(
        20, rel=0.3
    )
    assert not fit(drawn, meet_estimated_totals=True, stated_interaction_variance=0).warnings


def test_the_bootstrap_agrees_with_the_formula_and_knows_a_complete_area():
    case = draw(areas=30)
    case.observed[0] = case.true[0]
    tables = inputs(case.proxy, case.true, case.observed)
    formula, bootstrap = (
        wide(fit(tables, mse=mse), "rmse") for mse in (None, {"method": "bootstrap", "replicates": 40})
    )
    assert np.mean(bootstrap**2) == pytest.approx(np.mean(formula**2), rel=0.15)
    assert_array_equal(bootstrap[0], 0)


def test_the_example_runs_and_the_model_beats_its_baseline(cli, tmp_path):
    assert cli("init", "round", "--example", "missing").code == 0
    assert cli("run", "round/round.toml", "--out", "out", "--no-report").code == 0
    truth = pd.read_csv(tmp_path / "round" / "truth.csv")["count"]
    imputed, scaled = (
        pd.read_csv(tmp_path / "out" / f"{step}.csv")["estimate"] for step in ("imputed", "scaled")
    )
    assert np.linalg.norm(imputed - truth) < 0.4 * np.linalg.norm(scaled - truth)
