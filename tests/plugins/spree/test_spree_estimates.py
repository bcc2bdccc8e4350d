import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import arealis
from arealis.numerics import interactions

BOTH = pytest.mark.parametrize("name", ["spree", "gspree"])
FIXED = {"effects": "fixed", "structure": "common"}


def test_spree_is_the_poisson_fit_of_the_margins_with_the_proxy_as_offset(world):
    cells = world.long(world.truth)
    design = pd.get_dummies(cells[["area", "category"]], drop_first=True, dtype=float).assign(one=1.0)
    glm = sm.GLM(cells["count"], design, sm.families.Poisson(), offset=np.log(world.proxy.ravel())).fit()
    result = arealis.estimate("spree", **world.tables(survey=None))
    np.testing.assert_allclose(result.estimates["estimate"], glm.mu, rtol=1e-7)
    assert result.estimates["rmse"].isna().all() and "variances" in result.no_mse_reason


def test_a_survey_gives_spree_errors_but_never_moves_it(world):
    alone, checked = (arealis.estimate("spree", **world.tables(**t)) for t in ({"survey": None}, {}))
    np.testing.assert_array_equal(alone.estimates["estimate"], checked.estimates["estimate"])
    assert world.covered(checked) > 0.88


def test_spree_without_category_totals_counts_the_national_change_as_error(world):
    world.truth[:, 3] *= 3
    world.survey[:, 3] *= 3
    assert world.covered(arealis.estimate("spree", **world.tables(category_totals=None))) > 0.9


def test_full_structure_recovers_a_matrix_from_an_exact_survey(world):
    centring = np.eye(4) - 0.25
    matrix = centring @ (np.eye(4) + np.random.default_rng(0).normal(0, 0.2, (4, 4))) @ centring
    survey = world.long(1000 * np.exp(interactions(world.proxy) @ matrix))
    found = world.parameters(
        arealis.estimate("gspree", **world.tables(survey=survey), effects="fixed", structure="full")
    )
    np.testing.assert_allclose(
        [[found[f"beta[c{j}, c{k}]"] for k in range(4)] for j in range(4)], matrix, atol=1e-6
    )


def test_mixed_fit_recovers_the_slope_and_the_variance(world):
    large = world.draw(areas=400)
    found = large.parameters(
        arealis.estimate("gspree", **large.tables(), structure="common", variances="common")
    )
    assert found["beta"] == pytest.approx(0.8, abs=0.03)
    assert found["effect_variance"] == pytest.approx(0.04, rel=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"effects": "fixed"},
        FIXED,
        {"structure": "full"},
        {"variances": "category", "scale_variances": False},
        {"variances": 0.04},
    ],
    ids=str,
)
def test_errors_are_honest_under_the_model(world, options):
    large = world.draw(seed=1, areas=500)
    result = arealis.estimate("gspree", **large.tables(), **options)
    assert 0.93 < large.covered(result) < 0.97
    assert np.mean(result.estimates["share_rmse"] ** 2) == pytest.approx(large.error(result) ** 2, rel=0.15)


def test_a_survey_of_half_the_population_leaves_about_half_the_variance(world):
    large, rng = world.draw(areas=400, variance=0.3), np.random.default_rng(0)
    large.truth = rng.multinomial(1000, large.truth / large.truth.sum(axis=1, keepdims=True)) * 1.0
    large.survey = np.array([rng.multivariate_hypergeometric(row, 500) for row in large.truth.astype(int)])
    result = arealis.estimate("gspree", **large.tables(survey=large.long(large.survey)))
    assert np.mean(result.estimates["share_rmse"] ** 2) == pytest.approx(large.error(result) ** 2, rel=0.15)


def test_variances_of_zero_give_the_fixed_fit(world):
    mixed = arealis.estimate("gspree", **world.tables(), structure="common", variances=0)
    np.testing.assert_allclose(
        world.wide(mixed), world.wide(arealis.estimate("gspree", **world.tables(), **FIXED)), rtol=1e-7
    )


