"""The report of every shape of result, read without a browser."""

import json
import re
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arealis
from arealis_report import finder
from arealis_report.canvas import Axis
from arealis_report.words import number


@pytest.fixture
def report_of(plug, tmp_path):
    """Run a stranger's estimator that returns the given cells, and return its report."""

    def run(cells, keys=("area",), measure="mean", geography="", **about):
        class Stranger(arealis.Estimator):
            """Guesses <b>boldly</b>."""

            name = "stranger"
            inputs: ClassVar = {}

            def estimate(self, tables, options, context):
                return arealis.Result(pd.DataFrame({"sampled": True} | cells), keys, measure, **about)

        plug("stranger", arealis_estimators=lambda: [Stranger()])
        (tmp_path / "round.toml").write_text(
            f'name = "r"\n{geography}\nsteps.s.estimator = "stranger"', encoding="utf-8"
        )
        arealis.run(tmp_path / "round.toml", out=tmp_path / "out")
        return (tmp_path / "out/report.html").read_text(encoding="utf-8")

    return run


def with_errors(estimate, rmse=1.0, **keys):
    estimate = np.asarray(estimate, dtype=float)
    return {
        **keys,
        "estimate": estimate,
        "rmse": rmse,
        "lower": estimate - 2 * rmse,
        "upper": estimate + 2 * rmse,
    }


def crossed(**axes):
    return dict(pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False).items())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("cells", "about", "expected"),
    [
        ({"area": ["a"], "estimate": [0.0]}, {"no_mse_reason": "It cannot know."}, "It cannot know."),
        (with_errors([0, 0], 0.0, area=["a", "b"]), {"measure": "count"}, "Fit to publish"),
        (with_errors([-3e12, 2e-9], area=["a", "b"]), {}, "−3,000,000,000,000"),
        (
            with_errors([np.nan] * 2, area=["a", "b"]) | {"sampled": False},
            {"no_estimate_reason": "Nobody answered."},
            "Nobody answered.",
        ),
        (
            with_errors(range(10, 16), **crossed(area=["a", "b"], period=["spring", "summer", "<i>"])),
            {"keys": ("area", "period")},
            "Over time",
        ),
        (
            with_errors(
                range(90, 98), **crossed(area=["a", "b"], indicator=["x", "y"], period=["2020Q4", "2021Q1"])
            ),
            {"keys": ("area", "indicator", "period")},
            "From 90 in 2020Q4 to 91 in 2021Q1.",
        ),
        (
            with_errors(range(10, 70), **crossed(area=["a", "b"], age=[str(age) for age in range(30)])),
            {"keys": ("area", "age"), "measure": "total"},
            "Not all 30 series have figures",
        ),
        (
            with_errors([10, 20], area=["a", "b"]),
            {
                "tables": {
                    "notes": pd.DataFrame({"area": [1, 2], "text": ["<i>", None]}),
                    "none": pd.DataFrame({"x": []}),
                }
            },
            "<td>&lt;i&gt;</td>",
        ),
    ],
)
def test_any_shape_of_result_has_a_report(report_of, cells, about, expected):
    page = report_of(cells, **about)
    assert expected in page
    assert "<b>" not in page and "<i>" not in page
    words = re.sub(r"<(script|style).*?</\1>", "", page, flags=re.DOTALL)
    assert not re.search(r"\b(nan|None|inf)\b", words)


def test_the_verdict_comes_first_and_provenance_last(report_of):
    page = report_of(with_errors([10, 2], area=["a", "b"]), converged=False)
    parts = [
        "Pre-release.",
        "<h2>Not fit",
        "<h2>Needs attention",
        "Method and",
        "Find an area",
        "<h2>Provenance",
    ]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert page.index("<strong>Convergence") < page.index("<strong>Precision")


def test_a_table_beyond_the_limit_keeps_the_least_precise_areas_and_says_so(report_of, monkeypatch):
    monkeypatch.setattr(finder, "MOST_CELLS", 2)
    assert "this table has 2 of the 3 areas" in report_of(with_errors([10, 20, 30], area=["a", "b", "c"]))
    areas, cv = np.array([0, 0, 1, 1, 2, 2]), np.array([0.1, 0.1, 0.2, 0.2, 0.5, np.nan])
    assert finder.kept_rows(areas, areas == 0, cv, 5).tolist() == [True, True, False, False, True, True]


def test_boundaries_with_other_labels_give_no_map_and_say_why(report_of, cli):
    cli("init", "demo")
    page = report_of(
        with_errors([10], area=["a"]), geography='geography.boundaries = "demo/boundaries.geojson"'
    )
    assert "There are no maps" in page and 'class="map"' not in page


def test_an_estimators_own_plots_and_its_chosen_model_are_shown(report_of):
    models = pd.DataFrame({"model": ["flat", "<b>rich"], "bic": [9.0, 5.0], "chosen": [False, True]})
    plot = arealis.Plot(title="Error by size", x="estimate", y=("rmse", "lower"), log_x=True, reference=0.0)
    page = report_of(
        with_errors([10, 200], area=["a", "b"]), tables={"model_comparison": models}, plots=(plot,)
    )
    assert "The model used: <strong>&lt;b&gt;rich</strong>" in page
    assert "Error by size. It has 4 points." in page and 'data-areas="0 1"' in page


@given(st.lists(st.floats(-1e15, 1e15).filter(lambda value: not 0 < abs(value) < 1e-30), min_size=1))
def test_an_axis_holds_its_values_and_has_ticks(values):
    axis = Axis.spanning("", str, np.array(values))
    assert axis.low < min(values) <= max(values) < axis.high and 2 <= len(axis.ticks) <= 7


@given(st.floats(-1e18, 1e18))
def test_a_number_reads_back(value):
    assert float(number(value).replace(",", "").replace("−", "-")) == pytest.approx(
        value, rel=0.05, abs=1e-300
    )


def test_no_report_skips_it(cli, tmp_path):
    cli("init", "demo")
    assert cli("run", "demo/round.toml", "--out", "out", "--no-report").code == 0
    assert (tmp_path / "out/run.json").exists() and not (tmp_path / "out/report.html").exists()


@pytest.mark.slow
def test_steps_are_ranked_on_the_same_folds_with_the_overfitted_one_last(cases, tmp_path):
    goal = cases.parent / "goals/england-households"
    files = {"survey": "survey.csv.gz", "proxy": "proxy.csv", "area_totals": "area_totals.csv"}
    inputs = "".join(f"inputs.{name} = {json.dumps(str(goal / file))}\n" for name, file in files.items())
    steps = {"overfitted": "options.variances = 4.0\n", "sound": ""}
    text = "".join(f'[steps.{name}]\nestimator = "gspree"\n{own}{inputs}' for name, own in steps.items())
    (tmp_path / "round.toml").write_text(f'name = "rivals"\n{text}', encoding="utf-8")
    arealis.run(tmp_path / "round.toml", out=tmp_path / "out")
    section = (tmp_path / "out/report.html").read_text(encoding="utf-8").partition('id="comparison"')[2]
    assert re.findall(r'<td class="n">(\d)</td><td>(\w+)</td>', section)[:2] == [
        ("1", "Sound"),
        ("2", "Overfitted"),
    ]
    assert "Sound against Overfitted" in section
