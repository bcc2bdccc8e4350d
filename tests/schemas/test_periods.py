"""Period labels come out in time order, and evenly spaced where the calendar is."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arealis_schemas.periods import period_lengths, period_times, sort_periods

SERIES = [
    (["1999", "2000", "2001"], 1),
    (["9", "10", "11"], 1),
    (["wave 9", "Wave 10", "wave 11"], 1),
    (["2019H2", "2020-S1", "H2 2020"], 1 / 2),
    (["2019Q3", "2019-Q4", "2020 q1"], 1 / 4),
    (["Q3 2019", "Q4 2019", "Q1 2020"], 1 / 4),
    (["20193", "20194", "20201"], 1 / 4),
    (["2011-11", "2011-12", "2012-01"], 1 / 12),
    (["2011/11", "2011/12", "2012/01"], 1 / 12),
    (["2019M9", "2019M10", "2019M11"], 1 / 12),
    (["201111", "201112", "201201"], 1 / 12),
    (["2019.11", "2019.12", "2020.01"], 1 / 12),
    (["11/2019", "12/2019", "01/2020"], 1 / 12),
    (["Nov 2019", "December 2019", "2020 JAN"], 1 / 12),
    (["2020-01-31", "2020-02-29", "2020-03-31"], 1 / 12),
    (["2020-01-01 00:00:00", "2020-02-01 00:00:00", "2020-03-01 00:00:00"], 1 / 12),
    (["31.12.2018", "31.03.2019", "30.06.2019"], 1 / 4),
    (["2020-W52", "2020-W53", "2021-W01"], 7 / 365.2425),
    (["1998/99", "1999/00", "2000/01"], 1),
    (["2009-10", "2010-11", "2011-12"], 1),
    (["201011", "201112", "201213"], 1),
    (["2018/2019", "2019/2020", "2020/2021"], 1),
    (["2001-03", "2002-04", "2003-05"], 1),
    (["2001-03", "2002-03", "2003-03"], 1),
    (["2019.5", "2019.75", "2020"], 1 / 4),
]


@pytest.mark.parametrize(("labels", "gap"), SERIES, ids=[labels[0] for labels, _ in SERIES])
def test_a_series_is_sorted_and_evenly_spaced(labels, gap):
    assert sort_periods([labels[1], labels[2], labels[0]]) == labels
    np.testing.assert_allclose(np.diff(period_times(labels)), gap, atol=1e-9)


def test_different_forms_sort_among_each_other():
    labels = ["2018Q4", "2019", "2019Q1", "2019-03", "2019/20", "2020"]
    assert sort_periods(reversed(labels)) == labels


@pytest.mark.parametrize("label", ["spring", "2019Q5", "2019-13", "2019-02-30", "Mar-19", "03/04/2019", ""])
def test_an_unclear_label_has_no_time_and_comes_last(label):
    assert period_times([label]) == [None]
    assert sort_periods([label, "2019"]) == ["2019", label]


@given(st.lists(st.text("0123456789-/.QMW ", max_size=10), max_size=6), st.randoms())
def test_order_does_not_depend_on_the_order_given(labels, random):
    assert sort_periods(random.sample(labels, len(labels))) == sort_periods(labels)


def test_only_periods_of_several_years_have_a_length():
    assert period_lengths(["2010-2014", "2011-13"]) == [5, 3]
    assert period_lengths(["2005-07", "2005-08"]) == period_lengths(["2019/20", "spring"]) == [None, None]
