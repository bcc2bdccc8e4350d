"""The CMSEP and the intervals against errors from known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from tests.plugins.missing.tables import (
    XI,
    area_labels,
    draw,
    fit,
    honesty,
    inputs,
    long,
    parameter,
    wide,
)


def assert_honest(pairs):
    ratio, coverage = honesty(pairs)
    assert 0.85 < ratio < 1.15
    assert 0.93 < coverage < 0.97


def repeated(number=6, areas=150, **settings):
    return [draw(seed, areas=areas, **settings) for seed in range(number)]


@pytest.mark.parametrize("fraction", [None, 0.2], ids=["register", "survey"])
@pytest.mark.parametrize(
    "options", [{}, {"target": "imputed", "variances": "full"}, {"estimator": "direct-spree"}], ids=str
)
def test_errors_of_the_populations_counts_are_honest(options, fraction):
    assert_honest((fit(case.tables, **options), case.true) for case in repeated(fraction=fraction))


@pytest.mark.parametrize("fraction", [None, 0.2], ids=["register", "survey"])
def test_errors_of_the_superpopulation_are_honest(fraction):
    assert_honest(
        (fit(case.tables, target="superpopulation"), case.shares * case.true.sum(axis=1, keepdims=True))
        for case in repeated(fraction=fraction)
    )


def test_without_totals_h3_takes_up_the_larger_error():
    results = [(fit(case.tables), case.true) for case in repeated(30, areas=60, totals=False)]
    ratio, coverage = honesty(results)
    assert 0.7 < ratio < 1.3 and coverage > 0.92  # the error in ξ is shared, so 30 draws fix it only roughly
    without, given = results[0][0], fit(draw(areas=60).tables)
    assert wide(without, "h3").sum() > 30 * wide(given, "h3").sum()
    assert any("weakly identified" in warning for warning in without.warnings)
    assert not any("weakly identified" in warning for warning in given.warnings)


@pytest.mark.parametrize("estimator", ["missing-gspree", "direct-spree"])
def test_the_parts_add_up_to_the_cmsep(estimator):
    cells = fit(draw(fraction=0.2).tables, estimator).estimates
    assert (cells[["h1", "h2", "h3"]] > 0).all(axis=None)
    assert_allclose(cells[["h1", "h2", "h3", "squared_bias"]].sum(axis=1), cells["rmse"] ** 2)


def test_selection_factors_undo_unequal_sampling():
    selection = np.random.default_rng(99).uniform(0.5, 2, (150, 4))
    cases = repeated(fraction=0.2, selection=selection)
    assert_honest((fit(case.tables), case.true) for case in cases)
    case = cases[0]
    ignored = case.tables | {"observed": long(case.observed)}
    errors = [np.linalg.norm(wide(fit(tables)) - case.true) for tables in (case.tables, ignored)]
    assert errors[0] < 0.4 * errors[1]


def test_a_stated_interaction_variance_restores_the_coverage_that_a_broken_model_loses():
    rng, stated, ignored = np.random.default_rng(99), [], []
    for case in repeated(3, size=20_000):
        logits = XI + rng.normal(0, 0.7, (150, 1)) + rng.normal(0, 0.05**0.5, (150, 4))
        tables = inputs(case.proxy, case.true, rng.binomial(case.true, expit(logits)))
        stated.append((fit(tables, interaction_variance=0.05), case.true))
        ignored.append((fit(tables), case.true))
    assert_honest(stated)
    assert honesty(ignored)[1] < 0.6
    assert_allclose(wide(stated[0][0]), wide(ignored[0][0]))


def test_the_direct_estimate_is_free_of_response_bias_and_knows_its_variance():
    pairs = [(fit(case.tables), case.true) for case in repeated(3, fraction=0.2)]
    assert 0.85 < honesty(pairs, "direct", "direct_rmse")[0] < 1.15
    result, true = pairs[0]
    assert_allclose(wide(result, "direct").sum(axis=0), true.sum(axis=0), rtol=0.03)


def households(seed, fraction):
    """Persons in households of 1 to 5, which are sampled and respond as one."""
    rng = np.random.default_rng([seed, 1])
    case, sizes = draw(seed, areas=150), np.arange(1, 6)
    chances = np.array([[1, 0, 0, 0, 0], [0.5, 0.5, 0, 0, 0], [0.2] * 5, [0, 0, 0.3, 0.4, 0.3]])
    units = rng.multinomial(case.true, chances)
    sample = units if fraction is None else rng.binomial(units, fraction)
    seen = rng.binomial(sample, expit(XI + rng.normal(0, 0.7, (150, 1)))[:, :, None])
    tables = inputs(case.proxy, units @ sizes, seen @ sizes, fraction and sample @ sizes)
    tables["observed"] = long(seen @ sizes, units=seen.sum(axis=2), sum_squares=seen @ sizes**2)
    return tables, units @ sizes, case.true


@pytest.mark.parametrize("fraction", [None, 0.2], ids=["register", "survey"])
def test_persons_in_households_have_honest_errors_in_every_category(fraction):
    cases = [
        (fit(tables), persons, units)
        for tables, persons, units in (households(s, fraction) for s in range(6))
    ]
    assert_honest((result, persons) for result, persons, _ in cases)
    errors = np.mean([(wide(result) - persons) ** 2 for result, persons, _ in cases], axis=(0, 1))
    assert_allclose(
        np.mean([wide(result, "rmse") ** 2 for result, *_ in cases], axis=(0, 1)), errors, rtol=0.2
    )
    assert 0.85 < honesty([(result, units) for result, _, units in cases], "units", "units_rmse")[0] < 1.15


def test_units_are_scaled_like_their_persons():
    tables, *_ = households(0, None)
    cells, observed = fit(tables).estimates, tables["observed"]
    assert_allclose(cells["units"], observed["units"] * cells["estimate"] / observed["count"])


def test_counting_everyone_three_times_with_a_dispersion_of_three_changes_no_share():
    tables = draw().tables
    tripled = {name: frame.assign(count=3 * frame["count"]) for name, frame in tables.items()}
    plain = fit(tables)
    by_options = fit(tripled, dispersion=3, response_dispersion=3)
    by_units = fit(tripled | {"observed": tripled["observed"].assign(units=tables["observed"]["count"])})
    for result in by_options, by_units:
        for column in "share", "share_rmse":
            assert_allclose(wide(result, column), wide(plain, column), rtol=1e-4)
    assert any("sum_squares" in warning for warning in by_units.warnings)


def test_a_design_effect_keeps_clustering_out_of_the_effect_variance():
    case, rng = draw(areas=400, size=50_000), np.random.default_rng(1)
    sample = 3 * rng.binomial(case.true, 0.002)  # clusters of three alike, who respond one by one
    observed = rng.binomial(sample, expit(XI + rng.normal(0, 0.7, (400, 1))))
    tables = inputs(case.proxy, case.true, observed, sample)
    by_column = tables | {"sample_totals": tables["sample_totals"].assign(design_effect=3.0)}
    results = fit(tables, dispersion=3), fit(by_column), fit(tables, design_effect=1)
    allowed, same, ignored = (parameter(result, "effect_variance").mean() for result in results)
    assert allowed == pytest.approx(0.02, rel=0.2) and same == pytest.approx(allowed)
    assert ignored > 0.035


def test_totals_by_larger_area_are_met_and_shrink_the_error():
    geography = pd.DataFrame({"area": area_labels(150), "region": [f"r{a // 3:02}" for a in range(150)]})
    pairs = []
    for case in repeated():
        totals = case.true.reshape(50, 3, 4).sum(axis=1)
        frame = long(totals).assign(region=geography["region"].unique().repeat(4)).drop(columns="area")
        pairs.append((fit(case.tables | {"category_totals": frame}, geography=geography), case.true))
        assert_allclose(wide(pairs[-1][0]).reshape(50, 3, 4).sum(axis=1), totals)
    assert_honest(pairs)
    assert np.mean(wide(pairs[-1][0], "rmse") ** 2) < 0.8 * np.mean(wide(fit(case.tables), "rmse") ** 2)


def test_error_in_the_category_totals_is_passed_on():
    case, variance = draw(), np.array([300.0, 0, 0, 0]) ** 2
    totals = case.tables["category_totals"]
    result = fit(
        case.tables | {"category_totals": totals.assign(variance=variance)}, meet_estimated_totals=True
    )
    moved = fit(
        case.tables | {"category_totals": totals.assign(count=totals["count"] + np.sqrt(variance))},
    )
    shifts = wide(moved) - wide(result)
    assert_allclose(
        np.sqrt(wide(result, "margin_variance")).sum(axis=0), np.abs(shifts).sum(axis=0), rtol=0.06
    )
    parts = result.estimates[["h1", "h2", "h3", "margin_variance"]].sum(axis=1)
    assert_allclose(parts, result.estimates["rmse"] ** 2)
