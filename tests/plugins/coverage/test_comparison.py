import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

from arealis_coverage.estimator import fit_model
from arealis_coverage.groups import AGE_SEX_GROUPS
from arealis_coverage.inputs import read_inputs
from arealis_coverage.options import CoverageOptions
from tests.plugins.coverage.samples import adjust, cells, drawn, with_dual_system, written


def comparison(result):
    return result.tables["model_comparison"].set_index(["estimation_area", "stratum"])


@pytest.mark.parametrize(
    ("model", "terms"),
    [("synthetic", "x:group"), ("collapsed", "x:wider"), ("local_effects", "x:wider + x:C(area, Sum)")],
)
def test_bic_and_adjusted_r2_agree_with_statsmodels(model, terms):
    tables = drawn()
    tables["matches"] = tables["matches"].query("both + census_only > 0")
    rows = with_dual_system(tables["matches"]).query("area < 'South' and stratum == 'H2'")
    rows["wider"] = rows["group"].map(AGE_SEX_GROUPS)
    peer = smf.wls(f"y ~ 0 + {terms}", rows, weights=1 / rows["x"]).fit()
    ours = comparison(adjust(tables, dual_system="chapman")).loc["North", "H2"]
    # statsmodels keeps the likelihood's constants, which are the same for all three models.
    constant = len(rows) * (1 + np.log(2 * np.pi)) + np.log(rows["x"]).sum()
    assert ours[f"bic_{model}"] == pytest.approx(peer.bic - constant)
    assert ours[f"adjusted_r2_{model}"] == pytest.approx(peer.rsquared_adj)


def equal_clusters(missed):
    """Clusters of 100 counted persons; `missed` is (areas, strata, clusters)."""
    return written(
        [("E", f"A{a}", f"H{h}", "g", 10_000) for a, h in np.ndindex(missed.shape[:2])],
        [(f"A{a}", f"H{h}", c, "g", 100, 0, missed[a, h, c]) for a, h, c in np.ndindex(missed.shape)],
    )


def test_with_equal_clusters_the_tests_are_analyses_of_variance():
    tables = equal_clusters(
        np.random.default_rng(3).poisson([[[10], [20]], [[12], [22]], [[9], [25]]], (3, 2, 6))
    )
    ours, rows = comparison(adjust(tables)).loc["E"], tables["matches"]
    for stratum, part in rows.groupby("stratum"):
        peer = smf.ols("survey_only ~ area", part).fit()
        assert ours.loc[stratum, "f_statistic"] == pytest.approx(peer.fvalue)
        assert ours.loc[stratum, "p_value"] == pytest.approx(peer.f_pvalue)
        rows.loc[part.index, "scaled"] = part["survey_only"] / np.sqrt(peer.scale)
    peer = anova_lm(smf.ols("scaled ~ stratum * area", rows).fit())
    assert ours["p_value_all_strata"].iloc[0] == pytest.approx(peer.loc["area", "PR(>F)"])


def test_the_tests_keep_their_level_when_clusters_differ_and_areas_do_not():
    rates = {f"E{number}-": [0.88] * 3 for number in range(400)}
    tables = drawn(coverage_rates=rates, cluster_cv=0.8, clusters=6)
    fit, _ = fit_model(*read_inputs(tables, CoverageOptions()), CoverageOptions())
    for test in (fit.spec.test.by_block, fit.spec.test.by_estimation_area):
        assert 0.02 <= (test(fit.collapsed).p_value < 0.05).mean() <= 0.08


def test_auto_takes_local_effects_only_where_areas_differ_and_says_why():
    tables = drawn(coverage_rates={"North": [0.85, 0.97], "South": [0.9, 0.9]})
    result = adjust(tables, significance=0.01)
    choices = comparison(result)
    assert list(choices["model"]) == ["local-effects"] * 2 + ["synthetic"] * 2
    assert list(choices["reason"])[::2] == ["areas differ over all strata", "no evidence that areas differ"]
    for area, model in (("North1", "local-effects"), ("South1", "synthetic")):
        np.testing.assert_allclose(cells(result)[area], cells(adjust(tables, model=model))[area])


def test_auto_finds_effects_that_cancel_over_the_strata():
    missed = np.array([[5, 25, 10], [25, 5, 10]])[:, :, None] + np.arange(5)
    choices = comparison(adjust(equal_clusters(missed)))
    assert list(choices["model"]) == ["local-effects", "local-effects", "synthetic"]
    assert choices["reason"].iloc[0] == "areas differ in this stratum"
