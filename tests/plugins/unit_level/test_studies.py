"""Error and coverage on real populations, whose truth no model of ours made."""

import numpy as np
import pytest

from benchmarks.accuracy.unit_level import DESIGNS, study, workers

MODEL = {"target": "income", "covariates": ["schooling", "experience", "experience2"]}


def coverage(cells):
    return cells["truth"].between(cells["lower"], cells["upper"]).mean()


@pytest.mark.slow
def test_the_head_count_of_us_earnings_beats_the_direct_estimate_and_covers(data):
    units = workers()
    options = MODEL | {
        "poverty_line": 0.6 * units["income"].median(),
        "indicators": "head_count",
        "draws": 60,
    }
    cells = study(lambda rng: units, DESIGNS["Simple random"], 0.08, {"": ("ebp", options)}, 8)
    areas = cells.query("level == 'area'").dropna(subset="direct")
    # One tiny state makes the direct estimates' observed error very noisy, so their exact variance is used.
    p, people, size = areas["truth"], areas["population"], areas["respondents"]
    direct = np.sqrt((p * (1 - p) / size * (people - size) / (people - 1)).sum())
    ours = np.linalg.norm(areas["estimate"] - p)
    assert ours / direct <= 0.47 and 0.9 <= coverage(areas) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("design", ["Two-stage", "Informative"])
def test_nested_error_covers_under_the_surveys_design(data, design):
    units = workers()
    cells = study(lambda rng: units, DESIGNS[design], 0.08, {"": ("nested-error", MODEL)}, 40)
    assert 0.92 <= coverage(cells.query("level == 'area'")) <= 0.98
