"""The check of sex ratios by age."""

import pytest

import arealis
from arealis_coverage.groups import sex_and_age
from arealis_coverage.sex_ratios import SexRatioOptions, SexRatios
from tests.plugins.coverage.samples import adjust, written

GROUPS = ["Males 20 to 24", "Females 20 to 24"]


def judged(men_in_first_area, groups=GROUPS, **options):
    """Six areas of 20,000 men and 20,000 women, in which the survey finds a tenth more of each."""
    census = [("E", area, "H", group, 20_000) for area in "ABCDEF" for group in groups]
    census[0] = (*census[0][:-1], men_in_first_area)
    matches = [(a, "H", c, g, 500, 0, 48 + 2 * c) for a in "ABCDEF" for c in range(3) for g in groups]
    fit = arealis.Fit(None, {}, arealis.Options(), arealis.Context(), adjust(written(census, matches)))
    return SexRatios().assess(arealis.Evidence("step", fit, arealis.Geography()), SexRatioOptions(**options))


def test_an_area_that_lacks_a_quarter_of_its_young_men_is_named():
    finding = judged(15_000)
    assert finding.status == "warn"
    assert list(finding.cells["area"]) == ["A"]
    assert finding.cells["ratio"].item() == pytest.approx(0.75)
    assert judged(19_800).status == "pass"


def test_expected_ratios_judge_all_areas_together():
    assert judged(20_000, expected={"20-24": 1.01}).status == "pass"
    assert "Total at 20-24 (1.00 against 1.12)" in judged(20_000, expected={"20-24": 1.12}).message
    assert "Use 20-24" in judged(20_000, expected={"20": 1.0}).message


def test_it_needs_groups_by_sex_and_age():
    assert judged(15_000, groups=["young", "old"]) is None
    labels = ["M 20-24", "females 80 and over", "0", "40-49"]
    assert list(map(sex_and_age, labels)) == [("m", "20-24"), ("f", "80+"), None, None]
