import numpy as np
import pandas as pd
import pytest

from arealis import Context, InputError, JointErrors
from arealis.stats import BenchmarkFigures, read_covariates

AREAS = [f"a{n}" for n in range(6)]
CONTEXT = Context(areas=pd.DataFrame({"area": AREAS, "region": list("nnnsss")}))
CELLS = pd.DataFrame({"area": np.repeat(AREAS, 3), "indicator": list("xyz") * 6})
RNG = np.random.default_rng(1)
POPULATION, SHARES = np.repeat(RNG.uniform(50, 500, 6), 3), RNG.dirichlet([9, 9, 9], 6).ravel()
ERRORS = (
    JointErrors.independent(RNG.uniform(0.01, 0.05, 18))
    + JointErrors.grouped(RNG.uniform(0.01, 0.05, 18), np.arange(18) // 6)
    + JointErrors.shared(RNG.normal(0, 0.01, (18, 2)))
)
TABLE = pd.DataFrame({"region": list("nnns"), "indicator": list("xyzy"), "estimate": [0.3, 0.3, 0.4, 0.35]})


def read(table, rule, **more):
    sets = np.arange(18) // 3
    return BenchmarkFigures.read(table, CELLS, POPULATION, CONTEXT, rule=rule, composition=sets, **more)


@pytest.mark.parametrize("rule", ["linear", "shift", "ratio", "logit", "shares"])
def test_errors_are_those_of_moving_simulated_estimates(rule):
    truth = read(TABLE, rule).move(SHARES, ERRORS.variance())
    benchmark = read(TABLE, rule, no_variance="exact")
    assert np.average(truth[0:9:3], weights=POPULATION[0:9:3]) == pytest.approx(0.3)
    errors = ERRORS
    if rule == "shares":
        assert truth.reshape(6, 3).sum(axis=1) == pytest.approx(1)
        errors = ERRORS.mapped(np.kron(np.eye(6), np.eye(3) - 1 / 3))
    loadings = np.hstack([term.loadings @ np.eye(term.loadings.shape[1]) for term in errors.terms])
    moved = [(benchmark.move(truth + 1e-4 * one, errors.variance()) - truth) / 1e-4 for one in loadings.T]
    sums = np.vstack([np.eye(18), RNG.random((4, 18))])
    found = benchmark.apply(truth, errors, [])[1]
    assert found.variance(sums) == pytest.approx(((moved @ sums.T) ** 2).sum(axis=0), rel=1e-3)
    assert found.variance((benchmark.weights * (benchmark.figure == 0))[None])[0] == pytest.approx(
        0, abs=1e-15
    )


def test_a_figure_keeps_its_own_variance_and_the_surveys_own_adds_the_squared_change():
    noisy = read(TABLE.assign(variance=1e-4), "logit")
    errors = noisy.apply(SHARES, ERRORS, [])[1]
    assert errors.variance((noisy.weights * (noisy.figure == 3))[None]) == pytest.approx(1e-4)
    moved, errors = read(TABLE, "linear").apply(SHARES, ERRORS, [])
    assert errors.variance() == pytest.approx(ERRORS.variance() + (moved - SHARES) ** 2)


def test_shares_that_do_not_sum_to_one_are_refused():
    with pytest.raises(InputError, match="sum to 1"):
        read(TABLE.assign(estimate=0.4), "shares").apply(SHARES, ERRORS, [])


def test_covariates_are_matched_by_label_from_several_inputs():
    cells = pd.DataFrame({"area": list("aabbcc"), "period": ["1", "2"] * 3})
    tables = {
        "covariates": pd.DataFrame({"area": list("cba"), "rate": [0.5, 0.2, 0.0]}),
        "direct": cells.assign(x=[1.0, 4, 2, 8, 5, 7]).iloc[::-1],
    }
    warnings = []
    found = read_covariates(tables, cells, ["x"], warnings, inputs=("covariates", "direct"), logit=["rate"])
    assert found.terms == ["intercept", "x", "logit(rate)"]
    assert found.matrix[:, 1].tolist() == [1, 4, 2, 8, 5, 7]
    assert found.matrix[::2, 2] == pytest.approx(np.log([1 / 9, 1 / 4, 1]))
    assert "is 0 or 1 in 1 row" in warnings[0]
    with pytest.raises(InputError, match="no value for c in 1"):
        read_covariates({"covariates": tables["covariates"][1:]}, cells, None, [])