def test_given_variances_are_matched_by_label(world):
    given = {"c3": 0.4, "c0": 0.1, "c2": 0.3, "c1": 0.2}
    found = world.parameters(arealis.estimate("gspree", **world.tables(), variances=given))
    assert {k: found[f"effect_variance[{k}]"] for k in given} == pytest.approx(given)


def test_an_unsampled_area_is_estimated_with_wider_intervals(world):
    cells = arealis.estimate("gspree", **world.tables()).estimates
    first = cells["area"] == "a00"
    assert list(cells["sampled"]) == list(~first) and list(cells["direct"].isna()) == list(first)
    assert cells.loc[first, "cv"].mean() > 1.4 * cells.loc[~first, "cv"].mean()


@BOTH
def test_shuffled_rows_and_columns_change_nothing(world, name):
    tables = world.tables()
    shuffled = {key: table.sample(frac=1, random_state=1).iloc[:, ::-1] for key, table in tables.items()}
    first, second = (arealis.estimate(name, **given) for given in (tables, shuffled))
    pd.testing.assert_frame_equal(first.estimates, second.estimates, check_exact=True)


@BOTH
def test_a_cell_left_out_is_a_zero(world, name):
    world.proxy[4, 1] = world.survey[5, 2] = 0
    tables = world.tables()
    sparse = {key: table[table["count"] > 0] for key, table in tables.items()}
    first, second = (arealis.estimate(name, **given) for given in (tables, sparse))
    pd.testing.assert_frame_equal(first.estimates, second.estimates)
    assert any("1 cell" in warning and "zero_fill" in warning for warning in second.warnings)


@BOTH
@pytest.mark.parametrize("in_proxy", [True, False])
def test_an_empty_area_gets_zeros_and_leaves_the_others_unharmed(world, name, in_proxy):
    world.truth[0] = 0
    world.proxy[0] *= in_proxy
    tables = world.tables()
    cells = arealis.estimate(name, **tables).estimates
    without = {
        key: table[table["area"] != "a00"] if "area" in table else table for key, table in tables.items()
    }
    assert (cells.loc[:3, ["estimate", "rmse", "lower", "upper", "share"]] == 0).all(axis=None)
    np.testing.assert_allclose(
        cells["estimate"][4:], arealis.estimate(name, **without).estimates["estimate"], rtol=0.01
    )


def test_an_area_new_since_the_proxy_gets_typical_shares(world):
    world.proxy[0] = 0
    result = arealis.estimate("gspree", **world.tables())
    np.testing.assert_allclose(
        world.wide(result, "share")[0], world.truth.sum(axis=0) / world.truth.sum(), rtol=0.25
    )
    assert world.wide(result, "cv")[0].min() > 0.4 and any("a00" in warning for warning in result.warnings)


@BOTH
def test_structural_zeros_stay_zero_without_error(world, name):
    for table in (world.proxy, world.truth, world.survey):
        table[:8, 3] = 0
    zeros = pd.DataFrame({"area": [f"a{a:02}" for a in range(8)], "category": "c3"})
    result = arealis.estimate(name, **world.tables(structural_zeros=zeros))
    assert not world.wide(result, "upper")[:8, 3].any() and not result.warnings
    assert world.covered(result) > 0.88


@BOTH
def test_without_area_totals_only_shares_are_given(world, name):
    result = arealis.estimate(name, **world.tables(area_totals=None))
    assert result.measure == "proportion" and not result.margins
    np.testing.assert_allclose(world.wide(result).sum(axis=1), 1)
    if name == "spree":
        scaled = world.proxy * world.truth.sum(axis=0) / world.proxy.sum(axis=0)
        np.testing.assert_allclose(world.wide(result), scaled / scaled.sum(axis=1, keepdims=True))


