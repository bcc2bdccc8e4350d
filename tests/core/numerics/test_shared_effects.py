"""Effects that areas share, against dense linear algebra and known truth."""

import numpy as np
import pytest
from scipy import sparse

from arealis.numerics import (
    AreaMap,
    MultinomialDesign,
    MultinomialTerm,
    ShareErrors,
    effect_posterior,
    effect_variances,
    fit_multinomial,
    fit_shared_effects,
    softmax,
)
from arealis.numerics.multinomial import design as design_module


def drawn(areas, size, regional, seed=0):
    """Counts of 3 categories, with regions of 6 areas on a ring. The effects' variance is 0.1 in all."""
    rng = np.random.default_rng(seed)
    region, x = np.arange(areas) // 6, rng.normal(0, 0.5, (areas, 3))
    effects = np.sqrt(regional) * rng.standard_normal((areas // 6, 3))[region]
    effects += np.sqrt(1 - regional) * rng.standard_normal((areas, 3))
    counts = rng.multinomial(size, softmax(x + 0.1**0.5 * effects)) * 1.0
    counts[0] = 0
    terms = [MultinomialTerm(np.ones((areas, 1))), MultinomialTerm(x, "common", 1.0)]
    design = MultinomialDesign.of(terms, np.zeros(x.shape))
    members = sparse.csr_array(np.eye(areas // 6)[region])
    ring = sparse.csr_array(sum(np.roll(np.eye(areas), step, 1) for step in (-1, 0, 1)))
    maps = [AreaMap.of("region", members), AreaMap.of("ring", ring, ring)]
    return counts, design, fit_multinomial(counts, design, effect_variances(x.shape, "common")), maps


def test_fit_and_errors_are_those_of_the_dense_mixed_model():
    counts, design, flat, maps = drawn(24, 200, 0.5)
    found = fit_shared_effects(counts, design, flat, maps)
    shares, fixed = found.fit.shares, design.dense().reshape(counts.size, -1)
    members, ring = maps[0].factors[0].toarray(), (maps[1].factors[0] @ maps[1].factors[1]).toarray()
    np.testing.assert_allclose((ring**2).sum(axis=1), 1)
    own, regional, spatial = found.variances * flat.effect_variances[0, 0]
    between = own * np.eye(24) + regional * members @ members.T + spatial * ring @ ring.T
    prior = np.kron(between, np.eye(3)) + (fixed * flat.prior_variances) @ fixed.T
    # The posterior mode, by Newton's method on all cells at once.
    logs = np.zeros(counts.size)
    for _ in range(20):
        dense = softmax(logs.reshape(-1, 3))
        slopes = sparse.block_diag([np.diag(p) - np.outer(p, p) for p in dense]).toarray()
        information = slopes * np.repeat(counts.sum(axis=1), 3)
        posterior = np.linalg.inv(np.linalg.inv(prior) + information)
        logs = posterior @ (information @ logs + (counts - counts.sum(axis=1)[:, None] * dense).ravel())
    np.testing.assert_allclose(shares, dense, rtol=2e-3)

    ours = ShareErrors(shares, *effect_posterior(found.fit), draws=found.draws).variance()
    np.testing.assert_allclose(ours.ravel(), np.diag(slopes @ posterior @ slopes), rtol=0.12)


@pytest.mark.parametrize("regional", [0.0, 0.6])
def test_the_regions_part_of_the_variance_is_recovered(regional):
    counts, design, flat, maps = drawn(600, 150, regional)
    found = fit_shared_effects(counts, design, flat, maps, want_draws=False)
    assert found.fit.converged
    variances = found.variances * flat.effect_variances[0, 0] / 0.1
    np.testing.assert_allclose(variances, [1 - regional, regional, 0], atol=0.12)


def test_blocks_and_a_kept_information_matrix_give_the_same_fit(monkeypatch):
    counts, design, _, _ = drawn(900, 60, 0.0)
    variances = effect_variances(counts.shape, mean_scale=True)
    whole = fit_multinomial(counts, design, variances)
    monkeypatch.setattr(design_module, "_BLOCK_CELLS", 1)
    np.testing.assert_allclose(fit_multinomial(counts, design, variances).shares, whole.shares, rtol=1e-7)
    monkeypatch.setattr(design_module, "_COSTLY", 1)
    quick = fit_multinomial(counts, design, variances, exact=False)
    assert quick.converged and not np.array_equal(quick.covariance, whole.covariance)
    np.testing.assert_allclose(quick.shares, whole.shares, rtol=1e-3)
    np.testing.assert_allclose(np.diag(quick.covariance), np.diag(whole.covariance), rtol=0.03)
