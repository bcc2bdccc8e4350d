import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import arealis
from arealis_coverage.estimator import Coverage
from arealis_coverage.groups import AGE_SEX_GROUPS, built_in_collapse
from arealis_coverage.local_effects import additive_fit
from arealis_coverage.options import CoverageOptions
from tests.plugins.coverage.samples import COUNTS, KEYS, MODELS, adjust, areas, cells, drawn, warned, written


@pytest.mark.parametrize(
    ("options", "persons"),
    [
        ({}, 101 * 91 / 81 - 1),
        ({"dual_system": "petersen"}, 100 * 90 / 80),
        ({"dual_system": "petersen", "odds_ratio": 2}, 110 + 2 * 20 * 10 / 80),
        ({"odds_ratio": 3}, 110 + 3 * 20 * 10 / 81),
    ],
)
def test_dual_system_estimates_follow_the_textbook(options, persons):
    tables = written([("E", "A", "H", "g", 1000)], [("A", "H", name, "g", 80, 20, 10) for name in "12"])
    assert cells(adjust(tables, **options)).item() == pytest.approx(10 * persons)


@pytest.mark.parametrize("model", ["synthetic", "direct", "local-effects"])
def test_built_in_groups_give_the_reference_estimates(cases, model):
    folder = cases / "census-coverage"
    tables = {name: pd.read_csv(folder / f"{name}.csv") for name in ("census", "matches")}
    expected = pd.read_csv(folder / "expected" / f"{model.replace('-', '_')}.csv").set_index(KEYS)["estimate"]
    np.testing.assert_allclose(
        cells(adjust(tables, model=model, dual_system="chapman"))[expected.index], expected, rtol=1e-8
    )


def test_built_in_groups_are_known_in_other_spellings():
    assert (len(AGE_SEX_GROUPS), len(set(AGE_SEX_GROUPS.values()))) == (35, 16)
    spellings = ["Males 30 to 34", "f35_39", "Females 80 and over", "M 40–44", "M 85+"]
    assert list(map(built_in_collapse, spellings)) == ["M 30-39", "F 30-39", "F 80+", "40-49", None]


def test_two_areas_by_hand():
    tables = written(
        [("E", "A", "H", "g", 1000), ("E", "B", "H", "g", 3000)],
        [("A", "H", "1", "g", 100, 0, 20), ("B", "H", "1", "g", 100, 0, 0)],
    )
    assert list(cells(adjust(tables, model="synthetic"))) == pytest.approx([1100, 3300])
    for model in ("direct", "local-effects"):
        result = adjust(tables, model=model)
        assert list(cells(result)) == pytest.approx([1200 * 4400 / 4200, 3000 * 4400 / 4200])
    parameters = result.parameters.set_index("parameter")["value"].to_dict()
    expected = {"population": 4400, "coverage_rate": 1 / 1.1, "gamma[A, H]": 0.1, "gamma[B, H]": -0.1}
    assert parameters == pytest.approx(expected)
    assert areas(result)["coverage_rate"]["B"] == pytest.approx(4200 / 4400)


@given(st.data(), st.integers(1, 6), st.integers(1, 6))
def test_the_additive_fit_solves_the_dense_normal_equations(data, rows, columns):
    x, y = (data.draw(arrays(int, (rows, columns), elements=st.integers(0, 50))) * 1.0 for _ in "xy")
    x[0] += 1
    x[:, 0] += 1
    row, column = np.indices(x.shape).reshape(2, -1)
    design = np.hstack([np.eye(rows)[row], np.eye(columns)[column]])
    coefficients = np.linalg.lstsq(design.T * x.ravel() @ design, design.T @ y.ravel(), rcond=1e-12)[0]
    np.testing.assert_allclose(additive_fit(x[None], y[None]).ravel(), design @ coefficients, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_meets_the_synthetic_totals(model):
    result = adjust(drawn(), model=model)
    totals = result.estimates.groupby(["estimation_area", "group"])[["estimate", "synthetic"]].sum()
    np.testing.assert_allclose(totals["estimate"], totals["synthetic"], rtol=1e-12)
    np.testing.assert_allclose(result.margins[0].totals["total"], totals["estimate"])
    np.testing.assert_allclose(areas(result)["count"], cells(result).groupby("area").sum())
    ratios = result.tables["ratios"].groupby("estimation_area")["estimate"].sum()
    np.testing.assert_allclose(result.tables["estimation_areas"]["count"], ratios)


def test_a_refit_gives_the_figures_of_a_whole_fit_to_the_same_clusters():
    tables, options = drawn(), CoverageOptions(replicates=20)
    training = tables | {"matches": tables["matches"].query("cluster != '1'")}
    fit = arealis.Fit(Coverage(), tables, options, arealis.Context(), adjust(tables))
    refit, expected = (
        Coverage().refit(fit, training),
        cells(adjust(training), ["estimate", "direct", "synthetic"]),
    )
    np.testing.assert_allclose(cells(refit, list(expected)).loc[expected.index], expected)
    np.testing.assert_allclose(cells(refit, "rmse")[expected.index], cells(fit.result, "rmse"))


def test_row_order_changes_nothing():
    tables = drawn()
    shuffled = {name: table.sample(frac=1, random_state=1) for name, table in tables.items()}
    pd.testing.assert_frame_equal(adjust(shuffled).estimates, adjust(tables).estimates)


def test_rows_of_zeros_can_be_left_out():
    tables = drawn(cluster_size=40)
    short = tables["matches"][tables["matches"][COUNTS].sum(axis=1) > 0]
    assert len(short) < len(tables["matches"])
    pd.testing.assert_frame_equal(adjust(tables | {"matches": short}).estimates, adjust(tables).estimates)


@pytest.mark.parametrize(("yes", "no"), [(1, 0), (True, False), ("Yes", "no")])
def test_person_records_give_what_their_counts_give(yes, no):
    tables = drawn(clusters=3)
    matches = tables["matches"]
    persons = pd.concat(
        matches.loc[matches.index.repeat(matches[name])].assign(in_census=census, in_survey=survey)
        for name, census, survey in zip(COUNTS, (yes, yes, no), (yes, no, yes), strict=True)
    ).drop(columns=COUNTS)
    pd.testing.assert_frame_equal(adjust(tables | {"matches": persons}).estimates, adjust(tables).estimates)


def test_unknown_groups_stay_apart_unless_the_step_collapses_them():
    tables = written(
        [("E", area, "H", group, 1000) for area in "AB" for group in "gh"],
        [
            (area, "H", "1", group, 100, 0, 20 * (area + group in ("Ag", "Bh")))
            for area in "AB"
            for group in "gh"
        ],
    )
    apart = adjust(tables, model="direct")
    assert list(cells(apart)) == pytest.approx([1200, 1000, 1000, 1200])
    assert warned(apart, "none is collapsed")
    groups = pd.DataFrame({"group": ["h", "g", "unused"], "collapsed": "all"})
    assert list(cells(adjust(tables | {"groups": groups}, model="direct"))) == pytest.approx([1100] * 4)
