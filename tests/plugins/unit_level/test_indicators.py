"""The indicators and their expectations, against their definitions and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from arealis_unit_level.expectation import Expectations
from arealis_unit_level.indicators import BUILT_IN, HeadCount, Mean, PovertyGap, PovertySeverity, evaluate
from arealis_unit_level.residuals import Empirical, Normal
from arealis_unit_level.stand_ins import StandIns
from arealis_unit_level.transformations import BoxCox

INDICATORS = [indicator() for indicator in BUILT_IN]
UNITS = st.lists(st.tuples(st.integers(0, 2), st.integers(1, 60), st.integers(1, 3)), min_size=1, max_size=60)


def by_definition(y, line):
    low, high = np.quantile(y, [0.2, 0.8], method="averaged_inverted_cdf")
    gap = np.maximum(1 - y / line, 0)
    return {
        "mean": y.mean(),
        "median": np.median(y),
        "head_count": (y < line).mean(),
        "poverty_gap": gap.mean(),
        "poverty_severity": (gap**2).mean(),
        "gini": np.abs(y[:, None] - y).mean() / 2 / y.mean(),
        "quintile_share": (y[y > high].mean() if (y > high).any() else y.max()) / y[y <= low].mean(),
        **{f"q{level}": np.percentile(y, level) for level in (10, 25, 75, 90)},
    }


@given(UNITS)
def test_each_indicator_meets_its_definition_and_a_weight_counts_as_copies(units):
    area, y, weight = np.array(units).T
    plain, weighted = (
        evaluate(INDICATORS, y * 1.0, w * 1.0, [(area, 4)], 20)[0] for w in (weight**0, weight)
    )
    assert np.isnan(plain[:, 3]).all()
    for code in np.unique(area):
        own = area == code
        once, copied = by_definition(y[own], 20), by_definition(y[own].repeat(weight[own]), 20)
        for row, indicator in enumerate(INDICATORS):
            assert plain[row, code] == pytest.approx(once[indicator.name], abs=1e-9)
            if not hasattr(indicator, "level"):  # a quantile is interpolated between units
                assert weighted[row, code] == pytest.approx(copied[indicator.name], abs=1e-9)


@pytest.mark.parametrize("largest_variance", [0.0, 0.05, 3.0])
def test_expectations_are_the_closed_forms_of_the_lognormal(largest_variance):
    m, variance, line = np.linspace(3, 8, 40), np.linspace(0, largest_variance, 40), 200.0
    means = [Mean(), HeadCount(), PovertyGap(), PovertySeverity()]
    table = Expectations.tabulate(means, line, BoxCox(0, 0), Normal(0.5), (3, 8), variance)
    mean, *poverty = table.sums(m, np.ones(40), np.arange(40))
    s = np.sqrt(0.25 + variance)
    below = [
        np.exp(k * m + (k * s) ** 2 / 2) / line**k * stats.norm.cdf(np.log(line), m + k * s**2, s)
        for k in range(3)
    ]
    np.testing.assert_allclose(mean, np.exp(m + s**2 / 2), rtol=3e-4)
    np.testing.assert_allclose(
        poverty, [below[0], below[0] - below[1], below[0] - 2 * below[1] + below[2]], atol=1e-5
    )


def test_expectations_over_the_residuals_are_their_plain_average():
    rng = np.random.default_rng(1)
    residuals = Empirical.of(rng.exponential(size=300), rng.uniform(1, 3, 300), 0.5, 300)
    m = np.linspace(4, 6, 5)
    table = Expectations.tabulate([HeadCount()], 150, BoxCox(0, 0), residuals, (4, 6), np.full(5, 0.01))
    expected = stats.norm.cdf(np.log(150), m[:, None] + residuals.values, 0.1) @ residuals.weight
    np.testing.assert_allclose(table.sums(m, np.ones(5), np.arange(5))[0], expected, atol=1e-4)


@pytest.mark.parametrize("units", [500, 2500, 10_000])
def test_stand_ins_vary_as_much_as_the_areas_real_units(units):
    rng = np.random.default_rng(2)
    predicted, ones = rng.standard_normal(units), np.ones(units)
    chosen = StandIns.choose(predicted, np.zeros(units, dtype=int), ones, ones, 1)
    chance = stats.norm.cdf(-0.5 - predicted)
    shares = [
        np.average(chosen.uniforms(rng) < chance[chosen.rows], weights=chosen.weight) for _ in range(500)
    ]
    assert len(chosen.rows) <= 2000 and chosen.weight.sum() == pytest.approx(units)
    assert np.mean(shares) == pytest.approx(chance.mean(), abs=0.002)
    assert np.std(shares) == pytest.approx(np.sqrt(chance @ (1 - chance)) / units, rel=0.12)
