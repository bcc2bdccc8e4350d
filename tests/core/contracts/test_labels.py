import numpy as np
import pandas as pd
import pytest

from arealis import Context, InputError, Labels, design_matrix, parameter_name

AREAS = Labels(pd.Series(["09003", "09001", "Leeds", "09001"], name="area"), source="proxy")


def test_labels_are_matched_by_label():
    assert AREAS.codes(pd.Series(["Leeds", "09001"]), input="survey").tolist() == [2, 0]
    assert AREAS.find(pd.Series(["York", None, "09003"])).tolist() == [-1, -1, 1]


def test_lost_leading_zeros_are_recognised():
    with pytest.raises(InputError) as raised:
        AREAS.codes(pd.Series(["9003", "Leeds", "9001"], index=[20, 3, 14]), input="survey")
    assert str(raised.value) == (
        'Input "survey": 2 areas are not in the proxy: 9001 (row 14), 9003 (row 20).\n'
        "The proxy has 09001, 09003. A spreadsheet may have dropped the leading zeros."
    )


def test_an_unknown_label_gets_the_nearest_known_one():
    with pytest.raises(InputError, match="nearest to Leads in the proxy is Leeds"):
        AREAS.codes(pd.Series(["Leads"]), input="survey")
    with pytest.raises(InputError, match="1 area is in the proxy but not here: Leeds"):
        AREAS.require(pd.Series(["09001", "09003"]), input="totals")


def test_a_grid_is_in_the_order_of_a_flattened_array():
    periods = Labels(pd.Series(["10", "9"], name="period"), source="survey")
    assert Labels.grid(AREAS, periods).to_numpy()[:3].tolist() == [
        ["09001", "9"],
        ["09001", "10"],
        ["09003", "9"],
    ]


def test_text_covariates_become_indicators():
    table = pd.DataFrame({"x": [1.0, 5, 2, 7], "region": ["S", "N", "S", "N"]})
    matrix, names = design_matrix(table, ["x", "region"], input="direct")
    assert names == ["intercept", "x", "region[S]"]
    assert matrix.tolist() == [[1, 1, 1], [1, 5, 0], [1, 2, 1], [1, 7, 0]]


@pytest.mark.parametrize(
    ("y", "words"),
    [
        ([3.0, 11, 5, 15, 19], '"y" is collinear with intercept, x'),
        ([0.0] * 5, "is 0 in every row"),
        ([1.0, np.nan, 2, 3, 4], "empty in rows 1"),
        (["1.5", "2", "3,5", "4", "8"], r'also "3,5" \(row 2\)'),
    ],
)
def test_an_unfit_covariate_is_named(y, words):
    with pytest.raises(InputError, match=words):
        design_matrix(pd.DataFrame({"x": [1.0, 5, 2, 7, 9], "y": y}), ["x", "y"], input="direct")


def test_numbered_labels_sort_in_their_order():
    assert Labels.numbered("area", 10).index[[0, 1, 9]].tolist() == ["A01", "A02", "A10"]


def test_larger_areas_are_matched_by_label_and_a_name_is_not_one():
    geography = pd.DataFrame({"area": ["b", "a"], "name": ["Bee", "Ay"], "region": ["S", "N"]})
    areas = pd.Series(["a", "c", "b", "a"])
    assert Context(areas=geography).larger_areas(areas).fillna("").to_dict("list") == {
        "region": ["N", "", "S", "N"]
    }
    assert Context().larger_areas(areas).shape == (4, 0)


def test_a_parameter_gains_labels_before_its_own():
    assert parameter_name("beta", None) == "beta"
    assert parameter_name("beta", "income", None, "age") == "beta[income, age]"
    assert parameter_name("beta[region[S]]", "income") == "beta[income, region[S]]"
