"""Estimates and errors as labelled tables: cells, areas, estimation areas and larger areas."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealis import Context, parameter_name, parameter_table
from arealis.numerics import divide
from arealis_coverage.inputs import Census
from arealis_coverage.model import ModelFit
from arealis_coverage.mse import Breakdown, MseParts, Replication
from arealis_coverage.nesting import ClusterSample, Nesting
from arealis_coverage.undercount import Undercount, direct_variance

_ROUNDING = 1e-9  # calibration can leave an unadjusted count this far below itself
_LARGER_AREA_COLUMNS = ["level", "area", "stratum", "group", "estimate", "rmse", "lower", "upper"]


@dataclass(frozen=True)
class ResultTables:
    """Everything that is published with an error."""

    cells: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    parameters: pd.DataFrame


def result_tables(
    census: Census, fit: ModelFit, survey: ClusterSample, replicates: int, context: Context
) -> ResultTables:
    """Return the figures; with no replicates, their errors are NaN."""
    labels, breakdowns = zip(*_breakdowns(census, context), strict=True)
    bootstrap = Replication(fit, survey, breakdowns)
    bootstrap.run(replicates, context.rng())
    cells, areas, estimation_areas, whole, *larger = (
        _table(*each, fit, context.level) for each in zip(labels, breakdowns, bootstrap.errors(), strict=True)
    )
    clusters = survey.domains.sizes
    tables = {
        "areas": _totals(areas).assign(clusters=census.hierarchy.areas.sum(clusters).astype(int)),
        "estimation_areas": _totals(estimation_areas).assign(
            clusters=census.hierarchy.domains_by_estimation_area.sum(clusters).astype(int)
        ),
    }
    if larger and replicates:
        tables["larger_areas"] = pd.concat(larger)[_LARGER_AREA_COLUMNS]
    return ResultTables(
        _with_survey(cells, fit, survey, bootstrap.undercount),
        tables,
        _parameters(census, fit, whole, bootstrap),
    )


def _breakdowns(census: Census, context: Context) -> Iterator[tuple[pd.DataFrame, Breakdown]]:
    hierarchy, domains = census.hierarchy, census.domains
    yield census.by_group(domains[["area", "stratum", "estimation_area"]]), Breakdown(None, by_group=True)
    for labels, nesting in (
        (domains[["area", "estimation_area"]].drop_duplicates(), hierarchy.areas),
        (
            census.estimation_areas.index.to_frame(name="estimation_area"),
            hierarchy.domains_by_estimation_area,
        ),
        (pd.DataFrame(index=[0]), Nesting.whole(len(domains))),
    ):
        yield labels.reset_index(drop=True), Breakdown(nesting, by_group=False)
    for level, parent in context.larger_areas(domains["area"]).items():
        # An area with no larger area joins a row with a blank label, which `_table` drops.
        pairs = pd.DataFrame({"level": level, "area": parent.fillna("").array, "stratum": domains["stratum"]})
        rows = pairs.groupby(["area", "stratum"], sort=False).ngroup().to_numpy().astype(np.int64)
        distinct = pairs.drop_duplicates()
        yield census.by_group(distinct), Breakdown(Nesting(rows, len(distinct)), by_group=True)


def _table(
    labels: pd.DataFrame, breakdown: Breakdown, errors: MseParts, fit: ModelFit, level: float
) -> pd.DataFrame:
    estimate, counted = breakdown.sum(fit.estimates).ravel(), breakdown.sum(fit.spec.hierarchy.census).ravel()
    half_width = errors.half_width(level).ravel()
    table = labels.assign(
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
    return table[table["area"] != ""] if "level" in table else table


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
