"""Estimates and errors as labelled tables: cells, areas and estimation areas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import Context, JointErrors, parameter_name, parameter_table
from arealis.numerics import divide
from arealis_coverage.inputs import Census, Matches
from arealis_coverage.joint_errors import joint_errors
from arealis_coverage.model import ModelFit
from arealis_coverage.mse import Breakdown, MseParts, Replication
from arealis_coverage.nesting import ClusterSample
from arealis_coverage.undercount import Undercount, direct_variance

_ROUNDING = 1e-9  # calibration can leave an unadjusted count this far below itself
_SUM_COLUMNS = ["level", "area", "stratum", "group", "estimate", "rmse", "lower", "upper"]


@dataclass(frozen=True)
class ResultTables:
    """Everything that is published with an error."""

    cells: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    parameters: pd.DataFrame
    joint_errors: JointErrors | None


def result_tables(
    census: Census, matches: Matches, fit: ModelFit, survey: ClusterSample, replicates: int, context: Context
) -> ResultTables:
    """Return the figures; with no replicates, their errors are NaN."""
    replication, hierarchy = Replication(fit, survey), census.hierarchy
    replication.run(replicates, context.rng())
    labels = {
        "cells": census.by_group(census.domains[["area", "stratum", "estimation_area"]]),
        "areas": census.domains[["area", "estimation_area"]].drop_duplicates(ignore_index=True),
        "estimation_areas": census.estimation_areas.index.to_frame(index=False, name="estimation_area"),
        "whole": pd.DataFrame({"area": ["Total"]}),
    }
    cells, areas, estimation_areas, whole = (
        _table(labels[name], breakdown, replication.errors(name), fit, context.level)
        for name, breakdown in replication.breakdowns.items()
    )
    clusters = survey.domains.sizes
    tables = {
        "areas": _totals(areas).assign(clusters=hierarchy.areas.sum(clusters).astype(int)),
        "estimation_areas": _totals(estimation_areas).assign(
            clusters=hierarchy.domains_by_estimation_area.sum(clusters).astype(int)
        ),
    }
    if replicates:
        # These totals know their own degrees of freedom, and must have one interval in every table.
        totals = pd.concat([areas.assign(level="area"), whole.assign(level="all")], ignore_index=True)
        tables["sums"] = totals.assign(stratum="Total", group="Total")[_SUM_COLUMNS]
    return ResultTables(
        _with_survey(cells, fit, survey, replication.undercount).assign(
            respondents=matches.domains.sum(matches.seen).ravel()
        ),
        tables,
        _parameters(census, fit, whole, replication),
        joint_errors(replication) if replicates else None,
    )


def _table(
    labels: pd.DataFrame, breakdown: Breakdown, errors: MseParts, fit: ModelFit, level: float
) -> pd.DataFrame:
    estimate, counted = breakdown.sum(fit.estimates).ravel(), breakdown.sum(fit.spec.hierarchy.census).ravel()
    half_width = errors.half_width(level).ravel()
    return labels.assign(
        estimate=estimate,
        rmse=np.sqrt(errors.mse).ravel(),
        lower=np.maximum(estimate - half_width, 0),
        upper=estimate + half_width,
        census=counted,
        coverage_rate=divide(counted, estimate, np.nan),
        below_census=estimate < counted * (1 - _ROUNDING),
        sampling_variance=errors.variance.ravel(),
        squared_bias=errors.squared_bias.ravel(),
        undercount_variance=errors.undercount_variance.ravel(),
    )


def _totals(table: pd.DataFrame) -> pd.DataFrame:
    """Lead with the estimate and its MSE under the names that another step's `area_totals` reads."""
    totals = table.copy()
    totals.insert(1, "count", table["estimate"])
    totals.insert(2, "variance", table["rmse"] ** 2)
    return totals


def _with_survey(
    cells: pd.DataFrame, fit: ModelFit, survey: ClusterSample, undercount: Undercount
) -> pd.DataFrame:
    hierarchy, ratio = fit.spec.hierarchy, survey.sums.ratio()
    return cells.assign(
        sampled=~np.isnan(ratio).ravel(),
        direct=(ratio * hierarchy.census).ravel(),
        direct_rmse=np.sqrt(direct_variance(hierarchy, survey, undercount)).ravel(),
        synthetic=fit.synthetic.ravel(),
        sample_size=survey.sums.x.ravel(),
        proxy=hierarchy.census.ravel(),
        unbenchmarked=fit.uncalibrated.ravel(),
    )


def _parameters(census: Census, fit: ModelFit, whole: pd.DataFrame, bootstrap: Replication) -> pd.DataFrame:
    total, rmse, rate = (float(whole[name].iloc[0]) for name in ("estimate", "rmse", "coverage_rate"))
    values = {"population": (total, rmse), "coverage_rate": (rate, rate * float(divide(rmse, total)))}
    used = bootstrap.uses_effects
    names = [
        parameter_name("gamma", *labels) for labels in census.domains[["area", "stratum"]].to_numpy()[used]
    ]
    pairs = zip(fit.effects[used], np.sqrt(bootstrap.effects.variance)[used], strict=True)
    return parameter_table(values | dict(zip(names, pairs, strict=True)))
