import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arealis.numerics import interactions, rake, softmax
from arealis.numerics.raking import unreachable

shapes = st.tuples(st.integers(0, 10**6), st.integers(1, 30), st.integers(2, 14))


def test_two_by_two_table_keeps_its_odds_ratio():
    # With all margins 10 and an odds ratio of 9, x² / (10 - x)² = 9.
    raked = rake(np.array([[9.0, 1], [1, 1]]), np.full(2, 10.0), np.full(2, 10.0))
    np.testing.assert_allclose(raked.table, [[7.5, 2.5], [2.5, 7.5]])


@given(shapes, st.sampled_from([0.3, 2, 6]))
def test_raking_recovers_any_table_from_its_margins_and_a_rescaled_copy(shape, spread):
    seed, areas, categories = shape
    rng = np.random.default_rng(seed)
    truth = rng.lognormal(0, spread, (areas, categories))
    proxy = truth * rng.lognormal(0, 2, (areas, 1)) * rng.lognormal(0, 2, categories)
    raked = rake(proxy, truth.sum(axis=1), truth.sum(axis=0))
    assert raked.converged
    np.testing.assert_allclose(raked.table.sum(axis=0), truth.sum(axis=0), rtol=1e-9)
    np.testing.assert_allclose(raked.table, truth, rtol=1e-4)


def test_table_that_nearly_falls_apart_still_converges():
    raked = rake(np.array([[1, 1e-9], [1e-9, 1]]), np.array([5.0, 5]), np.array([4.999, 5.001]))
    assert raked.converged
    np.testing.assert_allclose(raked.table, [[4.999, 0.001], [0, 5]], atol=1e-8)


@pytest.mark.parametrize(
    ("table", "rows", "columns", "short", "open_areas"),
    [
        ([[5, 0], [7, 0]], [5, 7], [9, 3], [1], []),
        ([[1, 0], [0, 1]], [5, 5], [2, 8], [1], [1]),
        ([[1, 1, 1], [0, 0, 1], [0, 0, 1]], [10, 5, 5], [6, 6, 8], [0, 1], [0]),
    ],
)
def test_impossible_margins_never_converge_and_are_named(table, rows, columns, short, open_areas):
    arrays = [np.array(values, dtype=float) for values in (table, rows, columns)]
    assert not rake(*arrays).converged
    assert [list(found) for found in unreachable(*arrays)] == [short, open_areas]


def test_an_empty_row_cannot_reach_a_positive_total():
    table, rows = np.array([[0.0, 0], [1, 1]]), np.array([1e-12, 2])
    assert not rake(table, rows).converged
    assert not rake(table, rows, np.ones(2)).converged


def test_totals_of_zero_give_zeros():
    raked = rake(np.ones((3, 3)), np.array([4.0, 0, 2]), np.array([3.0, 3, 0]))
    np.testing.assert_allclose(raked.table, [[2, 2, 0], [0, 0, 0], [1, 1, 0]])


def test_each_larger_area_meets_its_own_category_totals():
    rng = np.random.default_rng(1)
    truth, codes = rng.lognormal(size=(12, 3)), rng.permutation(np.arange(12) % 3)
    totals = np.array([truth[codes == code].sum(axis=0) for code in range(3)])
    raked = rake(truth * rng.lognormal(size=(3, 3))[codes], truth.sum(axis=1), totals, larger_areas=codes)
    np.testing.assert_allclose(raked.table, truth, rtol=1e-8)


def test_one_impossible_table_does_not_disturb_its_batch():
    tables, rows, columns = (
        np.array([[[9.0, 1], [1, 1]], [[1, 0], [0, 1]]]),
        np.full(2, 5.0),
        np.array([2.0, 8]),
    )
    raked = rake(tables, rows, columns)
    assert list(raked.converged) == [True, False]
    np.testing.assert_allclose(raked.table[0], rake(tables[0], rows, columns).table, rtol=1e-14)


@given(shapes, st.sampled_from([0, 0.3]))
def test_interactions_are_the_residuals_of_row_and_column_effects(shape, missing):
    seed, areas, categories = shape
    rng = np.random.default_rng(seed)
    table = rng.lognormal(size=(areas, categories)) * (rng.random((areas, categories)) >= missing)
    rows, columns = np.nonzero(table)
    effects = np.hstack([np.eye(areas)[rows], np.eye(categories)[columns]])
    expected, logs = np.zeros(table.shape), np.log(table[rows, columns])
    expected[rows, columns] = logs - effects @ np.linalg.lstsq(effects, logs)[0]
    np.testing.assert_allclose(interactions(table), expected, atol=1e-9)


def test_softmax_survives_huge_and_impossible_cells():
    logs = np.array([[1000, 1000 + np.log(3), -np.inf], [-np.inf] * 3])
    np.testing.assert_allclose(softmax(logs), [[0.25, 0.75, 0], [0, 0, 0]])
