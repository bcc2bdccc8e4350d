"""What census-update makes of its tables, good and bad."""

import numpy as np
import pandas as pd
import pytest

import arealis
from arealis import InputError
from tests.plugins.temporal.panels import (
    assert_same,
    drifting,
    grid,
    national,
    parameter,
    update,
    warned,
    without,
)


@pytest.fixture
def tables():
    return drifting(sample_size=1500, drift=0.2)[0]


def persons(survey, column="count"):
    rows = survey.loc[survey.index.repeat(survey["total"].astype(int))]
    answers = (rows.groupby(level=0).cumcount() < rows["count"]).astype(int)
    return rows[["area", "period"]].assign(weight=40.0, **{column: answers}).reset_index(drop=True)


def test_equally_weighted_persons_give_the_same_as_their_counts(tables):
    records = persons(tables["survey"], "commutes")
    assert_same(update(tables, survey=records, target="commutes").estimates, update(tables).estimates)


def test_unequal_weights_give_the_weighted_proportion_and_kishs_size(tables):
    mine = pd.DataFrame({"area": "A01", "period": "2021", "weight": [1.0, 1, 2, 4], "count": [1, 0, 0, 1]})
    records = pd.concat([mine, without(persons(tables["survey"]), area="A01")], ignore_index=True)
    cell = update(tables, survey=records, design_effect=2).estimates.iloc[0]
    size = 8**2 / 22 / 2
    assert list(cell[["direct", "sample_size", "direct_rmse"]]) == pytest.approx(
        [5 / 8, size, np.sqrt(5 / 8 * 3 / 8 / size)]
    )


def test_answers_may_be_words_and_a_missing_one_is_left_out_aloud(tables):
    records = persons(tables["survey"], "commutes")
    words = records.assign(commutes=records["commutes"].map({0: "No", 1: "yes"}))
    silent = words.head(3).assign(commutes=None)
    result = update(tables, survey=pd.concat([words, silent], ignore_index=True), target="commutes")
    assert_same(result.estimates, update(tables).estimates)
    assert warned(result, "3 persons")


def test_a_design_effect_of_two_halves_the_sample(tables):
    doubled = tables["survey"].eval("count = 2 * count").eval("total = 2 * total")
    plain = update(tables).estimates
    assert_same(update(tables, survey=doubled.assign(design_effect=2)).estimates, plain)
    assert_same(update(tables, survey=doubled, design_effect=2).estimates, plain)


def two_indicators(tables):
    other, truth = drifting(1, sample_size=1500, proportion=0.6)
    both = {
        name: pd.concat([tables[name].assign(indicator="a"), other[name].assign(indicator="b")])
        for name in tables
    }
    benchmark = national(truth, other["population"])
    return both | {"benchmark": benchmark.assign(indicator="b")}, other | {"benchmark": benchmark}


def test_several_indicators_are_each_what_they_would_be_alone(tables):
    both, other = two_indicators(tables)
    result, alone = update(both), update(other)
    assert result.keys == ("area", "period", "indicator")
    assert_same(result.estimates.query("indicator == 'a'"), update(tables).estimates)
    assert_same(result.estimates.query("indicator == 'b'"), alone.estimates)
    assert_same(result.tables["changes"].query("indicator == 'b'"), alone.tables["changes"])
    assert parameter(result, "alpha[b, 2022]") == parameter(alone, "alpha[2022]")
    assert "indicator" not in update(both, target="b").estimates


def test_persons_may_answer_for_several_indicators_in_columns(tables):
    records = persons(tables["survey"], "yes").eval("no = 1 - yes")
    census = tables["census"]
    census = pd.concat(
        [census.assign(indicator="yes"), census.eval("count = total - count").assign(indicator="no")]
    )
    estimates = update(tables, census=census, survey=records).estimates
    np.testing.assert_allclose(estimates.groupby(["area", "period"])["estimate"].sum(), 1)


