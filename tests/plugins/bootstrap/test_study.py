"""`arealis evaluate` against accuracy that is known in closed form."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import arealis
from arealis_bootstrap.study.accuracy import Accuracy
from tests.plugins.bootstrap.toy import READINGS, VARIANCES

HEAD = 'name = "trial"\nrepetitions = 4\ngenerator.name = "readings"\n'
BEST = 'estimators.best.estimator = "shrink"\n'
COUNTS = HEAD.replace("readings", "counts") + 'estimators.tally.estimator = "tally"\n'


@pytest.fixture
def evaluate(cli):
    def run(text, *flags, repetitions=4):
        Path("study.toml").write_text(text.replace("= 4\n", f"= {repetitions}\n"), encoding="utf-8")
        return cli("evaluate", "study.toml", "--out", "out", *(flags or ["--no-pictures"]))

    return run


def table(name, *index):
    return pd.read_csv(f"out/{name}.csv").set_index(list(index)).sort_index()


def test_a_study_finds_the_known_bias_mse_and_coverage(evaluate):
    rash = 'estimators.rash = { estimator = "shrink", options = { shift = 2, claimed = 0.25 } }'
    assert evaluate(HEAD + BEST + rash, repetitions=200).code == 0
    cells, mse = table("cells", "estimator", "area"), VARIANCES / (1 + VARIANCES)
    for name, known in {"best": mse, "direct": VARIANCES, "rash": mse + 4}.items():
        assert (abs(cells.loc[name, "rmse"] - np.sqrt(known)) < 4 * cells.loc[name, "rmse_mcse"]).all()
        assert_allclose(cells.loc[name, "rmse"] ** 2, known, rtol=0.3)
    assert_allclose(cells.loc["rash", "relative_bias"], 0.2, atol=0.02)
    pooled = table("summary", "by", "statistic", "estimator").loc[("overall", "pooled")]
    assert_allclose(pooled.loc[["best", "direct"], "coverage"], 0.95, atol=0.025)
    assert_allclose(pooled.loc[["best", "rash"], "mse_ratio"], [1, 0.25 * 0.5 / 4.5], rtol=0.15)
    assert pooled.loc["rash", "coverage"] < 0.15
    first = table("parameters", "estimator").loc["best"]
    assert_allclose([first["mean"], first["sd"], first["mean_se"]], [10, 1.118, 1.118], atol=0.2)


def test_measures_match_a_worked_example():
    accuracy = Accuracy(groups=4, cells=1)
    for number, estimate in enumerate([9.0, 10.0, 12.0, 13.0]):
        accuracy.add(number, np.array([[estimate], [1.0], [estimate - 2], [estimate + 2]]), np.array([10.0]))
    found = {name: value[0] for name, value in accuracy.by_cell().items()}
    known = {"bias": 1, "relative_bias": 0.1, "rmse": 3.5**0.5, "rrmse": 3.5**0.5 / 10, "coverage": 0.75}
    known |= {"width": 4, "mse_ratio": 1 / 3.5, "bias_mcse": (10 / 3 / 4) ** 0.5, "coverage_mcse": 0.25}
    assert {name: found[name] for name in known} == pytest.approx(known)


def test_a_groups_monte_carlo_error_allows_for_cells_that_err_together():
    accuracy, errors = Accuracy(groups=10, cells=50), np.random.default_rng(1).normal(size=10)
    for number, error in enumerate(errors):
        accuracy.add(number, np.full((4, 50), 1 + error), np.ones(50))
    for summary in accuracy.summaries({"overall": pd.Series(["all"] * 50)}):
        assert summary["bias_mcse"][0] == pytest.approx(errors.std(ddof=1) / 10**0.5)


def test_a_missing_estimate_or_interval_is_left_out_and_not_taken_as_zero():
    accuracy, none = Accuracy(groups=3, cells=1), np.nan
    for number, figures in enumerate([[12, 2, 8, 16], [14, none, none, none], [none] * 4]):
        accuracy.add(number, np.array(figures, dtype=float)[:, None], np.array([10.0]))
    found = accuracy.by_cell()
    assert [found[name][0] for name in ("repetitions", "bias", "coverage", "mse_ratio")] == [2, 3, 1, 1]


def test_a_fixed_population_is_the_same_however_many_repetitions(evaluate):
    truths = {}
    for population in ("fixed", "redrawn"):
        for repetitions in (2, 3):
            evaluate(f'population = "{population}"\n' + HEAD + BEST, repetitions=repetitions)
            truths[population, repetitions] = table("cells", "area")["truth"]
    assert_allclose(truths["fixed", 2], truths["fixed", 3])
    assert (truths["redrawn", 2] != truths["redrawn", 3]).all()


def test_adding_a_competitor_changes_no_others_figures(evaluate):
    booted = 'estimators.boot = { estimator = "shrink", mse = { method = "bootstrap", replicates = 3 } }\n'
    evaluate(HEAD + booted)
    alone = table("cells", "estimator").loc["boot"]
    evaluate(HEAD + BEST + booted)
    pd.testing.assert_frame_equal(table("cells", "estimator").loc["boot"], alone)


def test_a_composition_is_judged_as_counts_shares_and_sums(evaluate):
    evaluate(COUNTS + 'sums = { areas = ["area"], categories = ["category"] }')
    cells = table("cells", "quantity")
    assert sorted(cells.loc["share", "truth"]) == pytest.approx([0, 2 / 902, 0.2, 0.8, 900 / 902, 1])
    assert sorted(cells.loc["categories", "truth"]) == [102, 1350]
    assert (cells.loc["areas", "estimated_mse"] == 1e12).all()
    assert cells.loc["categories", "coverage"].isna().all()
    assert set(table("summary", "by").index) == {"overall", "sampled", "area", "category"}


@pytest.mark.parametrize(("how", "column"), [("error", "failed"), ("no-convergence", "not_converged")])
def test_failures_are_counted_and_told(evaluate, how, column):
    weak = f'[estimators.weak]\nestimator = "shrink"\noptions = {{ breaks_above = 11, breaks_by = "{how}" }}'
    outcome = evaluate(HEAD + weak, repetitions=40)
    counts = table("estimators", "estimator").loc["weak"]
    assert 2 <= counts[column] <= 15 and f"{counts[column]} of 40" in outcome.err
    assert table("problems", "estimator")["repetitions"].tolist() == [counts[column]]
    assert (table("cells", "estimator").loc["weak", "repetitions"] == 40 - counts["failed"]).all()


def test_a_study_is_recorded_with_its_inputs_settings_and_tables(evaluate):
    READINGS.assign(variance=1e-12).to_csv("design.csv", index=False)
    evaluate(HEAD + BEST + 'generator.inputs.design = "design.csv"')
    run = arealis.Workspace().run()
    assert (run.record.kind, run.record.status, run.record.inputs["design"].rows) == ("study", "done", 4)
    assert run.record.settings["estimators"]["best"]["options"]["shift"] == 0
    assert run.table(run.record.tables["cells"])["rmse"].max() < 1e-5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + BEST + "repetition = 3", ['Did you mean "repetitions"']),
        (HEAD.replace("= 4", "= 1000000") + BEST, ["AREALIS_MAX_REPETITIONS"]),
        (
            HEAD.replace('"readings"', '"reading"') + BEST.replace("shrink", "shrunk"),
            ['"readings"', '"shrink"'],
        ),
        (HEAD + BEST + 'generator.inputs.design = "absent.csv"', ["no file", "absent.csv"]),
        (HEAD + BEST + "estimators.best.options.shfit = 1", ['Estimator "best"', '"shift"']),
        (HEAD + BEST + 'estimators.best.inputs.readings = "other"', ['draws no table "other"']),
        (HEAD + BEST + 'estimators.best.without = ["readings"]', ['needs the input "readings"']),
        (HEAD + 'estimators.t.estimator = "tally"', ['needs the input "counts"']),
        (HEAD + BEST + 'sums.areas = ["area"]', ["cannot be summed"]),
        (COUNTS + 'sums.areas = ["areas"]', ['Did you mean "area"']),
        (COUNTS + 'direct = "tally"', ["no `direct` column"]),
        (HEAD + BEST + 'estimators.t = { estimator = "shrink", options.measure = "total" }', ["judge both"]),
    ],
)
def test_a_faulty_study_is_refused_with_its_cause(evaluate, text, words):
    outcome = evaluate(text)
    assert outcome.code == 2 and all(word in outcome.err for word in words), outcome.err
    assert not Path("out/summary.csv").exists()


def test_an_estimator_that_always_fails_ends_the_study_which_is_recorded_as_failed(evaluate):
    outcome = evaluate(HEAD + BEST + "estimators.best.options.breaks_above = 0")
    assert outcome.code == 1 and 'Estimator "best": Plugin "toy"' in outcome.err
    assert arealis.Workspace().run().record.status == "failed"


def test_the_outputs_never_replace_an_input(evaluate):
    Path("out").mkdir()
    READINGS.to_csv("out/cells.csv", index=False)
    assert evaluate(HEAD + BEST + 'generator.inputs.design = "out/cells.csv"').code == 2
    assert list(pd.read_csv("out/cells.csv")) == list(READINGS)


def test_pictures_are_drawn_whatever_the_title_holds(evaluate):
    assert evaluate("title = '$\\nonsense{$'\n" + HEAD + BEST, "--pictures").code == 0
    for name in ("bias", "rmse", "coverage", "mse_ratio"):
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_in_the_example_the_bootstrap_mse_is_within_a_tenth_of_the_true_mse(cli, evaluate):
    assert "arealis evaluate" in cli("init", "example", "--example", "study").out
    text = Path("example/study.toml").read_text(encoding="utf-8")
    assert evaluate(text.replace("= 100", "= 15").replace("= 50 ", "= 20 ")).code == 0
    pooled = table("summary", "quantity", "by", "statistic", "estimator").loc[("share", "overall", "pooled")]
    assert pooled.loc["gspree-bootstrap", "mse_ratio"] == pytest.approx(1, abs=0.1)
    assert pooled.loc["gspree", "rmse"] < pooled.loc[["spree", "direct"], "rmse"].min()
