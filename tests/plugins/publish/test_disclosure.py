"""The promises of rounding and suppression, held on the published table alone, as an outsider would."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from arealis import Geography, Result
from arealis_publish.disclosure.bridges import bridges
from tests.plugins.publish.outsider import release_of

SEEDS = st.integers(0, 10**6)


def made_up(seed, most_areas=12, measure="count"):
    """Return a skewed table with zeros and some large errors, and a geography of 0 to 2 nested levels."""
    rng = np.random.default_rng(seed)
    areas = pd.DataFrame({"area": [f"a{n:03}" for n in range(rng.integers(1, most_areas))]})
    districts = rng.integers(0, max(most_areas // 3, 1), len(areas))
    for level, size in [("district", 1), ("region", 2)][: rng.integers(0, 3)]:
        areas[level] = [f"{level}{n // size}" for n in districts]
    cells = areas[["area"]].merge(
        pd.DataFrame({"category": list("ABCDE")[: rng.integers(1, 6)]}), how="cross"
    )
    values = rng.lognormal(rng.uniform(1, 4), 1.5, len(cells)) * (rng.random(len(cells)) > 0.1)
    values = values.round() if rng.random() < 0.3 else values
    cv = np.where(values > 0, rng.choice([0.05, 0.2, 0.5], len(cells), p=[0.7, 0.2, 0.1]), np.nan)
    cells = cells.assign(estimate=values, lower=values * 0.7, upper=values * 1.4, cv=cv)
    totals = cells.groupby("area")["estimate"].transform("sum").replace(0, 1)
    cells = cells.assign(
        share=values / totals, share_lower=0.7 * values / totals, share_upper=1.4 * values / totals
    )
    return Result(cells, ("area", "category"), measure), Geography(areas)


def publish(result, geography, **options):
    return release_of({"step": result}, geography, **options).tables["step"]


def membership(published, result, geography):
    """Return a 0/1 matrix: which of the result's cells each published figure sums."""
    cells = result.estimates.merge(geography.areas).assign(all="Total")
    rows = [
        (cells[figure.level] == figure.area)
        & ((cells["category"] == figure.category) | (figure.category == "Total"))
        for figure in published.itertuples()
    ]
    return np.array(rows, dtype=float)


@settings(max_examples=30)
@given(SEEDS, st.sampled_from([1, 3, 5, 10, 100]))
def test_rounded_cells_add_up_and_none_moves_by_a_whole_base(seed, base):
    result, geography = made_up(seed, most_areas=30)
    published = publish(result, geography, rounding=base)
    sums, figures = membership(published, result, geography), published["estimate"].to_numpy()
    inner = figures[(published["level"] == "area") & (published["category"] != "Total")]
    assert (sums @ inner == figures).all()
    assert (figures % base == 0).all()
    assert (np.abs(figures - sums @ result.estimates["estimate"].to_numpy()) < base).all()
    assert (
        not (published["lower"] > published["estimate"]).any()
        and not (published["upper"] < published["estimate"]).any()
    )
    assert (
        not (published["share_lower"] > published["share"]).any()
        and not (published["share_upper"] < published["share"]).any()
    )


def test_rounding_stays_near_the_nearest_multiple_and_is_not_biased():
    rng = np.random.default_rng(1)
    cells = pd.DataFrame({"area": np.repeat(range(2000), 5).astype(str), "category": list("ABCDE") * 2000})
    cells = cells.assign(estimate=rng.lognormal(2, 1.5, 10_000), lower=np.nan, upper=np.nan, cv=np.nan)
    published = publish(Result(cells, ("area", "category"), "count"), Geography(), rounding=5)
    moves = cells.merge(published, on=["area", "category"]).eval("estimate_y - estimate_x")
    nearest = (cells["estimate"] / 5).round() * 5 - cells["estimate"]
    assert moves.abs().mean() < 1.15 * nearest.abs().mean()
    assert abs(moves.mean()) < 0.01


