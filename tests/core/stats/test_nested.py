import numpy as np
import pytest
from scipy import optimize, sparse

from arealis.numerics import VarianceComponents
from arealis.stats import NestedEffects, NestedModel, SarEffects


def problem(areas, cells, seed=1, regional_sd=0.7):
    rng = np.random.default_rng(seed)
    district = np.arange(areas) // 3
    memberships = {"region": district // 5, "district": district, "health": rng.integers(-1, 4, areas)}
    weights = rng.uniform(1, 5, (areas, cells)) * (rng.random((areas, cells)) > 0.15)
    patterns = {"": np.ones((cells, 1))} | ({"period": np.eye(cells)} if cells > 1 else {})
    effects = NestedEffects.of(memberships, weights.any(axis=1), patterns)
    design = np.stack([np.ones((areas, cells)), rng.standard_normal((areas, cells))], axis=2)
    regional = effects.draw(np.full(len(effects.names), regional_sd**2), rng).reshape(areas, cells)
    values = design.sum(axis=2) + regional + rng.standard_normal((areas, cells))
    return NestedModel(values, weights, design, VarianceComponents({"own": np.eye(cells)}), effects)


def by_the_definition(model, own, variances):
    """Return the restricted likelihood, the BLUP and its error covariance from dense matrices."""
    z, seen = sparse.csr_array(model.effects.z).toarray(), model.weights.ravel() > 0
    x, y = model.design.reshape(len(z), -1), model.values.ravel()[seen]
    g = own * np.eye(len(z)) + z * variances[model.effects.component] @ z.T
    inverse = np.linalg.inv(g[seen][:, seen] + np.diag(1 / model.weights.ravel()[seen]))
    information = x[seen].T @ inverse @ x[seen]
    beta = np.linalg.solve(information, x[seen].T @ inverse @ y)
    residuals, gain = y - x[seen] @ beta, g[:, seen] @ inverse
    left = x - gain @ x[seen]
    height = (
        np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(information)[1] - residuals @ inverse @ residuals
    )
    return (
        height / 2,
        x @ beta + gain @ residuals,
        g - gain @ g[seen] + left @ np.linalg.solve(information, left.T),
    )


@pytest.mark.parametrize(("areas", "cells"), [(45, 1), (150, 1), (45, 3)])
def test_the_fit_is_reml_and_the_blup_of_dense_algebra(areas, cells):
    model = problem(areas, cells)
    fit = model.fit(np.ones(1))
    point = np.append(fit.parameters, fit.variances)
    best = optimize.minimize(
        lambda at: -by_the_definition(model, at[0], at[1:])[0], point + 0.1, bounds=[(0, None)] * len(point)
    )
    assert fit.converged
    assert point == pytest.approx(best.x, abs=2e-3)
    assert fit.prediction.ravel() == pytest.approx(by_the_definition(model, point[0], point[1:])[1])
    covariance = by_the_definition(model, point[0], fit.error_variances)[2]
    sums = np.random.default_rng(2).random((5, areas * cells))
    g1 = np.einsum("att->at", fit.synthetic_weight @ fit.effect_covariance).ravel()
    assert fit.shared_errors().variance(sums) + sums**2 @ g1 == pytest.approx(
        np.diag(sums @ covariance @ sums.T)
    )
    assert (fit.errors().variance() > np.diag(covariance)).any()


def test_without_regional_differences_the_variances_shrink_away():
    fit = problem(1500, 1, regional_sd=0).fit(np.ones(1))
    assert fit.variances.max() < 0.05


def test_larger_areas_that_can_show_nothing_are_left_out():
    halves, sampled = np.arange(8) // 4, np.ones(8, dtype=bool)
    useless = {"nation": np.zeros(8, dtype=int), "code": np.arange(8)}
    assert NestedEffects.of(useless, sampled) is None
    assert NestedEffects.of(useless | {"half": halves, "name": 1 - halves}, sampled).names == (
        "variance[half]",
    )


@pytest.mark.parametrize("areas", [40, 400])
def test_sar_algebra_agrees_with_dense_matrices_with_islands(areas):
    rng = np.random.default_rng(3)
    places = rng.random((areas, 2))
    near = (np.linalg.norm(places[:, None] - places, axis=2) < 1.2 / areas**0.5) & ~np.eye(areas, dtype=bool)
    assert not near.any(axis=1).all() or areas == 40
    precision = rng.uniform(0, 3, areas) * (rng.random(areas) > 0.2)
    posterior = SarEffects(sparse.csr_array(near * 1.0)).at(0.8, 1.5, precision)
    a = np.eye(areas) - 0.8 * near / np.maximum(near.sum(axis=1, keepdims=True), 1)
    g = 1.5 * np.linalg.inv(a.T @ a)
    covariance = np.linalg.inv(np.linalg.inv(g) + np.diag(precision))
    assert posterior.log_determinant == pytest.approx(np.linalg.slogdet(np.eye(areas) + g * precision)[1])
    assert posterior.variances == pytest.approx(np.diag(covariance))
    assert posterior.solve(precision) == pytest.approx(covariance @ precision)
    total = posterior.errors(rng).variance(np.ones((1, areas)))[0]
    assert total == pytest.approx(covariance.sum(), rel=1e-9 if areas == 40 else 0.4)
