"""Surveys in each form, groups, and further proxies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize_scalar
from scipy.stats import chi2

import arealis
from arealis.numerics import interactions, rake, softmax, to_shares

FIXED = {"effects": "fixed", "structure": "common"}


def glm(counts, *alphas):
    """The paper's Poisson model, on the sampled areas."""
    sampled = counts.any(axis=1)
    areas, categories = counts[sampled].shape
    effects = np.kron(np.eye(areas), np.ones((categories, 1))), np.tile(np.eye(categories)[:, 1:], (areas, 1))
    design = np.column_stack([*effects, *(alpha[sampled].ravel() for alpha in alphas)])
    return sm.GLM(counts[sampled].ravel(), design, sm.families.Poisson()).fit()


def second_proxy(world, seed=3, spread=0.25):
    return world.truth / 10 * np.random.default_rng(seed).lognormal(0, spread, world.truth.shape)


def test_a_design_effect_acts_as_a_smaller_sample(world):
    doubled = world.long(2 * world.survey, design_effect=2.0)
    ours, plain = (arealis.estimate("gspree", **world.tables(**t)) for t in ({"survey": doubled}, {}))
    pd.testing.assert_frame_equal(*(one.estimates.drop(columns="respondents") for one in (ours, plain)))


def test_weighted_records_count_as_their_kish_sample(world):
    cells = world.long(world.survey)
    records = cells.loc[cells.index.repeat(cells["count"].astype(int)), ["area", "category"]]
    records["weight"] = np.random.default_rng(0).lognormal(4, 0.6, len(records))
    by_area = records.groupby("area")["weight"]
    kish = by_area.sum() ** 2 / by_area.agg(lambda w: (w**2).sum())
    shares = records.groupby(["area", "category"])["weight"].sum() / by_area.sum()
    counts = (shares * kish).rename("count").reset_index()
    ours, expected = (arealis.estimate("gspree", **world.tables(survey=s)) for s in (records, counts))
    pd.testing.assert_frame_equal(
        *(one.estimates.drop(columns="respondents") for one in (ours, expected)), rtol=1e-5
    )
    np.testing.assert_allclose(
        world.wide(ours, "direct")[1:], shares.unstack() * world.truth.sum(axis=1)[1:, None]
    )


def test_shares_with_variances_are_fitted_by_iwls_on_the_centred_logs(world):
    shares, alpha = to_shares(world.survey[1:]), interactions(world.proxy)[1:]
    sizes = np.linspace(50, 900, 29)[:, None]
    centring, coefficients = np.eye(4) - 0.25, np.zeros(4)
    designs = [np.column_stack([centring[:, 1:], row]) for row in alpha]
    for _ in range(30):
        normal, right = np.zeros((4, 4)), np.zeros(4)
        for design, direct, size in zip(designs, shares, sizes, strict=True):
            fitted = softmax(design @ coefficients)
            link = centring / fitted
            weight = np.linalg.pinv(
                link @ (np.diag(fitted) - np.outer(fitted, fitted)) @ link.T / size, rcond=1e-10
            )
            normal += design.T @ weight @ design
            right += design.T @ weight @ (design @ coefficients + link @ (direct - fitted))
        coefficients = np.linalg.solve(normal, right)
    survey = world.tables()["survey"].drop(columns="count")
    survey = survey.assign(share=shares.ravel(), variance=(shares * (1 - shares) / sizes).ravel())
    result = arealis.estimate("gspree", **world.tables(survey=survey), **FIXED)
    assert world.parameters(result)["beta"] == pytest.approx(coefficients[3], rel=1e-6)
    assert world.parameters(result, "se")["beta"] == pytest.approx(
        np.linalg.inv(normal)[3, 3] ** 0.5, rel=1e-5
    )


