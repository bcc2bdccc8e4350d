"""The fit against the paper's own equations, written out here, and against known parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

from arealis.numerics import effect_variances, fit_multinomial, interactions, rake, structure_design
from tests.plugins.missing.tables import XI, draw, fit, inputs, long, parameter, wide

PAPER = {"structure": "common", "variance_power": 0}


def response_step(completed, observed, variance):
    """Maximise the penalised binomial likelihood of equations 8 and 9, with a dense design."""
    areas, categories = observed.shape
    design = np.hstack([np.tile(np.eye(categories), (areas, 1)), np.eye(areas).repeat(categories, axis=0)])
    penalty = np.diag([0.0] * categories + [1 / variance] * areas)
    estimate, trials = np.zeros(areas + categories), completed.ravel()
    for _ in range(12):
        p = expit(design @ estimate)
        score = design.T @ (observed.ravel() - trials * p) - penalty @ estimate
        estimate += np.linalg.solve((design.T * trials * p * (1 - p)) @ design + penalty, score)
    return p.reshape(observed.shape)


def share_step(completed, proxy, variances):
    design = structure_design([interactions(proxy)], "common")
    return fit_multinomial(completed, design, effect_variances(completed.shape, variances)).shares


def test_the_papers_iteration_ends_at_the_same_table():
    case = draw(areas=30)
    result = fit(case.tables, **PAPER)
    margins = case.true.sum(axis=1) - case.observed.sum(axis=1), (case.true - case.observed).sum(axis=0)
    completed = case.observed + rake(case.observed * 1.0, *map(np.float64, margins)).table
    for _ in range(40):
        theta = share_step(completed, case.proxy, parameter(result, "effect_variance"))
        p = response_step(completed, case.observed, parameter(result, "response_variance"))
        completed = case.observed + rake((1 - p) * theta, *map(np.float64, margins)).table
    assert_allclose(wide(result), completed, rtol=2e-4)


def test_without_totals_the_fit_is_a_fixed_point_of_both_steps():
    case = draw(totals=False)
    result = fit(case.tables, **PAPER)
    completed = wide(result)
    theta = share_step(completed, case.proxy, parameter(result, "effect_variance"))
    p = response_step(completed, case.observed, parameter(result, "response_variance"))
    missing = (case.true - case.observed).sum(axis=1, keepdims=True)
    assert_allclose(completed, case.observed + missing * softmax(np.log((1 - p) * theta), axis=1), rtol=2e-4)
    assert_allclose(wide(result, "response_rate"), p, atol=2e-3)  # the priors on ξ account for this much


def test_the_finite_target_is_equation_19():
    case = draw(size=20_000, fraction=0.4, xi=XI + 40, totals=False)
    result = fit(case.tables, **PAPER, variances=0.001)
    theta = wide(fit(case.tables, **PAPER, variances=0.001, target="superpopulation"), "share")
    centre = np.eye(4) - 0.25
    for a in range(5):
        n, size = case.sample[a].sum(), case.true[a].sum()
        jacobian, multinomial = centre / theta[a], np.diag(theta[a]) - np.outer(theta[a], theta[a])
        z = centre @ np.log(theta[a]) + jacobian @ (case.sample[a] / n - theta[a])
        fixed = centre @ np.log(wide(result, "synthetic")[a])
        g, unit = 0.001 * centre, jacobian @ multinomial @ jacobian.T
        mu = fixed + (g + unit / size) @ np.linalg.pinv(g + unit / n, rtol=1e-9) @ (z - fixed)
        assert_allclose(wide(result, "share")[a], softmax(mu), atol=1e-4)
    assert np.abs(wide(result, "share")[:5] - theta[:5]).max() > 1e-3


@pytest.mark.parametrize("fraction", [None, 0.1], ids=["register", "survey"])
def test_parameters_are_recovered(fraction):
    result = fit(draw(areas=600, size=5000, fraction=fraction).tables, **PAPER)
    for name, true in {"beta": 0.8, "xi": XI, "response_variance": 0.5, "effect_variance": 0.02}.items():
        value, se = parameter(result, name), parameter(result, name, "se")
        assert np.all(np.abs(value - true) < 3 * se), name
        assert np.all(se < 0.2 * true), name


def test_a_full_covariance_recovers_correlated_effects():
    covariance = 0.03 * np.array([[1, 0.8, 0, 0], [0.8, 1, 0, 0], [0, 0, 1, -0.5], [0, 0, -0.5, 1]])
    case = draw(areas=600, covariance=covariance)
    table = fit(case.tables, **PAPER, variances="full").tables["effect_covariance"]
    centre = np.eye(4) - 0.25
    assert (np.abs(table["value"] - (centre @ covariance @ centre).ravel()) < 3 * table["se"]).all()
    assert table["se"].max() < 0.003


def test_with_complete_data_the_variance_is_that_of_the_multinomial_mixed_model():
    case = draw(areas=300, size=300, xi=XI + 40, totals=False)
    design, variances = (
        structure_design([interactions(case.proxy)], "common"),
        effect_variances((300, 4), "common"),
    )
    other = fit_multinomial(case.true * 1.0, design, variances)
    result = fit(case.tables, **PAPER, variances="common", target="superpopulation")
    assert_allclose(parameter(result, "effect_variance"), other.effect_variances[0], rtol=0.02)
    assert_allclose(wide(result, "share"), other.shares, atol=5e-4)


def test_given_variances_are_reported_as_given():
    given = {"d": 0.04, "a": 0.01, "b": 0.02, "c": 0.03}
    assert_allclose(
        parameter(fit(draw().tables, variances=given), "effect_variance"), [0.01, 0.02, 0.03, 0.04]
    )


def test_auto_finds_a_structure_in_which_one_category_feeds_another():
    case = draw(areas=150, fraction=0.5)
    assert fit(case.tables).tables["model_comparison"].query("chosen")["model"].item() == "common"
    swapped = fit(case.tables | {"proxy": long(case.proxy[:, [1, 0, 2, 3]])})
    assert swapped.tables["model_comparison"].query("chosen")["model"].item() == "full"
    assert parameter(swapped, "beta[a, b]") == pytest.approx(0.8 * 0.75, abs=0.06)


def test_the_test_of_informativeness_holds_its_size_and_has_power():
    p_values = [parameter(fit(draw(seed, xi=np.ones(4)).tables), "informative_p_value") for seed in range(30)]
    assert np.mean(np.array(p_values) < 0.05) <= 0.15
    assert 0.35 < np.mean(p_values) < 0.65
    assert parameter(fit(draw(xi=1 + 0.1 * XI).tables), "informative_p_value") < 0.001


def test_response_rates_are_those_of_the_population():
    case = draw()
    tables = fit(case.tables).tables
    for name, axis in ("category_response", 0), ("area_response", 1):
        assert_allclose(tables[name]["response_rate"], case.observed.sum(axis) / case.true.sum(axis))


def test_with_missingness_unrelated_to_category_it_is_close_to_direct_spree():
    case = draw(size=20_000, xi=np.ones(4))
    imputed, direct = wide(fit(case.tables)), wide(fit(case.tables, "direct-spree"))
    assert np.linalg.norm(imputed - direct) < 0.15 * np.linalg.norm(direct - case.true)


def test_direct_spree_matches_a_table_worked_by_hand():
    # Raking keeps the odds ratio of 4, and x² / (30 - x)² = 4 at x = 20.
    tables = inputs(np.ones((2, 2)), [[15, 15], [15, 15]], [[8, 2], [5, 5]])
    assert_allclose(wide(fit(tables, "direct-spree")), [[20, 10], [10, 20]])


def test_direct_spree_has_the_variance_at_random_plus_the_squared_distance():
    case = draw()
    direct, imputed = fit(case.tables, "direct-spree"), wide(fit(case.tables))
    size, seen = case.true.sum(axis=1, keepdims=True), case.observed.sum(axis=1, keepdims=True)
    share = imputed / size
    assert_allclose(wide(direct, "h1"), size**2 * (1 / seen - 1 / size) * share * (1 - share))
    assert_allclose(wide(direct, "squared_bias"), (wide(direct) - imputed) ** 2, atol=1e-6)