def outsider_ranges(published, sums, least):
    """The width of the range that a linear program leaves for each withheld figure."""
    known, values = published["estimate"].notna().to_numpy(), published["estimate"].to_numpy()
    rules = {"A_eq": sums[known], "b_eq": values[known], "A_ub": -sums[~known], "b_ub": -least[~known]}
    widths = []
    for figure in sums[~known]:
        low, high = (linprog(sign * figure, **rules, bounds=(0, 1e7)) for sign in (1, -1))
        assert low.success and high.success
        widths.append(-high.fun - low.fun)
    return np.array(widths)


@settings(max_examples=40)
@given(SEEDS, st.sampled_from([1, 5]), st.sampled_from([None, 10]), st.booleans())
def test_no_suppressed_figure_can_be_worked_out(seed, base, protection, unreliable):
    result, geography = made_up(seed, most_areas=9)
    options = {"rounding": base, "protection": protection, "suppress_unreliable": unreliable}
    published = publish(result, geography, suppress_below=10, **options)
    sums, withheld = membership(published, result, geography), published["estimate"].isna()
    exact = sums @ result.estimates["estimate"].to_numpy()
    assert withheld[(exact > 0) & (exact < 10)].all()
    assert not (unreliable and (published["cv"] > 0.333).any())
    # The outsider also knows that a figure marked u is not small.
    widths = outsider_ranges(published, sums, np.where(published["mark"] == "u", 10.0, 0))
    assert (widths >= (protection or base) - 1e-6).all()
    assert published.loc[withheld, "estimate":"reliability"].isna().all(axis=None)
    assert published.loc[withheld, "mark"].isin(["c", "u"]).all()
    hidden_totals = published[withheld & (published["category"] == "Total")][["level", "area"]]
    assert published.merge(hidden_totals).filter(like="share").isna().all(axis=None)


def test_the_outsider_does_find_a_cell_that_is_suppressed_alone():
    result, geography = made_up(3)
    published = publish(result, geography)
    published.loc[0, "estimate"] = np.nan
    widths = outsider_ranges(published, membership(published, result, geography), np.zeros(len(published)))
    assert widths == pytest.approx([0], abs=1e-6)


def test_one_small_cell_costs_three_more_and_no_total():
    cells = pd.DataFrame({"area": list("aaabbbccc"), "category": list("XYZ") * 3})
    cells = cells.assign(
        estimate=[3.0, 20, 90, 30, 25, 80, 70, 60, 99], lower=np.nan, upper=np.nan, cv=np.nan
    )
    published = publish(Result(cells, ("area", "category"), "count"), Geography(), suppress_below=5)
    assert published.loc[published["mark"] == "c", ["area", "category"]].sum(axis=1).tolist() == [
        "aX",
        "aY",
        "bX",
        "bY",
    ]


@given(SEEDS)
def test_a_suppressed_proportion_cannot_be_worked_out_from_larger_areas(seed):
    _, geography = made_up(seed)
    rng = np.random.default_rng(seed)
    size = len(geography.areas)
    cells = geography.areas[["area"]].assign(
        estimate=rng.beta(1, 5, size), population=rng.integers(50, 300, size)
    )
    cells = cells.assign(lower=np.nan, upper=np.nan, cv=np.nan)
    published = publish(Result(cells, ("area",), "proportion"), geography, suppress_below=10, decimals=10)
    sums = membership(
        published.assign(category="A"), Result(cells.assign(category="A"), (), "count"), geography
    )
    weights = sums * cells["population"].to_numpy()
    means = weights / weights.sum(axis=1, keepdims=True)
    shown = published["estimate"].notna().to_numpy()
    assert published["estimate"][shown].to_numpy() == pytest.approx(
        (means @ cells["estimate"].to_numpy())[shown]
    )
    assert not shown[weights @ cells["estimate"].to_numpy() < 10].any()
    rank = np.linalg.matrix_rank(means[shown]) if shown.any() else 0
    assert all(np.linalg.matrix_rank(np.vstack([means[shown], row])) > rank for row in means[~shown])


def test_a_share_is_not_suppressed_alone_when_shares_sum_to_one():
    cells = pd.DataFrame(
        {"area": list("aaabbb"), "category": list("XYZ") * 2, "estimate": [0.1, 0.2, 0.7] * 2}
    )
    cells = cells.assign(lower=np.nan, upper=np.nan, cv=[0.9, 0.1, 0.1, 0.1, 0.1, 0.1])
    published = publish(
        Result(cells, ("area", "category"), "proportion"), Geography(), suppress_unreliable=True
    )
    assert published.dropna(subset="mark")[["area", "category", "mark"]].sum(axis=1).tolist() == [
        "aXu",
        "aYc",
    ]


