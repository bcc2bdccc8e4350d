"""The blocked mixed model against the same model written out as one dense matrix."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import minimize

from arealis.numerics import BlockData, BlockFit, VarianceComponents, block_errors, fit_blocks

TIMES = np.arange(4.0)
COMPONENTS = VarianceComponents({"area": np.ones((4, 4)), "walk": np.minimum.outer(TIMES, TIMES)})
seeds = given(st.integers(0, 10_000))
quick = settings(max_examples=15, deadline=None, derandomize=True)


def panel(seed, variances=(0.5, 0.2), areas=12):
    rng = np.random.default_rng(seed)
    design = np.stack([np.ones((areas, 4)), rng.normal(size=(areas, 4))], axis=2)
    weights = rng.uniform(0.5, 5, (areas, 4))
    effects = rng.multivariate_normal(np.zeros(4), COMPONENTS.matrices(np.array(variances))[0], areas)
    values = design @ [1, 2] + effects + rng.normal(size=(areas, 4)) / np.sqrt(weights)
    weights[0] = 0
    weights[rng.random((areas, 4)) < 0.15] = 0
    return BlockData(values, weights, design)


def dense(data, variances):
    """Return the restricted log-likelihood, the linear predictor's matrix and its exact MSE."""
    seen = data.weights.ravel() > 0
    x = data.design.reshape(-1, 2)
    g = block_diag(*[COMPONENTS.matrices(np.asarray(variances))[0]] * len(data.values))
    v = g[np.ix_(seen, seen)] + np.diag(1 / data.weights.ravel()[seen])
    precision = np.linalg.inv(v)
    information = x[seen].T @ precision @ x[seen]
    gls = np.linalg.solve(information, x[seen].T @ precision)
    projection = precision - precision @ x[seen] @ gls
    y = data.values.ravel()[seen]
    likelihood = -0.5 * (np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1] + y @ projection @ y)
    predictor = x @ gls + g[:, seen] @ projection
    return likelihood, predictor @ y, np.diag(predictor @ v @ predictor.T - 2 * predictor @ g[seen] + g)


@quick
@seeds
def test_prediction_and_its_error_match_the_dense_model(seed):
    data = panel(seed)
    fit = BlockFit(data, COMPONENTS, np.array([0.4, 0.1]))
    errors = block_errors(fit)
    _, prediction, mse = dense(data, fit.parameters)
    np.testing.assert_allclose(fit.prediction.ravel(), prediction, atol=1e-10)
    np.testing.assert_allclose((np.einsum("att->at", errors.g1) + errors.g2).ravel(), mse, atol=1e-10)


@quick
@seeds
def test_score_is_the_slope_of_the_dense_likelihood(seed):
    data, at = panel(seed), np.array([0.4, 0.1])
    slopes = [(dense(data, at + h)[0] - dense(data, at - h)[0]) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(BlockFit(data, COMPONENTS, at).score(), slopes, atol=1e-5)


@quick
@given(st.integers(0, 10_000), st.sampled_from([(0.5, 0.2), (0.0, 0.2), (0.0, 0.0)]))
def test_a_general_optimiser_finds_no_better_variances(seed, variances):
    data = panel(seed, variances)
    fit = fit_blocks(data, COMPONENTS)
    rival = minimize(lambda theta: -dense(data, theta)[0], [0.3, 0.3], bounds=[(0, None)] * 2)
    assert fit.converged
    assert dense(data, fit.parameters)[0] >= -rival.fun - 1e-7


def test_g3_is_the_variance_that_uncertain_parameters_pass_to_the_shrinkage_weights():
    data, at = panel(3), np.array([0.4, 0.1])
    errors = block_errors(BlockFit(data, COMPONENTS, at))
    area = np.flatnonzero(data.weights.all(axis=1))[0]

    def total(theta):
        return COMPONENTS.matrices(theta)[0] + np.diag(1 / data.weights[area])

    def shrinkage(theta):
        return COMPONENTS.matrices(theta)[0] @ np.linalg.inv(total(theta))

    slopes = np.array([(shrinkage(at + h) - shrinkage(at - h)) / 2e-6 for h in 1e-6 * np.eye(2)])
    expected = np.einsum("jk,jst,tu,kvu->sv", errors.parameter_covariance, slopes, total(at), slopes)
    np.testing.assert_allclose(errors.g3[area], expected, atol=1e-8)


def test_equal_variances_give_the_closed_form_of_fay_and_herriot():
    values = np.random.default_rng(1).normal(size=(30, 1)) * 2
    data = BlockData(values, np.ones((30, 1)), np.ones((30, 1, 1)))
    fit = fit_blocks(data, VarianceComponents({"area": np.ones((1, 1))}))
    total = values.var(ddof=1)
    assert fit.parameters[0] == pytest.approx(total - 1)
    np.testing.assert_allclose(block_errors(fit).mse, 1 - 1 / total + 5 / (30 * total), rtol=1e-6)


def test_values_on_the_regression_line_give_variances_of_exactly_zero():
    data = panel(0)
    fit = fit_blocks(BlockData(data.design @ [1.0, 2.0], data.weights, data.design), COMPONENTS)
    assert fit.converged
    assert fit.parameters.tolist() == [0, 0]


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_units_change_nothing(unit):
    data = panel(5)
    scaled = BlockData(data.values * unit, data.weights / unit**2, data.design * [1, 1 / unit])
    fit, other = fit_blocks(data, COMPONENTS), fit_blocks(scaled, COMPONENTS)
    np.testing.assert_allclose(other.prediction / unit, fit.prediction, atol=1e-5)
    np.testing.assert_allclose(block_errors(other).mse / unit**2, block_errors(fit).mse, rtol=1e-4)


def test_a_fit_cut_short_says_so():
    assert not fit_blocks(panel(2), COMPONENTS, max_iterations=1).converged
