import numpy as np
import pandas as pd
import pytest

from tests.core.inputs.reading import TOTALS, rows, said

WIDE = {"into": "category"}


def counts(areas, categories, seed=0, mean=5000):
    cells = np.random.default_rng(seed).negative_binomial(2, 2 / (2 + mean), (areas, categories))
    index = pd.Index([f"a{n}" for n in range(areas)], name="area")
    return pd.DataFrame(cells, index, [f"c{n}" for n in range(categories)])


@pytest.mark.parametrize(
    "label", ["Total", "TOTAL:", "All areas", "Insgesamt", "Yhteensä", "_T", "North total"]
)
def test_a_row_named_as_a_total_is_left_out_with_a_warning(given, label):
    found = given(f"area,count\na,1\n{label},3\nb,2\n", TOTALS)
    assert rows(found) == [("a", 1), ("b", 2)]
    assert "(row 3)" in said(found)


@pytest.mark.parametrize("label", ["All other", "Allerdale", "Totnes", "All Saints", "Sumter"])
def test_labels_that_only_resemble_totals_stay(given, label):
    assert len(given(f"area,count\na,1\nb,2\n{label},9\n", TOTALS).table) == 3


def test_a_total_stays_if_it_is_the_only_label_or_the_round_keeps_it(given):
    assert rows(given("area,category,count\na,Total,1\n")) == [("a", "Total", 1)]
    assert len(given("area,count\na,1\nAll,3\n", TOTALS, totals="keep").table) == 2


def test_a_total_row_may_lack_its_other_labels(given):
    assert rows(given("area,category,count\na,x,1\nTotal,,1\n")) == [("a", "x", 1)]
    for name in ("Total", "Column Total", "TOTAL NSW"):
        assert rows(given(f"area,name,count\na,Ayr,1\n,{name},1\n", TOTALS)) == [("a", 1)]


def test_a_country_among_its_areas_is_known_by_its_sum(given):
    table = counts(12, 1)["c0"].rename("count")
    found = given(
        pd.concat([table, pd.Series({"K04": table.sum()}, name="count")]).rename_axis("area").to_csv(), TOTALS
    )
    assert found.table["count"].sum() == table.sum()
    assert found.how["totals_left_out"] == {"area": ["K04"]}


@pytest.mark.parametrize("seed", range(3))
def test_subtotal_columns_are_left_out_wherever_they_stand(given, seed):
    detail = counts(30, 7, seed)
    table = detail.assign(p=detail.c0 + detail.c4, q=detail.c1 + detail.c2 + detail.c6, r=detail.sum(axis=1))
    found = given(table.sample(frac=1, axis=1, random_state=seed).to_csv(), wide=WIDE)
    assert found.how["totals_left_out"] == {"category": ["p", "q", "r"]}
    assert found.table["count"].sum() == detail.sum().sum()


@pytest.mark.parametrize("direction", [1, -1])
def test_regions_among_their_districts_are_left_out(given, direction):
    detail, parts = counts(300, 6), []
    for number, districts in enumerate([detail[:1], detail[1:4], detail[4:90], detail[90:]]):
        parts += [districts.sum().to_frame(f"R{number}").T, districts]
    table = pd.concat([detail.sum().to_frame("Land").T, *parts]).rename_axis("area")
    found = given(table[::direction].to_csv(), wide=WIDE)
    assert found.how["totals_left_out"] == {"area": ["Land", "R0", "R1", "R2", "R3"]}


@pytest.mark.parametrize("mean", [0.2, 2, 30, 5000])
@pytest.mark.parametrize("shape", [(3, 3), (12, 4), (9, 40), (2000, 3)])
def test_sums_that_meet_by_chance_are_no_totals(given, shape, mean):
    for seed in range(2):
        assert "totals_left_out" not in given(counts(*shape, seed, mean).to_csv(), wide=WIDE).how


def test_round_and_proportional_tables_have_no_totals(given):
    assert given("area,count\na,1000\nb,2000\nc,3000\n", TOTALS).warnings == ()
    table = counts(20, 3) * 0 + np.outer(np.arange(1, 21) * 100_000, [2, 3, 5])
    assert "totals_left_out" not in given(table.to_csv(), wide=WIDE).how
