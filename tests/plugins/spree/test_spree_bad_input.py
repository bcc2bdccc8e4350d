import pandas as pd
import pytest

import arealis

BOTH = pytest.mark.parametrize("name", ["spree", "gspree"])


def refusal(name, **arguments):
    with pytest.raises(arealis.InputError) as caught:
        arealis.estimate(name, **arguments)
    return str(caught.value)


@BOTH
@pytest.mark.parametrize(
    ("proxy", "totals", "words"),
    [
        ([[5, 0], [7, 0]], [[4, 1], [5, 2]], "category c1 is 3, but the proxy has 0 for it in every area"),
        ([[1, 0], [0, 1]], [[1, 4], [1, 4]], "category c1 is 8, but the areas where it is not 0 hold 5"),
        ([[0, 0], [1, 1]], [[1, 4], [1, 4]], "1 area with a total above 0: a00"),
    ],
)
def test_margins_that_the_zeros_make_impossible_are_named(world, name, proxy, totals, words):
    tables = {"proxy": world.long(proxy), "survey": world.long(proxy), **world.margins(totals)}
    assert words in refusal(name, **tables, zero_fill=0)


@BOTH
def test_all_problems_between_tables_are_listed_at_once(world, name):
    tables = world.tables(extra_proxy=world.long(world.proxy[:-1]))
    tables["survey"] = tables["survey"].replace({"a07": "A07"})
    tables["area_totals"] = tables["area_totals"].iloc[1:]
    tables["category_totals"] = tables["category_totals"].replace({"c2": "other"})
    message = refusal(name, **tables)
    for words in (
        "A07",
        "nearest to A07 in the proxy is a07",
        "not here: a00",
        "other",
        "not here: c2",
        "not here: a29",
    ):
        assert words in message


@BOTH
def test_margins_that_disagree_are_refused_with_both_sums(world, name):
    tables = {"proxy": world.long([[1, 2], [3, 4]]), **world.margins([[20, 30], [10, 40]])}
    tables["category_totals"].loc[0, "count"] += 2
    message = refusal(name, **tables, survey=tables["proxy"])
    assert "102 against 100" in message and "margin_tolerance" in message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: s.drop(columns="count"), "has no count, weight or share"),
        (lambda s: s.assign(weight=1.0), "has count and weight"),
        (lambda s: s.drop(columns="count").assign(share=0.25), 'no column "variance"'),
        (lambda s: s.drop(columns="count").assign(share=0.1, variance=0.01), "do not sum to 1 in a01"),
        (lambda s: s.drop(columns="count").assign(share=0.25, variance=0.0), "Every variance is 0"),
        (lambda s: s.assign(count=0), "Nobody was sampled"),
        (lambda s: s.assign(count=-1), "must be at least 0"),
        (lambda s: pd.concat([s, s.head(1)]), "comes again"),
    ],
)
def test_a_survey_in_no_known_form_is_refused(world, change, words):
    assert words in refusal("gspree", **world.tables(survey=change(world.tables()["survey"])))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"structur": "full"}, 'Did you mean "structure"'),
        ({"variances": "pool"}, '"pooled", "category", "common"'),
        ({"variances": [0.1] * 4}, "one for each category"),
        ({"variances": {"c0": 0.1, "c9": 0.1}}, "c1, c2, c3, c9"),
        ({"combine": "convex"}, "needs a second proxy"),
    ],
)
def test_a_wrong_option_is_refused_with_its_remedy(world, options, words):
    assert words in refusal("gspree", **world.tables(), **options)


def test_a_structure_that_the_sample_cannot_determine_is_refused(world):
    world.survey[4:] = 0
    assert "at least 4 areas, not 3" in refusal("gspree", **world.tables(), structure="full")


def test_respondents_in_a_structural_zero_are_refused(world):
    zeros = pd.DataFrame({"area": ["a03"], "category": ["c0"]})
    assert "a03 / c0" in refusal("gspree", **world.tables(structural_zeros=zeros))


def test_totals_by_larger_area_need_that_geography(world):
    totals = pd.concat(world.margins(world.truth / 2)["category_totals"].assign(region=r) for r in "NS")
    assert "geography" in refusal("spree", **world.tables(category_totals=totals))
    geography = pd.DataFrame({"area": [f"a{a:02}" for a in range(1, 30)], "region": "N"})
    assert "none for 1 area: a00" in refusal(
        "spree", **world.tables(category_totals=totals), geography=geography
    )


def test_respondents_that_cannot_be_used_are_reported(world):
    world.proxy[5, 1] = 0
    assert any("a05 / c1" in w for w in arealis.estimate("gspree", **world.tables(), zero_fill=0).warnings)


@pytest.mark.parametrize(
    "options", [{}, {"structure": "category", "effects": "fixed"}, {"structure": "full"}], ids=str
)
def test_a_category_that_the_survey_never_saw_is_reported(world, options):
    world.survey[:, 3] = 0
    result = arealis.estimate("gspree", **world.tables(), **options)
    assert any("nobody in category c3" in warning for warning in result.warnings)
    assert world.covered(result) > 0.85


def test_totals_in_thousands_are_noticed(world):
    result = arealis.estimate("gspree", **world.tables(**world.margins(world.truth / 1000)))
    assert any("thousands" in warning for warning in result.warnings)


def test_weighted_counts_given_as_a_sample_are_noticed(world):
    grossed = world.survey * world.truth.sum(axis=1, keepdims=True) / 400
    result = arealis.estimate("gspree", **world.tables(survey=world.long(grossed)))
    assert any("unweighted" in warning for warning in result.warnings)