def test_a_direct_variance_of_zero_never_means_certainty(world):
    world.survey[1] = [3, 0, 0, 0]
    shares = to_shares(world.survey)
    survey = world.long(shares, variance=(shares * (1 - shares) / 400).ravel()).rename(
        columns={"count": "share"}
    )
    result = arealis.estimate("gspree", **world.tables(survey=survey))
    assert (world.wide(result, "direct_rmse")[1] > 0).all() and any("a01" in w for w in result.warnings)


def test_free_proxies_each_get_their_glm_coefficient(world):
    extras = {"tax": second_proxy(world), "schools": second_proxy(world, 4)}
    table = pd.concat(world.long(x, source=name) for name, x in extras.items())
    found = world.parameters(arealis.estimate("gspree", **world.tables(extra_proxy=table), **FIXED))
    expected = glm(world.survey, *map(interactions, (world.proxy, *extras.values())))
    np.testing.assert_allclose(
        found[["beta", "beta[tax]", "beta[schools]", "deviance"]],
        [*expected.params[-3:], expected.deviance],
        rtol=1e-6,
    )


def test_convex_weight_minimises_the_glm_deviance(world):
    extra = second_proxy(world)
    first, second = interactions(world.proxy), interactions(extra)
    best = minimize_scalar(lambda d: glm(world.survey, d * first + (1 - d) * second).deviance, bounds=(0, 1))
    result = arealis.estimate(
        "gspree", **world.tables(extra_proxy=world.long(extra)), **FIXED, combine="convex"
    )
    np.testing.assert_allclose(world.parameters(result)[["delta", "deviance"]], [best.x, best.fun], rtol=1e-4)
    # δ = b₁ / (b₁ + b₂) in the free model, whose standard error follows by the delta method.
    free = glm(world.survey, first, second)
    slope = np.array([free.params[-1], -free.params[-2]]) / free.params[-2:].sum() ** 2
    assert world.parameters(result, "se")["delta"] == pytest.approx(
        (slope @ free.cov_params()[-2:, -2:] @ slope) ** 0.5, rel=1e-3
    )


def test_convex_weight_stops_at_one_for_a_proxy_that_misleads(world):
    misleading = world.long(world.proxy**2 / world.truth)
    result = arealis.estimate("gspree", **world.tables(extra_proxy=misleading), **FIXED, combine="convex")
    assert world.parameters(result)["delta"] == 1


@pytest.mark.parametrize("combine", ["free", "convex"])
def test_a_good_second_proxy_improves_the_default(world, combine):
    extra = world.long(second_proxy(world, spread=0.03))
    alone = arealis.estimate("gspree", **world.tables())
    assert world.error(
        arealis.estimate("gspree", **world.tables(extra_proxy=extra), combine=combine)
    ) < 0.6 * world.error(alone)


def test_two_proxies_give_spree_its_variances(world):
    large = world.draw(areas=300)
    extra = large.long(np.rint(second_proxy(large, spread=0)))
    assert (
        0.92 < large.covered(arealis.estimate("spree", **large.tables(survey=None, extra_proxy=extra))) < 0.98
    )


@pytest.fixture
def ages(world):
    worlds = {"old": world, "young": world.draw(seed=5, size=150)}
    tables = {
        name: pd.concat(w.long(getattr(w, name), group=group) for group, w in worlds.items())
        for name in ("proxy", "survey")
    }
    return worlds, tables | world.margins(sum(w.truth for w in worlds.values()))


def test_groups_are_fitted_apart_then_summed_and_raked_once(world, ages):
    worlds, tables = ages
    total = 0
    result = arealis.estimate("gspree", **tables, **FIXED)
    for name, group in worlds.items():
        *_, a, b, c, beta = glm(group.survey, interactions(group.proxy)).params
        assert world.parameters(result)[f"beta[{name}]"] == pytest.approx(beta)
        total += softmax([0, a, b, c] + beta * interactions(group.proxy)) * group.proxy.sum(
            axis=1, keepdims=True
        )
    expected = rake(total, *(tables[f"{key}_totals"]["count"].to_numpy() for key in ("area", "category")))
    np.testing.assert_allclose(world.wide(result), expected.table, rtol=1e-6)


