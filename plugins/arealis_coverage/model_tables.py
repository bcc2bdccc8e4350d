"""The tables that say which model and which sample gave each figure, and on what evidence."""

import numpy as np
import pandas as pd

from arealis.numerics import FloatArray
from arealis_coverage.comparison import goodness_of_fit
from arealis_coverage.inputs import Census
from arealis_coverage.model import ModelFit
from arealis_coverage.nesting import LEAST_SAMPLE, ClusterSample, Nesting
from arealis_coverage.ratios import SOURCES


def model_comparison(census: Census, fit: ModelFit, survey: ClusterSample) -> pd.DataFrame:
    """Return a row per estimation area and stratum, as in the paper's table 2, with tests and choice."""
    hierarchy, test = census.hierarchy, fit.spec.test
    own, overall = test.by_block(fit.collapsed), test.by_estimation_area(fit.collapsed)
    own_model = "direct" if fit.spec.model == "direct" else "local-effects"
    return census.blocks.assign(
        model=np.where(hierarchy.blocks.sum(fit.own_domains) > 0, own_model, "synthetic"),
        chosen=True,
        reason=_reasons(fit),
        areas=hierarchy.blocks.sum(survey.sampled).astype(int),
        clusters=hierarchy.blocks.sum(survey.domains.sizes).astype(int),
        f_statistic=own.statistic,
        df=own.df.astype(int),
        error_df=own.error_df.astype(int),
        p_value=own.p_value,
        p_value_all_strata=overall.p_value[hierarchy.estimation_areas.parent],
        **_goodness(fit, survey),
    )


def _reasons(fit: ModelFit) -> list[str]:
    hierarchy = fit.spec.hierarchy
    reasons = {
        "the estimation area has one area": ~hierarchy.apportioned[hierarchy.estimation_areas.parent],
        "the sample does not determine the areas' own ratios": (
            fit.local & (hierarchy.blocks.sum(fit.own_domains) == 0)
        ),
        "set in the options": np.full(hierarchy.blocks.parents, fit.spec.model != "auto"),
        "too few sampled areas or clusters for a test": hierarchy.blocks.sum(fit.spec.test.tested) == 0,
        "areas differ over all strata": fit.evidence[0],
        "areas differ in this stratum": fit.evidence[1],
    }
    return list(np.select(list(reasons.values()), list(reasons), "no evidence that areas differ"))


def _goodness(fit: ModelFit, survey: ClusterSample) -> dict[str, FloatArray]:
    hierarchy = fit.spec.hierarchy
    domain, wider = survey.domains.parent, hierarchy.collapsed.parent
    blocks = Nesting(hierarchy.blocks.parent[domain], hierarchy.blocks.parents)
    full, collapsed = (sums.summed(hierarchy.blocks).ratio() for sums in (fit.sums, fit.collapsed))
    full_count, collapsed_count = ((~np.isnan(ratios)).sum(axis=1) for ratios in (full, collapsed))
    local_count = collapsed_count + hierarchy.blocks.sum(survey.sampled) - 1
    models = {
        "synthetic": (full[blocks.parent], full_count),
        "collapsed": (collapsed[blocks.parent][:, wider], collapsed_count),
        "local_effects": (fit.local_ratios[domain][:, wider], local_count),
    }
    fits = {name: goodness_of_fit(survey.clusters, blocks, *model) for name, model in models.items()}
    return {f"bic_{name}": each.bic for name, each in fits.items()} | {
        f"adjusted_r2_{name}": each.adjusted_r2 for name, each in fits.items()
    }


def ratio_table(census: Census, fit: ModelFit) -> pd.DataFrame:
    """Return the ratio estimates by estimation area, stratum and group."""
    blocks, (source, persons) = census.hierarchy.blocks, fit.sources
    return census.by_group(census.blocks).assign(
        census=blocks.sum(census.hierarchy.census).ravel(),
        ratio=fit.synthetic_ratios.ravel(),
        estimate=blocks.sum(fit.synthetic).ravel(),
        sample_size=persons.ravel(),
        ratio_from=np.take(SOURCES, source.ravel()),
    )


def fallbacks(census: Census, fit: ModelFit, survey: ClusterSample) -> pd.DataFrame:
    """Return the inhabited cells that lack the sample that their model needs, and whose ratio they took."""
    hierarchy = census.hierarchy
    block = hierarchy.blocks.parent
    source = fit.sources[0][block]
    unsampled = np.broadcast_to(survey.persons[:, None] < LEAST_SAMPLE, source.shape)
    fell_back = ~fit.own & (fit.local[block, None] | unsampled | (source > 0)) & (hierarchy.census > 0)
    cells = census.by_group(census.domains[["area", "stratum"]])
    return cells.assign(ratio_from=np.take(SOURCES, source.ravel()))[fell_back.ravel()]
