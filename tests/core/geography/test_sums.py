"""Sums and their errors, against dense covariance matrices."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import arealis
from arealis import Column, JointErrors, Labels, Result, TableSchema

GEOGRAPHY = pd.DataFrame({"area": list("abcd"), "region": list("NNSS"), "health": ["E", "W", "E", None]})
CELLS = Labels.grid(
    Labels(GEOGRAPHY["area"], source="test"), Labels(pd.Series(["x", "y"], name="category"), source="test")
).assign(estimate=[40.0, 60, 10, 90, 300, 200, 25, 75], rmse=1.0, lower=0.0, upper=1e3, sampled=True)


def errors_and_covariance(seed):
    rng = np.random.default_rng(seed)
    sd, shared, roots, regional = (
        rng.random(8),
        rng.normal(size=(8, 2)),
        rng.normal(size=(4, 2, 2)),
        rng.random(8),
    )
    blocks, groups = roots @ roots.transpose(0, 2, 1), np.array([0, 0, 0, 0, 1, 1, -1, -1])
    errors = JointErrors.independent(sd) + JointErrors.shared(shared) + JointErrors.blocks(blocks)
    errors += JointErrors.grouped(regional, groups)
    same = (groups[:, None] == groups) & (groups >= 0)
    return errors, np.diag(sd**2) + shared @ shared.T + linalg.block_diag(*blocks) + same * np.outer(
        regional, regional
    )


@pytest.fixture
def given_as(plug):
    """Return what the engine makes of a result that a stranger's estimator gives."""

    def estimate(result, geography=GEOGRAPHY):
        class Given(arealis.Estimator):
            name = "given"
            inputs: ClassVar = {"areas": TableSchema(description="Areas.", columns=(Column.label("area"),))}

            def estimate(self, tables, options, context):
                return result

        plug("given", arealis_estimators=lambda: [Given()])
        return arealis.estimate("given", areas=GEOGRAPHY, geography=geography)

    return estimate


def row(table, **labels):
    [found] = table.index[(table[list(labels)] == pd.Series(labels)).all(axis=1)]
    return table.loc[found]


@given(seed=st.integers(0, 1000))
def test_joint_errors_are_the_covariance_that_their_parts_describe(seed):
    errors, covariance = errors_and_covariance(seed)
    weights = np.random.default_rng(seed).normal(size=(3, 8))
    expected = weights @ covariance @ weights.T
    assert_allclose(errors.variance(weights), np.diag(expected))
    assert_allclose(JointErrors.from_table(errors.to_table()).variance(weights), np.diag(expected))
    mapped = errors.mapped(weights)
    assert_allclose(mapped.covariance(mapped, [1, 2, 0]), expected[[0, 1, 2], [1, 2, 0]])
    twice = JointErrors.stacked([errors, JointErrors.independent(np.ones(8)), errors])
    assert_allclose(twice.variance(np.tile(weights, 3)), 2 * np.diag(expected) + (weights**2).sum(axis=1))


def test_a_known_total_takes_its_error_away():
    errors, covariance = errors_and_covariance(1)
    with_total = covariance.sum(axis=1)
    known = errors - JointErrors.shared(with_total / np.sqrt(covariance.sum()))
    assert known.variance(np.ones((1, 8))) == 0
    assert_allclose(known.variance(), np.diag(covariance) - with_total**2 / covariance.sum())


def test_crossing_groupings_and_totals_get_the_variance_of_their_sums_in_any_order_of_rows(given_as):
    errors, covariance = errors_and_covariance(2)
    order = np.random.default_rng(0).permutation(8)
    result = given_as(
        Result(
            CELLS.iloc[order],
            ("area", "category"),
            "count",
            joint_errors=errors.take(order),
            sums={"categories": ("category",)},
        )
    )
    tables = result.tables
    for table, labels, cells in [
        ("larger_areas", {"level": "region", "area": "S", "category": "y"}, [5, 7]),
        ("larger_areas", {"level": "health", "area": "E", "category": "x"}, [0, 4]),
        ("sums", {"level": "area", "area": "b", "category": "Total"}, [2, 3]),
        ("sums", {"level": "health", "area": "W", "category": "Total"}, [2, 3]),
        ("sums", {"level": "all", "area": "Total", "category": "Total"}, range(8)),
        ("categories", {"category": "x"}, [0, 2, 4, 6]),
    ]:
        found = row(tables[table], **labels)
        assert found["estimate"] == CELLS["estimate"][cells].sum()
        assert found["rmse"] ** 2 == pytest.approx(covariance[np.ix_(cells, cells)].sum())
        assert found["upper"] - found["estimate"] == pytest.approx(1.959964 * found["rmse"])
    assert len(tables["larger_areas"]) == 8


def test_a_larger_areas_share_has_the_error_of_a_ratio(given_as):
    errors, covariance = errors_and_covariance(3)
    shares = CELLS["estimate"] / CELLS.groupby("area")["estimate"].transform("sum")
    cells = CELLS.assign(share=shares, share_rmse=0.1, share_lower=0.0, share_upper=1.0)
    larger = given_as(Result(cells, ("area", "category"), "count", joint_errors=errors)).tables[
        "larger_areas"
    ]
    drawn = np.random.default_rng(0).multivariate_normal(CELLS["estimate"], covariance, 20_000)
    north = drawn[:, [0, 2]].sum(axis=1) / drawn[:, :4].sum(axis=1)
    found = row(larger, area="N", category="x")
    assert (found["share"], found["share_rmse"]) == pytest.approx((0.25, north.std()), rel=0.02)


def test_each_indicator_is_summed_as_its_measure_says(given_as):
    cells = pd.DataFrame(
        {
            "area": list("ab") * 3,
            "indicator": np.repeat(["income", "jobs", "median"], 2),
            "measure": np.repeat(["mean", "total", "other"], 2),
            "estimate": [10.0, 20, 1, 2, 5, 6],
            "population": [300.0, 100] * 3,
        }
    ).assign(rmse=1.0, lower=0.0, upper=99.0, sampled=True)
    result = Result(cells, ("area", "indicator"), "mean", joint_errors=JointErrors.independent(np.ones(6)))
    larger = given_as(result, GEOGRAPHY[["area", "region"]]).tables["larger_areas"].set_index("indicator")
    assert larger["estimate"].to_dict() == {"income": 12.5, "jobs": 3}
    assert_allclose(larger["rmse"] ** 2, [0.75**2 + 0.25**2, 2])


def test_few_draws_give_students_interval(given_as):
    draws = np.random.default_rng(0).normal(size=(5, 8))
    result = given_as(Result(CELLS, ("area", "category"), "total", joint_errors=JointErrors.draws(draws)))
    found = row(result.tables["sums"], level="all", category="Total")
    assert found["rmse"] == pytest.approx(np.sqrt((draws.sum(axis=1) ** 2).mean()))
    assert found["upper"] - 800 == pytest.approx(stats.t.ppf(0.975, 5) * found["rmse"])


def test_what_cannot_be_summed_is_said(given_as):
    errors = JointErrors.independent(np.ones(6))
    means = given_as(Result(CELLS[:6], ("area", "category"), "mean", joint_errors=errors))
    assert not means.tables and "population" in means.warnings[0]
    counts = given_as(Result(CELLS[:6], ("area", "category"), "count", joint_errors=errors))
    assert "(S)" in counts.warnings[0] and counts.warnings[0].endswith(": d.")
    assert not given_as(Result(CELLS, ("area", "category"), "count")).tables
