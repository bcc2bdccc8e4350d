"""Round all the tables of a release, so that they add up and a figure that appears twice has one value."""

import math

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components

from arealis.numerics import BoolArray, FloatArray, IntArray
from arealis_publish.disclosure.joint_rounding import misses_of, settled
from arealis_publish.disclosure.rounding import controlled_round, is_multiple, preferred
from arealis_publish.indicator import Indicator
from arealis_publish.rules import on_grid
from arealis_publish.whole import Whole

_MOST_FREE = 8000  # figures in the integer program, which keeps it to seconds


def shared_bases(whole: Whole, bases: list[float]) -> list[float]:
    """Give indicators that share a figure the coarser of their bases."""
    pairs = [(a, b) for a, b in np.unique(whole.owners(whole.twins), axis=0) if _alike(whole, a, b)]
    bases = list(bases)
    for first, second in pairs * len(bases):
        bases[first] = bases[second] = max(bases[first], bases[second])
    return bases


def round_together(whole: Whole, bases: list[float], published: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Return the rounded figures, and for each indicator whether they meet all their sums exactly.

    `published` holds the values that a superseded release gave to unchanged figures, and NaN elsewhere.
    """
    units = np.repeat(bases, np.diff(whole.starts))
    exact, earlier = whole.joined(one.exact for one in whole.indicators) / units, published / units
    earlier = np.where(np.abs(earlier - np.rint(earlier)) < 1e-6, np.rint(earlier), np.nan)
    links = [link for link in whole.links if _is_rounded_together(whole, link, bases)]
    first = _first_appearances(links, len(exact))
    multiples = np.full(len(exact), np.nan)
    for at, one in enumerate(whole.indicators):
        if one.measure.additive:
            own = whole.part(exact, at), whole.part(earlier, at), multiples[whole.part(first, at)]
            whole.part(multiples, at)[:] = _rounded_table(one, *own)
    multiples, adds_up = multiples[first], np.ones(len(bases), dtype=bool)
    if links or any(one.measure.additive and one.table.has_crossing for one in whole.indicators):
        multiples, adds_up = _settled(whole, links, multiples, exact, earlier)
    rounded = [
        on_grid(whole.part(multiples, at), base)
        if one.measure.additive
        else np.round(one.exact, round(-math.log10(base))) + 0.0
        for at, (one, base) in enumerate(zip(whole.indicators, bases, strict=True))
    ]
    return whole.joined(rounded), adds_up


def _alike(whole: Whole, first: int, second: int) -> bool:
    return whole.indicators[first].measure.additive == whole.indicators[second].measure.additive


def _is_rounded_together(whole: Whole, link: IntArray, bases: list[float]) -> bool:
    owners = whole.owners(link[0])
    return whole.is_between_tables(link) and all(
        whole.indicators[at].measure.additive and bases[at] == bases[owners[0]] for at in owners
    )


def _first_appearances(links: list[IntArray], size: int) -> IntArray:
    """Return, for each figure, the first figure of the release that is the same one."""
    if not (pairs := [link for link in links if link.shape[1] == 2]):
        return np.arange(size)
    tails, heads = np.concatenate(pairs).T
    same = connected_components(coo_array((np.ones(len(tails)), (tails, heads)), shape=(size, size)), False)[
        1
    ]
    return np.asarray(np.unique(same, return_index=True)[1][same], dtype=np.int64)


def _rounded_table(one: Indicator, exact: FloatArray, earlier: FloatArray, pinned: FloatArray) -> FloatArray:
    network, nested = one.table.network, len(one.table.network.parents)
    rounded = controlled_round(exact[:nested], network, earlier[:nested], pinned[:nested])
    if not one.table.has_crossing:
        return rounded
    crossing = one.table.with_totals(rounded[: network.areas, :-1])[nested:]
    rest = np.where(is_multiple(exact), np.rint(exact), exact)[nested:]
    return np.vstack([rounded, np.clip(crossing, np.floor(rest), np.ceil(rest))])


def _settled(
    whole: Whole, links: list[IntArray], multiples: FloatArray, exact: FloatArray, earlier: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Settle the sums that rounding table by table has missed, and say which indicators then add up."""
    additive = np.repeat([one.measure.additive for one in whole.indicators], np.diff(whole.starts))
    multiples, exact = np.where(additive, multiples, 0), np.where(additive, exact, 0)
    sums = csr_array(vstack([whole.own_sums, *map(whole.matrix_of, links)]))
    sizes = [whole.own_sums.shape[0], *map(len, links)]
    binding = np.repeat([False, *(link.shape[1] == 2 for link in links)], sizes)
    if misses_of(sums, multiples).any():
        loose = ~is_multiple(exact) & (np.abs(exact - multiples) < 1)
        if len(free := _few_enough(whole, loose)):
            multiples = settled(multiples, exact, preferred(exact, earlier), free, sums, binding)
    adds_up = np.ones(len(whole.indicators), dtype=bool)
    adds_up[whole.owners(sums[np.flatnonzero(misses_of(sums, multiples))].indices.astype(np.int64))] = False
    return multiples, adds_up


def _few_enough(whole: Whole, loose: BoolArray) -> IntArray:
    """Choose all the larger areas' figures, and those of the first few areas in each of the smallest."""
    ranks = []
    for one in whole.indicators:
        table, rank = one.table, np.zeros(one.table.shape, dtype=np.int64)
        parents = table.network.parents[: table.network.areas]
        rank[: len(parents)] = table.rows[: len(parents)].groupby(parents).cumcount().to_numpy()[:, None]
        ranks.append(rank)
    rank = whole.joined(ranks)
    taken = int((np.bincount(rank[loose]).cumsum() <= _MOST_FREE).sum())
    return np.flatnonzero(loose & (rank < taken))
