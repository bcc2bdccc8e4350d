"""What a producer should hear about sparse or odd data."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from arealis import counted
from arealis.numerics import BoolArray
from arealis_coverage.dual_system import lost_without_match, without_match
from arealis_coverage.inputs import Census, Matches, name_rows
from arealis_coverage.nesting import ClusterSample
from arealis_coverage.options import CoverageOptions

# A loss of this share of the population is as large as the standard error of a large estimation area.
_LOSS_THAT_MATTERS = 0.005


def _notice(text: str, noun: str, labels: pd.DataFrame, chosen: BoolArray) -> Iterator[str]:
    if chosen.any():
        yield text.format(counted(int(chosen.sum()), noun), name_rows(labels, chosen))


def sample_notices(
    census: Census, matches: Matches, survey: ClusterSample, options: CoverageOptions
) -> Iterator[str]:
    """Yield a warning for each kind of gap in the survey."""
    domains, inhabited = census.domains[["area", "stratum"]], census.hierarchy.census.any(axis=1)
    counts = matches.both, matches.census_only, matches.survey_only
    clusters = domains.take(matches.domains.parent).assign(cluster=matches.names.array)
    yield from _notice(
        "Nobody was matched in {}: {}. They are kept; check their matching.",
        "cluster",
        clusters,
        without_match(*(count.sum(axis=1) for count in counts)),
    )
    if options.dual_system == "petersen" and (cells := int(without_match(*counts).sum())):
        yield f"Petersen's estimate needs a match, so Chapman's is used in {counted(cells, 'cluster cell')}."
    if options.dual_system == "chapman":
        lost = lost_without_match(census.hierarchy, matches.domains, *counts).sum() / matches.seen.sum()
        if options.odds_ratio * lost > _LOSS_THAT_MATTERS:
            yield (
                "So many of the clusters' groups have no match that Chapman's estimates are about "
                f'{options.odds_ratio * lost:.1%} too low. Set dual_system = "corrected".'
            )
    yield from _notice(
        "There is no sample in {} of an area: {}. Ratios are borrowed there, and intervals allow for it.",
        "stratum",
        domains,
        inhabited & ~survey.sampled,
    )
    yield from _notice(
        "Only one cluster was sampled in {} of an area: {}. Other clusters lend it a variance.",
        "stratum",
        domains,
        survey.sampled
        & (survey.domains.sizes == 1)
        & (options.lone_cluster == "centre" and not options.replicate_weights),
    )


def cell_notices(cells: pd.DataFrame, census: Census) -> Iterator[str]:
    """Yield warnings about the estimated cells."""
    labels = cells[["area", "stratum", "group"]]
    counts = cells["census"].to_numpy()
    inhabited = np.repeat(census.hierarchy.census.any(axis=1), len(census.groups))
    in_sample = cells["sample_size"].to_numpy()
    yield from _notice(
        "The census count is 0 in {}: {}. A ratio cannot raise it, so the estimate is 0 too.",
        "cell",
        labels,
        (counts == 0) & (inhabited | (in_sample > 0)),
    )
    yield from _notice(
        "In {} the sampled clusters hold more census persons than the whole census: {}. "
        "Check that the two tables have the same units, areas and groups.",
        "cell",
        labels,
        (in_sample > counts) & ~np.isclose(in_sample, counts),
    )
    yield from _notice(
        "The estimate is below the census count in {}: {}. Column `below_census` marks them.",
        "cell",
        labels,
        cells["below_census"].to_numpy(),
    )


def result_notices(
    census: Census, tables: dict[str, pd.DataFrame], model: str, grouped: bool
) -> Iterator[str]:
    """Yield warnings about the further tables. `grouped` says whether the step gave its own groups."""
    areas, fallbacks, hierarchy = tables["areas"], tables["fallbacks"], census.hierarchy
    yield from _notice(
        "The total is below the census count in {}: {}.",
        "area",
        areas[["area"]],
        areas["below_census"].to_numpy(),
    )
    yield from _notice(
        "For want of a sample, a coarser ratio is used in {}: {}. Table `fallbacks` lists them.",
        "cell",
        fallbacks[["area", "stratum", "group"]],
        np.ones(len(fallbacks), dtype=bool),
    )
    if model != "synthetic":
        yield from _notice(
            "There is only one area in {}, which keeps its ratio estimates whatever the model: {}.",
            "estimation area",
            tables["estimation_areas"][["estimation_area"]],
            ~hierarchy.apportioned,
        )
        if not grouped and hierarchy.collapsed.parents == len(census.groups) > 1:
            yield "The groups are not the 35 built-in ones, so none is collapsed. Input `groups` can do that."
