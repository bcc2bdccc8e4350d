import numpy as np
import pytest
import statsmodels.api as sm
from scipy.linalg import block_diag
from scipy.optimize import minimize

from arealis.numerics import (
    MultinomialDesign,
    MultinomialTerm,
    ShareErrors,
    effect_posterior,
    effect_variances,
    fit_multinomial,
    interactions,
    multinomial_deviance,
    rake,
    share_interval,
    softmax,
    structure_design,
    to_shares,
)

VARIANCES = np.array([0.1, 0.3, 0.2, 0.15])


def survey(areas=25, size=300, seed=0):
    rng = np.random.default_rng(seed)
    alpha = interactions(rng.lognormal(0, 0.7, (areas, 4)))
    shares = softmax([1.5, 0, -0.5, -1.5] + 0.9 * alpha + rng.normal(size=alpha.shape) * np.sqrt(VARIANCES))
    return alpha, rng.multinomial(size, shares).astype(float)


def area_columns(shape):
    return np.kron(np.eye(shape[0]), np.ones((shape[1], 1)))


@pytest.mark.parametrize("structure", ["common", "category", "full"])
def test_fixed_fit_equals_a_poisson_glm_with_a_column_for_each_area(structure):
    alpha, counts = survey()
    cells = np.tile(np.eye(4), (len(alpha), 1))
    slopes = {
        "common": alpha.reshape(-1, 1),
        "category": cells * alpha.reshape(-1, 1),
        "full": np.kron(alpha[:, 1:], np.eye(4)[:, 1:]),
    }[structure]
    glm = sm.GLM(
        counts.ravel(), np.hstack([area_columns(alpha.shape), cells[:, 1:], slopes]), sm.families.Poisson()
    ).fit()
    fit = fit_multinomial(counts, structure_design([alpha], structure))
    np.testing.assert_allclose(300 * fit.shares.ravel(), glm.mu, rtol=1e-6)
    assert multinomial_deviance(counts, fit.shares) == pytest.approx(glm.deviance)
    if structure != "full":
        np.testing.assert_allclose(fit.coefficients[3:], glm.params[28:], rtol=1e-6)
        np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance))[3:], glm.bse[28:], rtol=1e-4)


def test_given_variances_maximise_the_penalised_likelihood():
    alpha, counts = survey(areas=6, size=40)

    def logs(x):
        return np.append(x[:3], 0) + x[3] * alpha + x[4:].reshape(6, 4)

    best = minimize(
        lambda x: (
            (x[4:].reshape(6, 4) ** 2 / VARIANCES).sum() / 2 - (counts * np.log(softmax(logs(x)))).sum()
        ),
        np.zeros(28),
    )
    fit = fit_multinomial(
        counts, structure_design([alpha], "common"), effect_variances(alpha.shape, VARIANCES)
    )
    np.testing.assert_allclose(fit.shares, softmax(logs(best.x)), atol=1e-5)


@pytest.mark.parametrize("structure", ["common", "full"])
def test_estimated_variances_maximise_the_dense_restricted_likelihood(structure):
    alpha, counts = survey(areas=40)
    design, variances = structure_design([alpha], structure), effect_variances(alpha.shape, "category")
    fit = fit_multinomial(counts, design, variances)
    means = 300 * fit.shares.ravel()
    working = np.log(means) + counts.ravel() / means - 1
    fixed = np.hstack([area_columns(alpha.shape), design.dense().reshape(len(means), -1)])

    def restricted(logs):
        weights = 1 / (1 / means + np.tile(np.exp(logs), len(alpha)))
        information = fixed.T * weights @ fixed
        residuals = working - fixed @ np.linalg.solve(information, fixed.T * weights @ working)
        return np.linalg.slogdet(information)[1] - np.log(weights).sum() + weights @ residuals**2

    best = np.exp(minimize(restricted, np.log(VARIANCES)).x)
    np.testing.assert_allclose(variances.by_category(fit.variance_parameters), best, rtol=0.02)


def test_pooling_draws_the_variances_together():
    alpha, counts = survey(areas=15, size=100)
    spreads = [
        np.log(
            fit_multinomial(
                counts, structure_design([alpha], "common"), effect_variances(alpha.shape, kind)
            ).effect_variances[0]
        ).std()
        for kind in ("category", "pooled", "common")
    ]
    assert spreads[0] > spreads[1] > 1e-3 > spreads[2]


def test_fitting_means_recovers_variances_from_five_persons_an_area():
    alpha, counts = survey(areas=20_000, size=5)
    variances = effect_variances(alpha.shape, "category", mean_scale=True)
    fit = fit_multinomial(counts, structure_design([alpha], "common"), variances, tolerance=1e-3)
    assert fit.converged
    assert variances.by_category(fit.variance_parameters).mean() == pytest.approx(VARIANCES.mean(), rel=0.1)