def test_likelihood_ratio_tests_match_nested_glms(world, ages):
    worlds, tables = ages
    extra = second_proxy(worlds["young"])
    result = arealis.estimate(
        "gspree", **tables, extra_proxy=world.long(extra, group="young"), **FIXED, combine="convex"
    )
    tests = result.tables["model_comparison"].set_index("model")
    old, young = (glm(w.survey, interactions(w.proxy)) for w in worlds.values())
    alphas = [interactions(w.proxy) for w in worlds.values()]
    own_levels = [np.vstack([np.zeros((30, 4)), np.tile(unit, (30, 1))]) for unit in np.eye(4)[1:]]
    one_slope = glm(np.vstack([w.survey for w in worlds.values()]), *own_levels, np.vstack(alphas))
    gains = {
        "common by group": one_slope.deviance - old.deviance - young.deviance,
        "common by group with extra proxy (convex)": young.deviance
        - glm(worlds["young"].survey, alphas[1], interactions(extra)).deviance,
    }
    for name, gain in gains.items():
        np.testing.assert_allclose(
            tests.loc[name, ["difference", "df", "p_value"]].astype(float),
            [gain, 1, chi2.sf(gain, 1)],
            rtol=1e-4,
        )
    assert "delta[young]" in world.parameters(result) and "delta[old]" not in world.parameters(result)


@pytest.mark.parametrize("options", [{}, FIXED], ids=str)
def test_intervals_hold_when_groups_drift_together(world, options):
    large, rng = world.draw(areas=300, size=10), np.random.default_rng(0)
    split = softmax(rng.normal(0, 0.5, (3, 1, 4)) + rng.normal(0, 0.2, (3, 300, 1)), axis=0)
    proxies, truths = np.rint(large.proxy * split), np.rint(large.truth * split)
    large.truth = truths.sum(axis=0)
    surveys = rng.binomial(truths.astype(int), np.array([0.002, 0.004, 0.01])[:, None, None])
    stacked = {
        name: pd.concat(large.long(t, group=str(g)) for g, t in enumerate(parts))
        for name, parts in (("proxy", proxies), ("survey", surveys))
    }
    assert 0.925 < large.covered(arealis.estimate("gspree", **large.tables(**stacked), **options)) < 0.975


def test_current_group_sizes_replace_the_proxys(world, ages):
    _, tables = ages
    sizes = world.margins(world.truth)["area_totals"]
    tables |= {"area_totals": pd.concat([sizes.assign(group="old"), sizes.assign(group="young", count=1e-9)])}
    del tables["category_totals"]
    alone = arealis.estimate("gspree", **world.tables(category_totals=None), **FIXED)
    np.testing.assert_allclose(
        world.wide(arealis.estimate("gspree", **tables, **FIXED)), world.wide(alone), rtol=1e-6
    )


def test_groups_in_the_survey_alone_are_added_with_a_warning(world):
    halves = pd.concat(world.long(world.survey / 2, group=group) for group in "ab")
    ours, plain = (arealis.estimate("gspree", **world.tables(**t)) for t in ({"survey": halves}, {}))
    np.testing.assert_allclose(world.wide(ours), world.wide(plain))
    assert any("groups" in warning for warning in ours.warnings)


def test_an_area_that_the_second_proxy_lacks_follows_the_first(world):
    world.proxy[0] = world.truth[0] = [2000, 2000, 2000, 30_000]
    extra = second_proxy(world, spread=0.03)
    extra[0] = 0
    result = arealis.estimate("gspree", **world.tables(extra_proxy=world.long(extra)))
    assert world.wide(result, "share")[0, 3] > 0.7 and any("a00" in warning for warning in result.warnings)
