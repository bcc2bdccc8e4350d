"""From matched counts and their design to the weighted sums that every model takes."""

import numpy as np
from scipy import sparse

from arealis import JointErrors
from arealis.numerics import FloatArray, divide
from arealis_coverage.design import ClusterWeights, replicate_errors, stated_corrections
from arealis_coverage.dual_system import dual_system_estimates, lost_without_match
from arealis_coverage.inputs import Matches
from arealis_coverage.nesting import ClusterSample, Hierarchy, SampleSums
from arealis_coverage.options import CoverageOptions


def cluster_sample(
    hierarchy: Hierarchy, matches: Matches, options: CoverageOptions
) -> tuple[ClusterSample, ClusterWeights]:
    """Estimate each cluster's population, and weight the clusters."""
    counts, domains = (matches.both, matches.census_only, matches.survey_only), matches.domains
    persons = dual_system_estimates(*counts, options.dual_system, options.odds_ratio)
    if options.dual_system == "corrected":
        persons += options.odds_ratio * lost_without_match(hierarchy, domains, *counts)
    weights = ClusterWeights.of(matches.weight, matches.seen.sum(axis=1), domains, hierarchy)
    sums = SampleSums(matches.both + matches.census_only, persons)
    errors = _replicate_errors(matches, persons, weights) if options.replicate_weights else None
    correction = _corrections(hierarchy, matches, domains.sum(sums.x).sum(axis=1), options)
    return ClusterSample(sums.weighted(weights.within), domains, correction, errors), weights


def _corrections(
    hierarchy: Hierarchy, matches: Matches, counted: FloatArray, options: CoverageOptions
) -> FloatArray:
    """Return each domain's 1 − f. Unless `fpc` gives it, f is the sampled share of the census count."""
    stated = "fpc" in matches.design
    corrections = np.clip(1 - divide(counted, hierarchy.census.sum(axis=1), otherwise=1.0), 0, 1)
    if not stated and options.lone_cluster != "certainty":
        return corrections
    domain = matches.domains.parent[matches.cells // matches.both.shape[1]]
    given = stated_corrections(matches.survey, domain, len(counted))
    return given if stated else given * corrections


def _replicate_errors(matches: Matches, persons: FloatArray, weights: ClusterWeights) -> JointErrors:
    """Return the joint errors of the domains' X and Y, on the scale of the clusters' weighted sums."""
    groups, (cluster, group) = persons.shape[1], np.divmod(matches.cells, persons.shape[1])
    y = matches.row_counts.sum(axis=1) * divide(persons, matches.seen).ravel()[matches.cells]
    values = np.column_stack([matches.row_counts[:, :2].sum(axis=1), y])
    row, errors = replicate_errors(matches.survey, values * (weights.within / matches.weight)[cluster, None])
    places = (2 * (matches.domains.parent[cluster] * groups + group)[row, None] + [0, 1]).ravel()
    shape = 2 * matches.domains.parents * groups, len(places)
    return errors.mapped(sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape))