@BOTH
def test_category_totals_are_met_within_each_larger_area(world, name):
    geography = pd.DataFrame({"area": [f"a{a:02}" for a in range(30)], "region": ["01", "2", "10"] * 10})
    totals = (
        world.long(world.truth)
        .merge(geography)
        .groupby(["region", "category"], as_index=False)["count"]
        .sum()
    )
    cells = arealis.estimate(name, **world.tables(category_totals=totals), geography=geography).estimates
    np.testing.assert_allclose(
        cells.merge(geography).groupby(["region", "category"])["estimate"].sum(), totals["count"], rtol=1e-9
    )


@BOTH
@pytest.mark.parametrize("factor", [1.005, 1.01, 0.99])
def test_margins_that_nearly_agree_are_reconciled_with_a_warning(world, name, factor):
    tables = world.tables()
    tables["category_totals"]["count"] *= factor
    result = arealis.estimate(name, **tables)
    np.testing.assert_allclose(world.wide(result).sum(axis=0), world.truth.sum(axis=0), rtol=1e-9)
    assert any("scaled" in warning for warning in result.warnings)


def test_variances_of_the_margins_reach_the_sums_errors(world):
    tables = world.tables()
    plain = world.wide(arealis.estimate("gspree", **tables), "rmse")
    tables["area_totals"]["variance"] = np.where(
        np.arange(30) == 3, (0.2 * tables["area_totals"]["count"]) ** 2, 0
    )
    result = arealis.estimate("gspree", **tables)
    np.testing.assert_allclose(
        world.wide(result, "rmse")[3], np.hypot(plain[3], 0.2 * world.wide(result)[3]), rtol=0.01
    )
    tables["category_totals"]["variance"] = (0.3 * tables["category_totals"]["count"]) ** 2 * [0, 0, 0, 1]
    assert (world.wide(arealis.estimate("gspree", **tables), "cv")[:, 3] > 0.2).all()


@pytest.mark.parametrize("form", ["shares", "percentages", "thousands"])
def test_a_proxy_in_other_units_gives_much_the_same(world, form):
    shares = world.proxy / world.proxy.sum(axis=1, keepdims=True)
    proxy = {"shares": shares, "percentages": 100 * shares, "thousands": world.proxy / 1000}[form]
    ours, counts = (
        arealis.estimate("gspree", **world.tables(proxy=world.long(p))) for p in (proxy, world.proxy)
    )
    assert np.abs(world.wide(ours, "share") - world.wide(counts, "share")).max() < 0.03
    assert ours.estimates["rmse"].mean() == pytest.approx(counts.estimates["rmse"].mean(), rel=0.05)


def test_a_fit_that_has_not_converged_says_so(world):
    result = arealis.estimate("gspree", **world.tables(), max_iterations=2)
    assert not result.converged and any("max_iterations" in warning for warning in result.warnings)


@given(
    st.integers(0, 10**6),
    st.integers(1, 12),
    st.integers(2, 6),
    st.sampled_from([3, 30, 30_000]),
    st.booleans(),
)
def test_any_small_sparse_table_gives_sound_figures_that_meet_the_margins(
    world, seed, areas, categories, scale, totals
):
    rng = np.random.default_rng(seed)
    rates = scale * rng.lognormal(0, 1.5, (areas, categories))
    proxy, truth = rng.poisson(rates), rng.poisson(rates * rng.lognormal(0, 0.5, rates.shape))
    survey = rng.binomial(truth, 0.2)
    for table in (proxy, truth, survey):
        table[0, 0] += 1
    given = world.margins(truth) if totals else {}
    result = arealis.estimate("gspree", proxy=world.long(proxy), survey=world.long(survey), **given)
    cells = result.estimates
    assert result.converged
    assert (
        (cells["lower"] >= 0) & (cells["lower"] <= cells["estimate"]) & (cells["estimate"] <= cells["upper"])
    ).all()
    if totals:
        for axis in (0, 1):
            np.testing.assert_allclose(world.wide(result).sum(axis=axis), truth.sum(axis=axis), rtol=1e-8)
