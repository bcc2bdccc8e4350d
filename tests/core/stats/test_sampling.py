"""Samples must have the inclusion probabilities and the correlations that their plan states."""

import numpy as np
import pytest

from arealis import Labels
from arealis.stats.sampling import FittedDesign, SamplingPlan
from tests.core.stats.survey.reading import axis, by_area, clustered, read, shares

PLANS = [
    SamplingPlan(),
    SamplingPlan(strata=3, oversampling=4),
    SamplingPlan(informative=0.7),
    SamplingPlan(cluster_size=5, strata=2, oversampling=2, informative=0.5),
]
AREAS, CATEGORIES = Labels.numbered("area", 800), Labels.numbered("category", 3)
COUNTS = np.tile([5000.0, 3000, 2000], (800, 1))


@pytest.mark.parametrize("plan", PLANS)
def test_weights_of_units_give_unbiased_totals(plan):
    rng = np.random.default_rng(0)
    area, y = np.repeat(np.arange(800), 150), np.tile(rng.exponential(size=150), 800)
    drawn = plan.from_units(area, np.full(800, 30), y, rng)
    totals = np.bincount(area[drawn.index], drawn["weight"] * y[drawn.index])
    assert drawn.index.is_unique and len(drawn) == 800 * 30
    assert abs(totals.mean() - y[:150].sum()) < 3.5 * totals.std() / 800**0.5
    assert (y[drawn.index].mean() > 1.05 * y.mean()) == (not plan.is_simple)


@pytest.mark.parametrize("plan", PLANS)
def test_weights_of_persons_give_unbiased_counts(plan):
    drawn = plan.from_counts(COUNTS, np.full(800, 60), np.random.default_rng(0), AREAS, CATEGORIES)
    np.testing.assert_allclose(drawn.groupby("category")["weight"].sum(), COUNTS.sum(axis=0), rtol=0.03)


def test_clusters_have_the_planned_design_effect():
    plan, rng = SamplingPlan(cluster_size=10, intraclass_correlation=0.2), np.random.default_rng(0)
    found = shares(plan.from_counts(COUNTS, np.full(800, 60), rng, AREAS, CATEGORIES))
    simple = np.array([0.25, 0.21, 0.16]) / 60
    np.testing.assert_allclose(found.estimate.var(axis=0) / simple, 2.8, rtol=0.15)
    area, y = np.repeat(np.arange(200), 800), rng.normal(size=160_000)
    drawn = plan.from_units(area, np.full(200, 60), y, rng)
    assert 10 * drawn.assign(y=y[drawn.index]).groupby("cluster")["y"].mean().var() == pytest.approx(
        2.8, 0.15
    )


def test_a_rotating_panel_has_the_autocorrelation_of_its_overlap():
    plan, periods = SamplingPlan(waves=5, persistence=0.875), Labels.numbered("period", 6)
    counts = np.repeat(COUNTS[:, None], 6, axis=1)
    drawn = plan.from_counts(counts, np.full(800, 20), np.random.default_rng(0), AREAS, periods, CATEGORIES)
    share = drawn["category"].eq("C1").groupby([drawn["area"], drawn["period"]]).mean().unstack()
    assert np.diagonal(share.corr(), 1).mean() == pytest.approx(0.7, abs=0.03)
    assert drawn.groupby("cluster").size().max() == 5


def test_redrawn_answers_keep_the_surveys_clustering():
    survey, rng = read(clustered(areas=400)), np.random.default_rng(1)
    domains, categories = by_area(survey), axis(survey, "category")
    design = FittedDesign.of(survey, domains.codes, domains.shares(categories))
    np.testing.assert_allclose(design.correlation, 0.2, atol=0.02)
    drawn = design.categories(np.tile([0.5, 0.3, 0.2], (len(survey.rows), 1)), rng)
    for answers, variance in ((drawn == 0, 0.25), (design.errors(len(drawn), rng)[0], 1)):
        assert (np.bincount(survey.cluster, answers) / 10).var() == pytest.approx(variance * 0.28, rel=0.12)
