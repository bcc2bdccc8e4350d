import numpy as np
import pytest
from scipy import integrate

from arealis.numerics.mixed.reml import ProfileLikelihood
from tests.surveys import by_area, fit, parameters, refusal, survey

AS_THE_PAPER = {"prior_degrees": 0, "area_variance": "reml", "finite_population": False}


def test_the_papers_weight_and_mse_follow_from_the_two_estimators():
    tables = survey(unsampled=0)
    direct = fit("direct", tables).estimates
    synthetic = fit("microsimulation", tables, area_variance="reml", finite_population=False).estimates
    found = fit("composite", tables, **AS_THE_PAPER).estimates
    gamma = synthetic["rmse"] ** 2 / (synthetic["rmse"] ** 2 + direct["rmse"] ** 2)
    np.testing.assert_allclose(found["direct_weight"], gamma)
    np.testing.assert_allclose(
        found["estimate"], gamma * direct["estimate"] + (1 - gamma) * synthetic["estimate"]
    )
    np.testing.assert_allclose(found["rmse"] ** 2, gamma * direct["rmse"] ** 2)
    np.testing.assert_allclose(found[["direct", "synthetic"]].T, [direct["estimate"], synthetic["estimate"]])


@pytest.mark.parametrize("delta", [2 / 3, 2])
def test_sample_size_weights_follow_the_areas_share_of_the_sample(delta):
    tables = survey()
    found = by_area(fit("composite", tables, weighting="sample-size", delta=delta))
    drawn = tables["sample"]["area"].value_counts(normalize=True).reindex(found.index, fill_value=0)
    gamma = np.minimum(1, drawn / (delta * found["population"] / found["population"].sum()))
    np.testing.assert_allclose(found["direct_weight"], gamma)
    expected = (gamma * found["direct_smoothed_rmse"].fillna(0)) ** 2 + (
        (1 - gamma) * found["synthetic_rmse"]
    ) ** 2
    np.testing.assert_allclose(found["rmse"] ** 2, expected)


def test_delta_is_not_ignored_in_silence():
    assert "no effect" in refusal(fit, "composite", survey(), delta=2)


def test_an_unsampled_area_gets_the_microsimulation():
    tables = survey()
    found, synthetic = (
        fit(name, tables).estimates.query("not sampled") for name in ("composite", "microsimulation")
    )
    assert len(found) == 1
    np.testing.assert_allclose(found[["estimate", "rmse"]], synthetic[["estimate", "rmse"]])


@pytest.mark.parametrize("options", [{}, AS_THE_PAPER])
def test_a_direct_variance_of_zero_does_not_take_all_the_weight(options):
    tables = survey(unsampled=0)
    tables["sample"].loc[tables["sample"]["area"] == "A03", "income"] = 600
    row = by_area(fit("composite", tables, **options)).loc["A03"]
    assert row["direct_weight"] < 0.9 and row["rmse"] > 10


def test_a_fully_enumerated_area_keeps_its_own_mean():
    tables = survey(unsampled=0)
    own, constraints = tables["sample"].query("area == 'A03'"), tables["constraints"]
    for row in constraints.query("area == 'A03'").itertuples():
        constraints.loc[row.Index, "count"] = (own[row.variable] == row.category).sum()
    row = by_area(fit("composite", tables)).loc["A03"]
    assert (row["estimate"], row["rmse"]) == pytest.approx((own["income"].mean(), 0))


def test_areas_that_look_alike_still_get_a_variance_between_them():
    tables = survey()
    sample = tables["sample"]
    noise = sample.assign(y=np.random.default_rng(0).normal(size=len(sample)))
    tables["sample"] = sample.assign(income=noise["y"] - noise.groupby("area")["y"].transform("mean"))
    assert parameters(fit("composite", tables, area_variance="reml"))["area_variance"] == 0
    assert parameters(fit("composite", tables))["area_variance"] > 0


def test_one_cluster_in_every_area_is_refused():
    tables = survey()
    tables["sample"]["cluster"] = "only"
    assert "more than one sampled cluster" in refusal(fit, "composite", tables)


@pytest.mark.parametrize("spread", [0.5, 3])
def test_the_likelihoods_quantiles_agree_with_numerical_integration(spread):
    y = np.random.default_rng(2).normal(0, spread, 12)
    model = ProfileLikelihood(np.ones((12, 1)), y[None], np.ones(12))

    def density(root):
        return (1 + root**2) ** -5.5 * np.exp(-((y - y.mean()) ** 2).sum() / (2 * (1 + root**2)))

    found = np.sqrt(model.quantiles(model.maximise(), (0.16, 0.5, 0.84))[:, 0])
    mass = np.array([integrate.quad(density, 0, end, epsabs=0)[0] for end in (*found, np.inf)])
    np.testing.assert_allclose(mass[:3] / mass[3], [0.16, 0.5, 0.84], atol=0.01)
