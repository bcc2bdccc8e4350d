import pandas as pd
import pytest

from arealis import InputError
from tests.plugins.coverage.samples import COUNTS, adjust, written


@pytest.fixture
def tables():
    return written(
        [("E", "Ash", "H", "g", 900), ("E", "Ash", "K", "g", 800), ("E", "Birch", "H", "g", 700)],
        [("Ash", "H", "1", "g", 9, 1, 1), ("Birch", "H", "1", "g", 8, 2, 1)],
    )


def refusal(tables, **options):
    with pytest.raises(InputError) as error:
        adjust(tables, **options)
    return str(error.value)


def test_an_area_in_two_estimation_areas_is_an_error(tables):
    tables["census"].loc[1, "estimation_area"] = "F"
    assert 'Ash is in "E" (row 0), "F" (row 1)' in refusal(tables)


def test_a_sampled_area_that_the_census_lacks_is_named_with_the_nearest(tables):
    tables["matches"].loc[1, "area"] = "Brich"
    assert all(word in refusal(tables) for word in ("Brich (row 1)", "nearest", "Birch"))


def test_a_stratum_that_the_area_lacks_is_named(tables):
    tables["matches"].loc[1, "stratum"] = "K"
    assert '"Birch / K" (row 1)' in refusal(tables)


def test_all_problems_come_at_once(tables):
    tables["census"].loc[1, "estimation_area"] = "F"
    tables["matches"] = tables["matches"].assign(group="x").drop(columns="both")
    tables["groups"] = pd.DataFrame({"group": ["other"], "collapsed": ["all"]})
    message = refusal(tables, replicates=10**9)
    for cause in ("More than one", "x (row 0)", 'no column "both"', "census but not here: g", "replicates"):
        assert cause in message


def test_a_survey_that_was_never_matched_is_refused(tables):
    tables["matches"]["both"] = 0
    assert "Nobody in the survey is matched" in refusal(tables)


def test_a_repeated_row_of_counts_is_refused(tables):
    tables["matches"]["area"] = "Ash"
    assert "comes again" in refusal(tables)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"in_census": [1, 2], "in_survey": 1}, '"2" (row 1)'),
        ({"in_census": [1, 0], "in_survey": [1, 0]}, "neither source"),
        ({"in_census": 1}, 'no column "in_survey"'),
        ({"in_census": 1, "in_survey": 1, "both": 1}, "also for counts"),
        ({"in_census": [1, 0], "in_survey": [0, 1], "area": "Ash", "person": "p"}, "same person"),
    ],
)
def test_faulty_person_records_are_refused(tables, columns, cause):
    tables["matches"] = tables["matches"].drop(columns=COUNTS).assign(**columns)
    assert cause in refusal(tables)