def test_learned_term_is_kept_where_real_and_shrunk_where_not():
    alpha, counts = survey(areas=150)
    noise = np.random.default_rng(9).normal(size=alpha.shape)
    terms = [
        MultinomialTerm(np.ones((150, 1))),
        *(MultinomialTerm(x, "category", 0.1, True) for x in (alpha, noise)),
    ]
    fit = fit_multinomial(
        counts, MultinomialDesign.of(terms, np.zeros(alpha.shape)), effect_variances(alpha.shape)
    )
    np.testing.assert_allclose(fit.coefficients[3:7], 0.9, atol=0.25)
    assert fit.prior_variances[7] < 0.01 < 0.3 < fit.prior_variances[3]


def test_a_batch_gives_each_table_its_own_fit():
    alpha, counts = survey()
    design, variances = structure_design([alpha], "full"), effect_variances(alpha.shape)
    tables = np.stack([counts, counts[::-1], np.rint(counts / 7)])
    batch = fit_multinomial(tables, design, variances, start=fit_multinomial(counts, design, variances))
    assert batch.converged.all() and len(set(batch.iterations)) > 1
    for table, shares in zip(tables, batch.shares, strict=True):
        np.testing.assert_allclose(shares, fit_multinomial(table, design, variances).shares, rtol=1e-6)


def test_unsampled_areas_and_structural_zeros_take_no_part():
    alpha, counts = survey()
    allowed = np.ones(alpha.shape, dtype=bool)
    allowed[3, 1] = counts[3, 1] = counts[0] = 0
    fit, without = (
        fit_multinomial(
            counts[rows],
            structure_design([alpha[rows]], "common", allowed[rows]),
            effect_variances(alpha[rows].shape),
        )
        for rows in (slice(None), slice(1, None))
    )
    assert fit.shares[3, 1] == 0
    np.testing.assert_allclose(fit.shares[0], fit.synthetic[0])
    np.testing.assert_allclose(fit.shares[1:], without.shares, rtol=1e-6)


def test_a_fit_that_runs_out_of_iterations_says_so():
    alpha, counts = survey()
    assert not fit_multinomial(counts, structure_design([alpha], "common"), max_iterations=1).converged


def test_share_variances_equal_the_dense_posterior_pushed_through_raking():
    alpha, counts = survey(areas=9, size=50)
    counts[2] = 0
    design = structure_design([alpha], "category")
    fit = fit_multinomial(counts, design, effect_variances(alpha.shape, VARIANCES))
    shares, sizes, codes = fit.shares, np.arange(1.0, 10) * 100, np.arange(9) % 2

    # The joint posterior of coefficients and effects, from one large matrix.
    jacobian = block_diag(*(np.diag(row) - np.outer(row, row) for row in shares))
    columns = np.hstack([design.dense().reshape(36, -1), np.eye(36)])
    precision = columns.T @ (jacobian * np.repeat(fit.sample_sizes, 4)) @ columns
    precision += np.diag(np.concatenate([np.zeros(7), np.tile(1 / VARIANCES, 9)]))
    covariance = columns @ np.linalg.inv(precision) @ columns.T
    diagonal, shared = effect_posterior(fit)
    errors = ShareErrors(shares, diagonal, shared, (design, fit.covariance, diagonal / VARIANCES))
    np.testing.assert_allclose(
        errors.variance().ravel(), np.diag(jacobian @ covariance @ jacobian), rtol=1e-5
    )

    # Raking is differentiated numerically, in the log shares and in both margins.
    totals = np.array([sizes[codes == code] @ shares[codes == code] for code in range(2)])

    def raked(x):
        rows = sizes + x[36:45]
        margins = to_shares(totals + x[45:].reshape(2, 4)) * np.bincount(codes, rows)[:, None]
        table = rake(
            shares * np.exp(x[:36].reshape(9, 4)), rows, margins, larger_areas=codes, tolerance=1e-14
        )
        return to_shares(table.table).ravel()

    slopes = np.array([raked(step) - raked(-step) for step in 1e-4 * np.eye(53)]).T / 2e-4
    size_variances, total_variances = sizes * 5, totals * 3
    joint = block_diag(covariance, np.diag(size_variances), np.diag(total_variances.ravel()))
    found = errors.variance() + errors.raking_change(sizes, codes, size_variances, total_variances)
    np.testing.assert_allclose(found.ravel(), np.diag(slopes @ joint @ slopes.T), rtol=1e-4)


@pytest.mark.parametrize("share", [0.002, 0.01, 0.1, 0.5, 0.99])
@pytest.mark.parametrize("spread", [0.05, 0.5])
def test_interval_covers_the_share_of_a_finite_population(share, spread):
    rng, size = np.random.default_rng(0), 1500
    chances = softmax(np.log([share, 1 - share]) + [spread, 0] * rng.normal(size=(20_000, 1)))[:, 0]
    true, mean = rng.binomial(size, chances) / size, chances.mean(keepdims=True)
    lower, upper = share_interval(mean, chances.var(keepdims=True), mean * (1 - mean) / size, 0.95)
    assert 0.935 < np.mean((lower <= true) & (true <= upper)) < 0.99


def test_interval_reaches_zero_only_where_a_zero_count_is_plausible():
    shares = np.array([0.0, 0.003, 0.02, 1.0])
    lower, upper = share_interval(shares, np.zeros(4), shares * (1 - shares) / 1000, 0.95)
    assert list(lower > 0) == [False, False, True, True]
    assert (upper[0], lower[3]) == (0, 1)
