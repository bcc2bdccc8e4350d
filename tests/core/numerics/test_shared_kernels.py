import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import logit

from arealis.numerics import (
    benchmark_means,
    benchmark_proportions,
    effective_sizes,
    group_sums,
    logit_interval,
)

GROUPS = np.array([0, 0, 0, 1, 1])
WEIGHTS = np.array([1.0, 2, 5, 3, 1])


def test_kish_sizes_of_a_worked_example():
    assert effective_sizes(GROUPS, WEIGHTS, 3) == pytest.approx([64 / 30, 16 / 10, 0])


def test_a_logit_interval_of_a_worked_example():
    lower, upper = logit_interval(np.array([0.2]), np.array([0.04]), 0.95)  # 0.25 on the logit scale
    assert (lower[0], upper[0]) == pytest.approx((0.132814, 0.289814), abs=1e-5)


@given(st.floats(0, 1), st.floats(0, 10))
def test_a_logit_interval_holds_its_share_within_the_bounds(share, rmse):
    with np.errstate(over="ignore"):
        lower, upper = logit_interval(np.array([share]), np.array([rmse]), 0.95)
    assert 0 <= lower[0] <= share <= upper[0] <= 1


def test_benchmarked_means_are_the_least_change_that_meets_the_targets():
    estimate, mse, targets = np.array([1.0, 2, 3, 4, 5]), np.array([0.5, 1, 0.2, 2, 1]), np.array([3.0, 4])
    met = {
        "type": "eq",
        "fun": lambda x: np.bincount(GROUPS, WEIGHTS * x) / np.bincount(GROUPS, WEIGHTS) - targets,
    }
    best = minimize(lambda x: ((x - estimate) ** 2 / mse).sum(), estimate, constraints=met, tol=1e-12).x
    assert benchmark_means(estimate, mse, WEIGHTS, GROUPS, targets) == pytest.approx(best, abs=1e-5)


def test_benchmarked_proportions_meet_the_targets_and_keep_their_odds_ratios():
    estimate = np.array([0.01, 0.5, 0.95, 0.2, 0.3])
    shifted = benchmark_proportions(estimate, WEIGHTS, GROUPS, np.array([0.9, 0.1]))
    assert np.bincount(GROUPS, WEIGHTS * shifted) / np.bincount(GROUPS, WEIGHTS) == pytest.approx([0.9, 0.1])
    assert np.ptp((logit(shifted) - logit(estimate))[:3]) < 1e-9


def test_rows_of_a_table_are_summed_by_group():
    table = np.arange(30.0).reshape(2, 3, 5).T
    expected = [table[:3].sum(axis=0), table[3:].sum(axis=0), np.zeros((3, 2))]
    assert np.array_equal(group_sums(GROUPS, table, 3), expected)
    assert group_sums(GROUPS, table[:, :0], 3).shape == (3, 0, 2)