def shares_of(values, **columns):
    cells = pd.DataFrame({"area": np.repeat(list("abcdef")[: len(values)], len(values[0]))})
    cells["category"] = list("XYZ")[: len(values[0])] * len(values)
    cells = cells.assign(estimate=np.ravel(values), lower=np.nan, upper=np.nan, cv=np.nan, **columns)
    return Result(cells.assign(measure="share"), ("area", "category"), "proportion")


def test_a_share_of_one_is_not_left_beside_published_zeros():
    result = shares_of([[1.0, 0, 0], [0.5, 0.25, 0.25]], population=[4] * 3 + [400] * 3)
    published = publish(result, Geography(), suppress_below=10)
    assert published.loc[published["area"] == "a", "estimate"].isna().sum() >= 2


@settings(max_examples=40)
@given(SEEDS)
def test_no_share_follows_from_its_larger_areas_and_from_shares_adding_up_to_one(seed):
    _, geography = made_up(seed, most_areas=7)
    rng, size = np.random.default_rng(seed), len(geography.areas)
    counts = (
        rng.integers(1, 40, (size, 3)) * (rng.random((size, 3)) < 0.6) + np.eye(3)[rng.integers(0, 3, size)]
    )
    population = counts.sum(axis=1).repeat(3)
    result = shares_of(counts / counts.sum(axis=1, keepdims=True), population=population)
    result.estimates["area"] = geography.areas["area"].repeat(3).to_numpy()
    published = publish(result, geography, suppress_below=10)
    sums, shown = membership(published, result, geography), published["estimate"].notna().to_numpy()
    exact = sums @ counts.ravel()
    assert not shown[(exact > 0) & (exact < 10)].any()
    # The outsider knows each area's population, and so has counts.
    known = np.vstack([sums[shown], np.kron(np.eye(size), np.ones(3))])
    for figure in sums[~shown]:
        low, high = (linprog(sign * figure, A_eq=known, b_eq=known @ counts.ravel()) for sign in (1, -1))
        assert -high.fun - low.fun > 0.5


@pytest.mark.parametrize(
    ("estimates", "population"), [([0.99, 0.5, 0.6], 100), ([0.01, 0.5, 0.6], [100, 100, np.nan])]
)
def test_a_proportion_is_withheld_if_it_or_its_remainder_is_small(estimates, population):
    cells = pd.DataFrame({"area": list("abc"), "estimate": estimates, "population": population})
    result = Result(cells.assign(lower=np.nan, upper=np.nan, cv=np.nan), ("area",), "proportion")
    assert publish(result, Geography(), suppress_below=5).loc[0, "mark"] == "c"


def test_periods_are_never_summed_and_a_part_is_never_given_as_the_whole():
    cells = pd.DataFrame(
        {"area": list("aabbc"), "period": ["2020", "2021"] * 2 + ["2020"], "estimate": [1.0, 2, 4, 8, 16]}
    )
    result = Result(cells.assign(lower=np.nan, upper=np.nan, cv=np.nan), ("area", "period"), "count")
    published = publish(result, Geography(pd.DataFrame({"area": list("abc"), "region": list("NSS")})))
    larger = published[published["level"] != "area"].set_index(["area", "period"])
    assert larger["estimate"].dropna().to_dict() == {
        ("N", "2020"): 1,
        ("N", "2021"): 2,
        ("S", "2020"): 20,
        ("Total", "2020"): 21,
    }
    assert larger.loc[[("S", "2021"), ("Total", "2021")], "mark"].tolist() == ["x", "x"]


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=12))
def test_a_bridge_is_an_edge_whose_loss_splits_the_graph(edges):
    def components(kept):
        return connected_components(coo_array((np.ones(len(kept)), kept.T), shape=(8, 8)), directed=False)[0]

    edges = np.array(edges)
    expected = [components(np.delete(edges, at, axis=0)) > components(edges) for at in range(len(edges))]
    assert bridges(edges[:, 0], edges[:, 1], 8).tolist() == expected
