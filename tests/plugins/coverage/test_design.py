"""Weights, sampling fractions, replicate weights and small clusters."""

import numpy as np
import pandas as pd
import pytest

import arealis
from tests.plugins.coverage.samples import adjust, areas, cells, warned, written

MISSED = np.array([3, 9, 5, 14, 2, 30, 41, 25, 8, 11, 6, 19])
WEIGHTS = np.array([40, 40, 40, 40, 40, 5, 5, 5, 40, 40, 40, 5.0])


def weighted(**columns):
    """Twelve clusters of 100 counted persons, in an area of ten million."""
    tables = written(
        [("E", "A", "H", "g", 10**7)], [("A", "H", f"{c:02}", "g", 100, 0, n) for c, n in enumerate(MISSED)]
    )
    return tables | {"matches": tables["matches"].assign(**{"weight": WEIGHTS} | columns)}


def linearised_variance():
    ratio = WEIGHTS @ MISSED / (100 * WEIGHTS.sum())
    return 12 / 11 * ((WEIGHTS * (MISSED - 100 * ratio)) ** 2).sum() * (10**7 / (100 * WEIGHTS.sum())) ** 2


def sampling_variance(result):
    """Leave out the allowance for one more missed person."""
    return (cells(result, "sampling_variance") - (10**7 / cells(result, "sample_size")) ** 2).item()


def test_weights_give_the_weighted_ratio_whatever_their_scale():
    expected = 10**7 * (1 + WEIGHTS @ MISSED / (100 * WEIGHTS.sum()))
    for scale in 1, 1e-4:
        result = adjust(weighted(weight=WEIGHTS * scale))
        assert cells(result).item() == pytest.approx(expected)
        assert cells(result, "respondents").item() == 1200 + MISSED.sum()
        assert 800 < cells(result, "sample_size").item() < 950


def test_weights_count_between_the_areas_of_an_estimation_area():
    tables = written(
        [("E", "A", "H", "g", 1000), ("E", "B", "H", "g", 9000)],
        [("A", "H", "1", "g", 100, 0, 20), ("B", "H", "1", "g", 100, 0, 10)],
    )
    tables["matches"]["weight"] = [10, 90]
    assert list(cells(adjust(tables, model="synthetic"))) == pytest.approx([1110, 9990])
    assert list(cells(adjust(tables, model="direct"))) == pytest.approx([1200, 9900])


def test_a_cluster_of_weight_0_is_left_out():
    tables = weighted(weight=WEIGHTS * (MISSED != 41))
    without = tables | {"matches": tables["matches"].query("weight > 0")}
    pd.testing.assert_frame_equal(adjust(tables).estimates, adjust(without).estimates)


def test_fpc_shrinks_the_variance_by_the_fraction_sampled():
    whole, part = (sampling_variance(adjust(weighted(fpc=size))) for size in (10**9, 16))
    assert part / whole == pytest.approx(1 / 4, rel=0.2)


def test_the_bootstrap_and_a_jackknife_both_give_the_linearised_variance():
    jackknife = {f"rep{r}": WEIGHTS * (np.arange(12) != r) * 12 / 11 for r in range(12)}
    declared = {"prefix": "rep", "method": "jackknife"}
    for result in (
        adjust(weighted(), replicates=500),
        adjust(weighted(**jackknife), replicates=500, replicate_weights=declared),
    ):
        assert sampling_variance(result) == pytest.approx(linearised_variance(), rel=0.25)
    # The same replicates with four times the multiplier: the clusters alone could not know.
    wider = adjust(
        weighted(**jackknife), replicates=200, replicate_weights={"prefix": "rep", "multiplier": 11 / 3}
    )
    assert sampling_variance(wider) > 2.5 * linearised_variance()
    assert warned(adjust(weighted(**jackknife)), "rep0", "replicate weights")


def test_a_design_without_meaning_is_refused():
    tables = weighted()
    tables["census"] = pd.concat([tables["census"], tables["census"].assign(group="h")])
    tables["matches"] = pd.concat([tables["matches"], tables["matches"].head(1).assign(group="h", weight=7)])
    with pytest.raises(arealis.InputError, match="differs between the rows of 1 cluster: 00"):
        adjust(tables)
    with pytest.raises(arealis.InputError, match="`design_effect` has no meaning"):
        adjust(weighted(), design_effect=2)


def test_clusters_of_about_one_person_give_the_lincoln_petersen_total():
    """The census finds 80% and the survey 60%, so 800,000 counted are a million."""
    counts = np.random.default_rng(1).poisson([0.48, 0.32, 0.12], (8000, 3))
    tables = written([("E", "A", "H", "g", 800_000)], [("A", "H", c, "g", *n) for c, n in enumerate(counts)])
    both, _, survey_only = counts.sum(axis=0)
    result, chapman = adjust(tables), adjust(tables, dual_system="chapman")
    assert cells(result).item() == pytest.approx(800_000 * (both + survey_only) / both, rel=0.005)
    assert areas(result)["lower"].item() < 10**6 < areas(result)["upper"].item()
    assert cells(chapman).item() < 0.97 * 10**6
    assert warned(chapman, "too low", "corrected")
