from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import arealis
from arealis import Column, TableSchema
from tests.plugins.quality.toys import judged


class ShrinkOptions(arealis.Options):
    target: str = "y"
    weight: float = 0.5
    rmse: float = 1.0
    gives_direct: bool = True


class Shrink(arealis.Estimator[ShrinkOptions]):
    """A stranger's estimator, which marks no survey and names no baseline."""

    name = "shrink"
    options = ShrinkOptions
    inputs: ClassVar = {
        "people": TableSchema(description="", columns=(Column.label("area"),), further_columns=True)
    }

    def estimate(self, tables, options, context):
        people = tables["people"]
        own = people.groupby("area")["y"].mean()
        estimate = people["y"].mean() + options.weight * (own - people["y"].mean())
        frame = pd.DataFrame({"estimate": estimate, "rmse": options.rmse, "sampled": True})
        if options.gives_direct:
            means = people.groupby(["area", "cluster"])["y"].mean()
            frame = frame.assign(direct=own, direct_rmse=np.sqrt(means.groupby("area").var().mean() / 5))
        return arealis.Result(frame.reset_index(), ("area",), "mean")


def clustered(areas=200, between=0.0):
    """Five clusters of four in each area. A cluster's members are much alike."""
    rng, area = np.random.default_rng(0), np.repeat(np.arange(areas), 20)
    cluster = np.arange(len(area)) // 4
    y = (
        rng.normal(0, between, areas)[area]
        + rng.normal(0, 2, areas * 5)[cluster]
        + rng.normal(size=len(area))
    )
    labels = pd.DataFrame({"area": area + 100, "cluster": cluster}).astype("str")
    return labels.assign(weight=10.0, y=y)


def validated(people, estimator=None, *, checked=None, execution=None, seed=0, **options):
    estimator, options, context = estimator or Shrink(), ShrinkOptions(**options), arealis.Context()
    result = estimator.estimate({"people": people}, options, context)
    fit = arealis.Fit(estimator, {"people": people}, options, context, result)
    evidence = arealis.Evidence("step", fit, arealis.Geography(), round_seed=seed)
    return judged(
        "cross_validation", replace(evidence, execution=execution or evidence.execution), **(checked or {})
    )


@pytest.mark.parametrize("gives_direct", [True, False])
@pytest.mark.parametrize(("between", "status"), [(0, "fail"), (2, "pass")])
def test_leaning_on_the_survey_fails_only_where_the_areas_are_alike(between, status, gives_direct):
    finding = validated(clustered(between=between), weight=0.8, gives_direct=gives_direct)
    assert finding.status == status and "held-out clusters in 200 areas" in finding.message


@pytest.mark.parametrize("gives_direct", [True, False])
def test_the_loss_is_that_of_leaving_out_each_cluster_by_hand(gives_direct):
    people = clustered(areas=20)
    means = people.groupby(["area", "cluster"])["y"].mean()
    others = (means.groupby("area").transform("sum") - means) / 4
    details = validated(people, weight=1 - 1e-6, gives_direct=gives_direct).details
    assert list(details) == ["folds", "area", "loss", "baseline_loss"]
    np.testing.assert_allclose(details["loss"], ((means - others) ** 2).groupby("area").mean(), rtol=1e-4)


def test_steps_share_their_folds_exactly_when_they_share_the_held_out_data():
    people = clustered(areas=20)
    first, same, other_seed, other_data = (
        finding.details["folds"].unique().item()
        for finding in (
            validated(people),
            validated(people, weight=0.1, gives_direct=False),
            validated(people, seed=1),
            validated(people.assign(y=people["y"] * 2)),
        )
    )
    assert first == same and len({first, other_seed, other_data}) == 3


@pytest.mark.parametrize(("rmse", "words"), [(0.1, "too narrow"), (2.7, None), (12, "too wide")])
def test_intervals_are_judged_by_what_was_held_out(rmse, words):
    finding = validated(clustered(between=3), weight=0.1, rmse=rmse)
    assert finding.status == ("fail" if words else "pass") and (words or "") in finding.message


@pytest.mark.parametrize(
    ("error", "status"), [(arealis.InputError("Too few."), "pass"), (ZeroDivisionError("Too few."), "warn")]
)
def test_a_refit_that_fails_is_reported_and_ends_nothing(error, status):
    class Brittle(Shrink):
        def refit(self, fit, tables):
            raise error

    finding = validated(clustered(areas=20), Brittle())
    assert finding.status == status and "Not tested" in finding.message and "Too few." in finding.message


def test_what_cannot_be_tested_says_why():
    assert "marked as a survey" in validated(clustered(areas=20).drop(columns="weight")).message
    assert "at least 8 areas" in validated(clustered(areas=5)).message
    assert "`max_cells`" in validated(clustered(areas=20), checked={"max_cells": 10}).message


def test_a_large_survey_is_refitted_for_fewer_folds():
    class Counting(Shrink):
        fits = 0

        def refit(self, fit, tables):
            Counting.fits += 1
            return super().refit(fit, tables)

    validated(clustered(areas=50), Counting(), checked={"enough_areas": 20})
    assert Counting.fits == 2


@pytest.mark.slow
def test_workers_change_nothing():
    people = clustered(areas=20)
    here, there = (validated(people, execution=arealis.Execution(workers=count)) for count in (1, 2))
    pd.testing.assert_frame_equal(here.details, there.details)


def test_an_overfitted_regression_is_found_by_leaving_areas_out():
    rng, names = np.random.default_rng(0), [f"x{n}" for n in range(90)]
    direct = pd.DataFrame(rng.normal(size=(150, 91)), columns=["estimate", *names])
    direct = direct.assign(area=[f"A{n}" for n in range(150)], variance=1.0)
    checks = arealis.estimate("fay-herriot", direct=direct, covariates=names).checks().set_index("check")
    assert checks.loc["cross_validation", "status"] == "fail"
    assert "whole areas were left out" in checks.loc["cross_validation", "message"]


def test_a_model_is_not_judged_by_its_fallback_for_unsampled_areas():
    tables, _ = arealis.installed_plugins().estimators["direct-spree"].example(np.random.default_rng(0))
    checks = arealis.estimate("direct-spree", **tables).checks().set_index("check")
    assert "gives those the overall figure" in checks.loc["cross_validation", "message"]
