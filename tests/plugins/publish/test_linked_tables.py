"""A release is protected as a whole: tables of the same people, crossing groupings, and corrections."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from arealis import Geography, Result
from tests.plugins.publish.outsider import ranges, release_of

SEEDS = st.integers(0, 10**6)
NO_ERRORS = {"lower": np.nan, "upper": np.nan, "cv": np.nan}
TENURE, CARS = np.divmod(np.arange(6), 2)
# Each table's categories, as sets of the six kinds of household.
KINDS = {
    "tenure": {f"t{n}": n == TENURE for n in range(3)},
    "cars": {f"c{n}": n == CARS for n in range(2)},
    "broad": {"own": TENURE == 0, "rent": TENURE > 0},
    "rates": {f"t{n}": n == TENURE for n in range(3)},
}


def households(rng):
    size = rng.integers(2, 8)
    areas = pd.DataFrame({"area": [f"a{n}" for n in range(size)]})
    for level in ("district", "health")[: rng.integers(0, 3)]:
        areas[level] = [f"{level}{n}" for n in rng.integers(0, 2, size)]
    counts = rng.lognormal(rng.uniform(1, 3.5), 1.3, (size, 6)) * (rng.random((size, 6)) > 0.15)
    counts[:, 0] += 1
    return counts.round() if rng.random() < 0.5 else counts, Geography(areas)


def results_of(counts, geography, steps):
    results = {}
    for step in steps:
        key, areas = "indicator" if step == "rates" else "category", geography.areas["area"]
        parts = [
            pd.DataFrame({"area": areas, key: label, "estimate": counts @ kinds, **NO_ERRORS})
            for label, kinds in KINDS[step].items()
        ]
        cells = pd.concat(parts, ignore_index=True)
        if step == "rates":
            cells["population"] = np.tile(counts.sum(axis=1), 3)
            cells["estimate"] /= cells["population"]
        results[step] = Result(cells, ("area", key), "proportion" if step == "rates" else "count")
    return results


def figures_of(published, geography):
    """Return each figure as a sum of the households' counts, and whether it is shown."""
    areas, sums, shown = geography.areas.assign(all="Total"), [], []
    for step, cells in published.tables.items():
        for figure in cells.to_dict("records"):
            kinds = KINDS[step].get(figure.get("category") or figure["indicator"], np.ones(6))
            sums.append(np.outer(areas[figure["level"]] == figure["area"], kinds).ravel())
            shown.append(not np.isnan(figure["estimate"]))
    return np.array(sums, dtype=float), np.array(shown)


def steps_of(rng):
    return [["tenure", "cars"], ["tenure", "cars", "broad"], ["rates"], ["tenure", "rates"]][rng.integers(4)]


def common_knowledge(steps, size):
    """Proportions are published without their populations, which an outsider may know."""
    return np.kron(np.eye(size), np.ones(6)) if steps == ["rates"] else np.zeros((0, size * 6))


@pytest.mark.slow
@settings(max_examples=15)
@given(SEEDS)
@example(7349)  # a small area's total, which is also the population behind another table's proportions
def test_no_figure_that_was_never_published_follows_from_a_release_and_its_correction(seed):
    rng = np.random.default_rng(seed)
    (counts, geography), steps = households(rng), steps_of(rng)
    size, corrected = len(counts), counts.copy()
    corrected[area := rng.integers(size)] = rng.lognormal(2, 1.3, 6) + 1
    first = release_of(results_of(counts, geography, steps), geography, suppress_below=8)
    second = release_of(results_of(corrected, geography, steps), geography, first, suppress_below=8)
    (sums, before), (_, after) = figures_of(first, geography), figures_of(second, geography)
    for shown, truth in ((before, sums @ counts.ravel()), (after, sums @ corrected.ravel())):
        assert not shown[(truth > 0) & (truth < 8)].any()
    # The outsider has the unrounded value of all that is shown, and knows which area was corrected.
    changed = np.repeat(np.arange(size) == area, 6)
    sums = np.vstack([sums, population := common_knowledge(steps, size)])
    before, after = (np.append(shown, np.ones(len(population), dtype=bool)) for shown in (before, after))
    old = np.hstack([sums, np.zeros((len(sums), 6))])
    new = np.hstack([sums * ~changed, sums[:, changed]])
    known, is_same = np.vstack([old[before], new[after]]), ~sums[:, changed].any(axis=1)
    never = np.vstack([old[~before & ~(after & is_same)], new[~after & ~is_same]])
    values = known @ np.append(counts, corrected[area])
    assert (ranges(known, values, np.unique(never, axis=0)) > 1e-3).all()


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([1, 5, 10]))
def test_linked_tables_add_up_and_give_one_value_to_a_figure_that_appears_twice(seed, base):
    counts, geography = households(np.random.default_rng(seed))
    published = release_of(
        results_of(counts, geography, ["tenure", "cars", "broad"]), geography, rounding=base
    )
    sums, _ = figures_of(published, geography)
    values = pd.concat(published.tables.values())["estimate"].to_numpy()
    assert (np.abs(values - sums @ counts.ravel()) < base).all()
    assert pd.Series(values).groupby(np.unique(sums, axis=0, return_inverse=True)[1]).nunique().max() == 1
    fitted = sums @ np.linalg.lstsq(sums, values)[0]
    assert np.allclose(fitted, values) == published.adds_up