def test_row_order_changes_nothing():
    tables, truth = drifting()
    tables |= {
        "benchmark": national(truth, tables["population"]),
        "covariates": truth[["area", "period"]].assign(x=np.sin(np.arange(len(truth)))),
    }
    shuffled = {name: table.sample(frac=1, random_state=1) for name, table in tables.items()}
    pd.testing.assert_frame_equal(update(shuffled).estimates, update(tables).estimates, check_exact=True)


@pytest.mark.parametrize(
    "labels",
    [
        ["8", "9", "10", "11"],
        ["Q3 2019", "Q4 2019", "Q1 2020", "Q2 2020"],
        ["2011-11", "2011-12", "2012-01", "2012-02"],
        ["2009/10", "2010/11", "2011/12", "2012/13"],
    ],
    ids=lambda labels: labels[0],
)
@pytest.mark.parametrize("model", ["linear-trend", "ar1"])
def test_how_periods_are_typed_changes_no_estimate(tables, labels, model):
    names = {"period": dict(zip(["2021", "2022", "2023", "2024"], labels, strict=True))}
    result = update({name: table.replace(names) for name, table in tables.items()}, model=model)
    assert list(result.estimates["period"][:4]) == labels
    assert_same(result.estimates, update(tables, model=model).estimates, rtol=1e-5)


def test_an_absent_row_is_a_cell_with_no_sample(tables):
    emptied = tables["survey"].copy()
    emptied.loc[5, ["count", "total"]] = 0
    absent = update(tables, survey=tables["survey"].drop(5)).estimates
    assert_same(absent, update(tables, survey=emptied).estimates)
    assert list(absent.index[~absent["sampled"]]) == [5]
    assert np.isnan(absent["direct"][5])


def test_an_area_never_sampled_has_its_synthetic_estimate_and_a_wider_interval(tables):
    lost = update(tables, survey=without(tables["survey"], area="A03")).estimates.query("area == 'A03'")
    kept = update(tables).estimates.query("area == 'A03'")
    np.testing.assert_allclose(lost["estimate"], lost["synthetic"])
    assert (lost["cv"] > kept["cv"]).iloc[1:].all()


def test_an_area_of_population_zero_leaves_the_others_unharmed(tables):
    empty = {
        "census": pd.DataFrame({"area": ["Z"], "count": 0, "total": 0}),
        "population": pd.DataFrame({"area": "Z", "period": ["2021", "2022", "2023", "2024"], "total": 0}),
    }
    result = update(tables | {name: pd.concat([tables[name], rows]) for name, rows in empty.items()})
    assert_same(without(result.estimates, area="Z"), update(tables).estimates)
    assert warned(result, "counted nobody in Z")
    assert (grid(result.estimates, "rmse")[-1] > grid(result.estimates, "rmse")[:-1].max(axis=0)).all()


def test_a_missing_population_is_the_areas_own_earlier_one(tables):
    result = update(tables, population=tables["population"].drop(6))
    assert result.estimates["population"][6] == tables["population"]["total"][5]
    assert warned(result, "A02 in 2023")


def test_counts_that_were_weighted_up_are_flagged(tables):
    weighted = tables["survey"].eval("count = 200 * count").eval("total = 200 * total")
    assert warned(update(tables, survey=weighted), "weighted up")
    assert not update(tables).warnings


def test_text_is_not_taken_for_a_covariate_unasked(tables):
    covariates = tables["census"][["area"]].assign(
        name=lambda frame: "Vale " + frame["area"], x=np.arange(25)
    )
    result = update(tables, covariates=covariates)
    assert warned(result, "hold text: name")
    assert_same(result.estimates, update(tables, covariates=covariates[["area", "x"]]).estimates)


