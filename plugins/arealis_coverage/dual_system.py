"""Matched counts to dual-system estimates of each cluster's population.

    Y = n11 + n10 + n01 + θ·n10·n01 / (n11 + 1)

for each cluster and group, where n11 is `both`, n10 `census_only`, n01 `survey_only` and θ the `odds_ratio`.
With θ = 1 this is Chapman's (1951) estimator. Its last term has the expectation of n00·1(n11 > 0): it loses
exactly those whom both sources missed in a cell with no match. That is many where a cell holds a person or
two. The `corrected` estimator adds θ·n01·o in such cells, with o the survey's odds of missing a counted
person in a wider pool. It is unbiased given o, and it is our own addition to Baffour and others.
"""

from typing import Literal

import numpy as np

from arealis.numerics import BoolArray, FloatArray
from arealis_coverage.nesting import Hierarchy, Nesting

DualSystem = Literal["corrected", "chapman", "petersen"]


def dual_system_estimates(
    both: FloatArray, census_only: FloatArray, survey_only: FloatArray, method: DualSystem, odds_ratio: float
) -> FloatArray:
    """Return the persons seen plus each cell's own estimate of those whom census and survey both missed.

    Petersen's form divides by the matches alone. It is undefined without one, and takes Chapman's there.
    """
    matches = np.where(both > 0, both, 1.0) if method == "petersen" else both + 1
    return both + census_only + survey_only + odds_ratio * census_only * survey_only / matches


def lost_without_match(
    hierarchy: Hierarchy, domains: Nesting, both: FloatArray, census_only: FloatArray, survey_only: FloatArray
) -> FloatArray:
    """Return n01·o in the (clusters, groups) cells with no match, and 0 in the others.

    The odds o are those of the block and collapsed group. Each pool gains one match at the odds of the next
    wider pool, which removes the same loss from it.
    """
    blocks = Nesting(hierarchy.blocks.parent[domains.parent], hierarchy.blocks.parents)
    found, missed = (hierarchy.collapse(blocks.sum(counts)) for counts in (both, census_only))
    overall = missed.sum() / found.sum()
    by_group = (missed.sum(axis=0) + overall) / (found.sum(axis=0) + 1)
    odds = ((missed + by_group) / (found + 1))[:, hierarchy.collapsed.parent]
    return np.where(both == 0, survey_only * odds[blocks.parent], 0.0)


def without_match(both: FloatArray, census_only: FloatArray, survey_only: FloatArray) -> BoolArray:
    """Mark where somebody was seen, but nobody by both sources."""
    return np.asarray((both == 0) & (census_only + survey_only > 0))