def test_a_release_admits_it_when_no_rounding_can_add_up():
    """Three groupings pair four areas in every way. No whole numbers give each pair exactly 1."""
    areas = pd.DataFrame({"area": list("abcd"), "x": list("PPQQ"), "y": list("RSRS"), "z": list("UVVU")})
    result = Result(areas[["area"]].assign(estimate=0.5, **NO_ERRORS), ("area",), "count")
    published = release_of({"step": result}, Geography(areas))
    assert not published.adds_up
    assert (published.tables["step"].query("level in ['x', 'y', 'z']")["estimate"] == 1).all()


@settings(max_examples=25)
@given(SEEDS)
def test_a_correction_that_moves_people_between_categories_revises_no_other_area(seed):
    rng = np.random.default_rng(seed)
    counts, geography = rng.uniform(20, 99, (9, 6)), Geography(pd.DataFrame({"area": list("abcdefghi")}))
    first = release_of(results_of(counts, geography, ["tenure"]), geography, rounding=10)
    counts[0, [0, 2]] += [10, -10]
    second = release_of(results_of(counts, geography, ["tenure"]), geography, first, rounding=10)
    moved = first.tables["tenure"]["estimate"] != second.tables["tenure"]["estimate"]
    assert set(first.tables["tenure"]["area"][moved]) == {"a", "Total"}


def direct(measure, estimates, respondents, largest):
    cells = pd.DataFrame({"area": list("abcd"), "estimate": estimates, "population": 500.0, **NO_ERRORS})
    result = Result(cells.assign(respondents=respondents, largest_contribution=largest), ("area",), measure)
    return {"step": result}


@pytest.mark.parametrize(
    ("results", "loosened"),
    [
        (direct("proportion", [0, 0.2, 0.3, 0.4], [2, 30, 30, 30], 0.1), {"min_respondents": 2}),
        (direct("mean", [32341, 100, 200, 300], [1, 30, 30, 30], 0.1), {"min_respondents": 0}),
        (direct("total", [9e6, 1e6, 2e6, 3e6], 30, [0.95, 0.1, 0.1, 0.1]), {"max_contribution": 0.96}),
    ],
)
def test_a_figure_of_few_respondents_or_of_one_large_one_is_withheld_with_another(results, loosened):
    marks = release_of(results, Geography()).tables["step"]["mark"].fillna("").tolist()
    assert marks[0] == "c" and marks.count("c") == 2 and marks[-1] == ""
    assert release_of(results, Geography(), **loosened).tables["step"]["mark"].isna().all()


def test_a_zero_in_one_area_does_not_stop_the_protection_of_another():
    results = direct("proportion", [0, 0.01, 0.3, 0.4], 30, 0.1)
    cells = release_of(results, Geography(), suppress_below=10).tables["step"]
    assert cells["mark"].fillna("").tolist() == ["", "c", "c", "", ""]


def test_totals_are_honest_about_missing_and_uninhabited_areas():
    areas = pd.DataFrame({"area": list("abcde"), "region": list("NNNSS")})
    cells = areas[["area"]].assign(estimate=[10, 20, np.nan, 5, 7], population=[1.0, 3, 0, 1, 1], **NO_ERRORS)
    whole = release_of({"step": Result(cells, ("area",), "mean")}, Geography(areas)).tables["step"]
    assert whole["estimate"].tolist()[-3:] == [17.5, 6, 13.667]  # 70/4, 12/2, 82/6
    assert whole["mark"][2] == "z"
    part = release_of({"step": Result(cells[:4], ("area",), "mean")}, Geography(areas)).tables["step"]
    assert part["mark"].fillna("").tolist()[-3:] == ["", "x", "x"]


def test_a_median_is_never_formed_from_areas_but_taken_from_the_run():
    areas = pd.DataFrame({"area": list("abcd"), "region": list("NNSS")})
    cells = areas[["area"]].assign(estimate=[1.0, 2, 3, 4], population=9.0, measure="other", **NO_ERRORS)
    own = pd.DataFrame(
        [{"level": "region", "area": "N", "estimate": 1.1, "rmse": 0.1, "lower": 1, "upper": 2}]
    )
    result = Result(cells, ("area",), "mean", tables={"larger_areas": own})
    cells = release_of({"step": result}, Geography(areas)).tables["step"]
    assert cells[4:][["area", "estimate", "upper"]].to_numpy().tolist() == [["N", 1.1, 2]]


def test_a_total_beyond_the_whole_numbers_of_a_double_gets_a_larger_base():
    results = direct("total", [4.1e15 + 0.5, 3.3e15, 2.9e15, 2.0e15], 30, 0.1)
    cells = release_of(results, Geography()).tables["step"]
    assert cells["estimate"].iloc[-1] == pytest.approx(1.23e16, rel=1e-12)


def test_a_larger_areas_median_is_withheld_if_it_rests_on_too_few_respondents():
    areas = pd.DataFrame({"area": list("abcd"), "region": list("NNSS")})
    cells = direct("mean", [1.0, 2, 3, 4], [1, 1, 1, 2], np.nan)["step"].estimates.assign(measure="other")
    own = pd.DataFrame(
        {"level": "region", "area": ["N", "S"], "estimate": 2.0, "rmse": 0.1, "lower": 1, "upper": 3}
    )
    result = Result(cells, ("area",), "mean", tables={"larger_areas": own})
    marks = release_of({"step": result}, Geography(areas)).tables["step"]["mark"]
    assert marks.fillna("").tolist() == ["c"] * 5 + [""]
