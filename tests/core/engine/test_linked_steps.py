"""Joint errors pass from step to step, and give differences and probabilities."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import arealis
from arealis import JointErrors
from tests.toy import Scaled, write_round

ROUND = """name = "toy"
geography.areas = "areas.csv"
[steps.first]
estimator = "together"
inputs.counts = "counts.csv"
{first}
[steps.second]
estimator = "together"
inputs.counts = {{ step = "first", {link} }}
"""
COUNTS = np.array([60.0, 20, 44, 82, 6, 100])


class Together(Scaled):
    """Every cell errs by the same tenth, unless its input has joint errors of its own."""

    name = "together"
    inputs = {  # noqa: RUF012
        "counts": Scaled.inputs["counts"].model_copy(
            update={
                "columns": (
                    *Scaled.inputs["counts"].columns[:3],
                    arealis.Column.count("variance", required=False),
                )
            }
        )
    }

    def estimate(self, tables, options, context):
        result = super().estimate(tables, options, context)
        cells, given = result.estimates, context.input_errors.get("counts")
        reach = norm.ppf(0.975) * cells["rmse"]
        cells = cells.assign(lower=cells["estimate"] - reach, upper=cells["estimate"] + reach)
        errors = given.scaled(2) if given else JointErrors.shared(cells["rmse"].to_numpy())
        return replace(result, estimates=cells, joint_errors=errors)


@pytest.fixture
def run(plug, tmp_path):
    plug("together", arealis_estimators=lambda: [Together()])
    (tmp_path / "areas.csv").write_text("area,region\n005,N\n007,N\n009,S\n")
    return lambda first="", link='table = "estimates"': arealis.run(
        write_round(tmp_path, ROUND.format(first=first, link=link))
    )


@pytest.mark.parametrize(
    "link",
    [
        'table = "estimates"',
        'where.category = "B"',
        'recode.category = { A = "C", B = "C" }',
        'table = "larger_areas"',
    ],
)
def test_a_later_step_gets_joint_errors_and_not_a_sum_of_variances(run, cli, link):
    second = run(link=link)["second"]
    for table in (second.estimates, second.tables["sums"]):
        assert_allclose(table["rmse"], table["estimate"] / 10)
    assert "reproduces identically" in cli("runs", "reproduce", "latest").out


def test_a_difference_has_the_error_that_two_areas_do_not_share(run):
    table = run('differences = [["005", "007"], ["S", "005"]]')["first"].tables["differences"]
    assert table[["area", "compared_with", "category", "estimate"]].to_numpy().tolist() == [
        ["005", "007", "A", 16],
        ["005", "007", "B", -62],
        ["S", "005", "A", -54],
        ["S", "005", "B", 80],
    ]
    assert_allclose(table["rmse"], table["estimate"].abs() / 10)
    with pytest.raises(arealis.InputError, match='Step "first": There is no figure for "008"'):
        run('differences = [["005", "008"]]')


def test_the_probability_of_exceeding_a_threshold_is_the_normal_one(run):
    table = run("thresholds = [50, 100.5]")["first"].tables["exceedance"]
    for threshold in (50, 100.5):
        own = table[table["threshold"] == threshold]
        figures = np.append(COUNTS, [104, 102, 6, 100])
        assert_allclose(own["probability"], norm.sf(threshold, figures, figures / 10), atol=1e-9)
        assert own["level"].tolist() == ["area"] * 6 + ["region"] * 4
