"""The refits that cross-validation asks for."""

import numpy as np
import pytest

import arealis
from tests.surveys import INPUTS, survey

ESTIMATORS = ["microsimulation", "composite"]


def refit_and_full_fit(estimator, shift=0.0, **options):
    """Hold out every fifth record, whose income `shift` moves in the first fit."""
    method = arealis.Method.resolve(
        arealis.Procedure(estimator=estimator, options={"target": "income"} | options)
    )
    tables = method.prepare({name: survey()[name] for name in INPUTS[estimator]})
    sample, context = tables["sample"], arealis.Context(want_mse=False)
    out = np.arange(len(sample)) % 5 == 0
    whole = method.fit(tables | {"sample": sample.assign(income=sample["income"] + shift * out)}, context)
    training = tables | {"sample": sample[~out]}
    return method.estimator.refit(whole, training).estimates, method.fit(training, context).result.estimates


@pytest.mark.parametrize("statistic", ["mean", "total"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_refit_predicts_as_a_full_fit_does(estimator, statistic):
    refit, full = refit_and_full_fit(estimator, statistic=statistic)
    columns = ["estimate", "direct", *["synthetic"] * (estimator == "composite")]
    assert refit["area"].tolist() == full["area"].tolist()
    np.testing.assert_allclose(refit[columns], full[columns], rtol=1e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_held_out_answers_do_not_reach_a_refit(estimator):
    plain, shifted = (refit_and_full_fit(estimator, shift)[0] for shift in (0, 1e6))
    assert plain.equals(shifted)
