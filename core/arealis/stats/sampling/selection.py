"""Random selections within groups, all groups at once."""

import numpy as np
from scipy.special import ndtri

from arealis.numerics import FloatArray, IntArray, divide


def places(group: IntArray, order: IntArray) -> IntArray:
    """Return each member's place in its group, from an order that keeps the groups together and rising."""
    counts = np.bincount(group)
    place = np.empty(len(group), dtype=np.int64)
    place[order] = np.arange(len(group)) - (np.cumsum(counts) - counts)[group[order]]
    return place


def draw_within(group: IntArray, sizes: IntArray, rng: np.random.Generator) -> IntArray:
    """Return the positions of a simple random sample of `sizes[g]` members from each group g."""
    return np.flatnonzero(places(group, np.argsort(group + rng.random(len(group)))) < sizes[group])


def draw_by_size(
    group: IntArray, sizes: IntArray, size_measure: FloatArray, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """Sample each group systematically in random order, in proportion to a measure of size.

    Return the chosen positions and their probabilities. A member whose probability would pass 1 is certain.
    """
    certain = np.zeros(len(group), dtype=bool)
    while True:
        left = sizes - np.bincount(group, certain, len(sizes))
        rate = divide(left, np.bincount(group, size_measure * ~certain, len(sizes)))
        chance = np.where(certain, 1.0, size_measure * rate[group])
        if not (chance > 1).any():
            break
        certain |= chance >= 1
    order = np.argsort(group + rng.random(len(group)))
    reached = np.cumsum(chance[order]) + rng.random(len(sizes))[group[order]]
    chosen = np.sort(order[np.floor(reached) > np.floor(reached - chance[order])])
    return chosen, chance[chosen]


def normal_scores(group: IntArray, values: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Replace values by the normal quantiles of their ranks within groups. Ties are broken at random."""
    place = places(group, np.lexsort((rng.random(len(group)), values, group)))
    return np.asarray(ndtri((place + 0.5) / np.bincount(group)[group]))


def leaders(cluster: IntArray, correlation: FloatArray | float, rng: np.random.Generator) -> IntArray:
    """Return whose random number each member uses, so that answers in a cluster have this correlation.

    Each member copies an earlier one or starts afresh, as in Pólya's urn (Blackwell and MacQueen 1973).
    Categories drawn with these numbers are Dirichlet-multinomial, whatever their probabilities.
    """
    order = np.argsort(cluster, kind="stable")
    place, own = places(cluster, order), np.empty(len(cluster), dtype=np.int64)
    own[order] = np.arange(len(cluster))
    copies = rng.random(len(cluster)) * (1 + (place - 1) * correlation) < place * correlation
    leader = order[np.where(copies, own - 1 - (rng.random(len(cluster)) * place).astype(np.int64), own)]
    while not np.array_equal(leader, leader[leader]):
        leader = leader[leader]
    return leader


def categories_at(shares: FloatArray, uniform: FloatArray) -> IntArray:
    """Return the category in which each random number falls, by its row of (members, categories) shares."""
    return np.asarray((uniform[:, None] >= np.cumsum(shares, axis=1)[:, :-1]).sum(axis=1))