def test_a_national_covariate_rules_out_the_models_with_a_level_per_period(tables):
    covariates = tables["population"][["area", "period"]].assign(rate=np.tile([3, 1, 4, 2], 25))
    result = update(tables, covariates=covariates, model="auto")
    assert list(result.tables["model_comparison"]["model"]) == ["linear-trend"]
    assert warned(result, "beta[rate] is collinear")


def edited(table, row, **values):
    table = table.copy()
    table.loc[row, list(values)] = list(values.values())
    return table


FAULTS = {
    r"9 of 8 in area A02 \(row 5\)": lambda t: {"survey": edited(t["survey"], 5, count=9, total=8)},
    r'"census".*above the total.*\(row 2\)': lambda t: {"census": edited(t["census"], 2, count=1e9)},
    r"A033 \(row 9\).\nCorrect the labels": lambda t: {"survey": edited(t["survey"], 9, area="A033")},
    r'"population".*not here: A04': lambda t: {"population": without(t["population"], area="A04")},
    r'placed in time: "spring" \(row 0\)': lambda t: {"survey": edited(t["survey"], 0, period="spring")},
    r"2021Q1 \(survey\) begin at the same": lambda t: {"survey": edited(t["survey"], 0, period="2021Q1")},
    "needs `count` and `total`": lambda t: {"survey": t["survey"].drop(columns="total")},
    "both `weight` and `total`": lambda t: {"survey": t["survey"].assign(weight=1)},
    r"0 or 1 .* 2 \(row 3\)": lambda t: {"survey": edited(persons(t["survey"]), 3, count=2)},
    'Did you mean "commutes"': lambda t: {"survey": persons(t["survey"], "commutes"), "target": "commute"},
    "Nobody was sampled": lambda t: {"survey": t["survey"].assign(count=0, total=0)},
    "covers 2 areas": lambda t: {"survey": t["survey"].head(8)},
    "No sampled area has a census total": lambda t: {"census": t["census"].assign(count=0, total=0)},
    "gamma is collinear": lambda t: {"census": t["census"].assign(count=1, total=4)},
    "too few areas are sampled in 2024": lambda t: {
        "survey": t["survey"].query("period < '2024' or area == 'A01'"),
        "model": "year-effects",
    },
    "not percentages": lambda t: {"benchmark": pd.DataFrame({"period": [2022], "estimate": [31.5]})},
    "None of its periods": lambda t: {"benchmark": pd.DataFrame({"period": [1999], "estimate": [0.3]})},
    "no value for A01 in 2022": lambda t: {"covariates": t["population"].drop(1)},
    "no such input": lambda t: {"covariates": ["x"]},
    "`extra_periods` cannot hold 2026": lambda t: {"extra_periods": [2025, 2026]},
    '`change_from` cannot be "2020"': lambda t: {"change_from": 2020},
    'no column "indicator" to tell apart a, b': lambda t: {"census": two_indicators(t)[0]["census"]},
    "It has several indicators": lambda t: {"survey": two_indicators(t)[0]["survey"]},
    "no rows for indicator c": lambda t: two_indicators(t)[0] | {"target": "c"},
}


@pytest.mark.parametrize("message", FAULTS)
def test_bad_input_is_refused_with_its_cause(tables, message):
    with pytest.raises(InputError, match=message):
        update(tables, **FAULTS[message](tables))


def test_the_command_lists_every_fault_with_its_file_and_row(cli, tmp_path):
    cli("init", ".", "--example", "temporal")
    with (tmp_path / "survey.csv").open("a", encoding="utf-8") as survey:
        survey.write("A60,2021,12,11\nB07,2022,1,5\n")
    outcome = cli("validate", "round.toml")
    rows = len((tmp_path / "survey.csv").read_text(encoding="utf-8").splitlines())
    message = " ".join(outcome.err.split())
    assert outcome.code == arealis.ExitCode.BAD_INPUT
    assert f"12 of 11 in area A60 (row {rows - 1})" in message
    assert f"B07 (row {rows})" in message
    assert 'Step "commuters", input "survey" (survey.csv)' in message
