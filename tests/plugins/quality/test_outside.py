import numpy as np
import pandas as pd
import pytest

import arealis
from tests.plugins.quality.toys import evidence, judged, result

AREAS = [f"A{n}" for n in range(50)]


def against(figures, cells=None, **columns):
    outside = pd.DataFrame({"area": AREAS, "estimate": figures} | columns)
    return judged("outside", evidence(cells or result([100] * 50, 2.0), outside=outside))


def test_a_difference_within_the_tolerance_and_the_errors_passes():
    assert against(np.linspace(93, 108, 50)).status == "pass"
    assert against(130.0, variance=400.0).status == "pass"


def test_one_area_far_from_the_source_is_named():
    finding = against(np.where(np.arange(50) == 7, 125.0, 100.0))
    assert finding.status == "fail"
    assert finding.cells[["area", "difference"]].to_numpy().tolist() == [["A7", pytest.approx(-0.2)]]


def test_many_small_differences_fail_together():
    assert against(110.5).status == "fail"  # each is 2.5 standard errors beyond the tolerance


def test_a_source_without_categories_is_compared_with_their_sum():
    labels = {"area": np.repeat(AREAS, 2), "category": ["x", "y"] * 50}
    cells = result([30, 70] * 50, 1.0, measure="count", keys=("area", "category"), **labels)
    assert against(100.0, cells).status == "pass"
    assert against(70.0, cells).status == "fail"


def test_rows_that_cannot_be_compared_are_never_passed_over_in_silence():
    assert against(100.0, area=[f"B{n}" for n in range(50)]).status == "warn"
    assert against(100.0, category=["x", "y"] * 25).status == "warn"
    assert "No estimate for 1 row: B" in against(100.0, area=[*AREAS[1:], "B"]).message


def test_a_round_compares_larger_areas_with_its_source(tmp_path):
    rng = np.random.default_rng(0)
    direct = pd.DataFrame({"area": AREAS, "estimate": rng.normal(100, 3, 50), "variance": 4.0})
    direct.assign(population=1000).to_csv(tmp_path / "direct.csv", index=False)
    pd.DataFrame({"area": AREAS, "region": ["N", "S"] * 25}).to_csv(tmp_path / "areas.csv", index=False)
    (tmp_path / "register.csv").write_text("area,estimate\nN,105\nS,120\n")
    (tmp_path / "round.toml").write_text(
        'name = "r"\n[geography]\nareas = "areas.csv"\n[steps.a]\nestimator = "fay-herriot"\n'
        'inputs.direct = "direct.csv"\noutside = { path = "register.csv", tolerance = 0.1 }\n'
    )
    (check,) = (one for one in arealis.run(tmp_path / "round.toml").record.checks if one.check == "outside")
    assert check.status == "fail" and not check.blocking
    assert "1 of 2 figures" in check.message and "errors: S." in check.message
