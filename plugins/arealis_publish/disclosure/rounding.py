"""Controlled rounding: the rounded cells add up to the rounded totals, and nothing moves by a whole base."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from arealis.numerics import BoolArray, FloatArray, IntArray, group_sums
from arealis_publish.disclosure.network import Network

# The extra error, in bases, that a figure may take on at each pass. Totals are charged one more,
# so that they leave their nearest multiple only when the cells alone cannot settle the table.
# A figure that was published before is charged more than any other.
_PASSES = (0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0, 3.0, 4.0)
_PUBLISHED_COST = 3.0


def is_multiple(exact: FloatArray) -> BoolArray:
    """Mark the figures that are whole but for floating-point noise. All such noise together is below 1."""
    return np.abs(exact - np.rint(exact)) <= min(1e-6, 0.25 / exact.size)


def preferred(exact: FloatArray, published: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the multiple that each figure should go to, and what it costs to take the other one."""
    kept = (np.abs(published - exact) < 1) & ~is_multiple(exact)
    nearest = np.rint(exact)
    return np.where(kept, published, nearest), np.where(
        kept, _PUBLISHED_COST, 1 - 2 * np.abs(exact - nearest)
    )


def controlled_round(
    exact: FloatArray, network: Network, published: FloatArray, pinned: FloatArray
) -> FloatArray:
    """Return a table, given in bases, with each figure at one of the two whole numbers next to it.

    Rounding each figure to its nearest multiple leaves some nodes out of balance. A flow along the figures
    that could go the other way restores it, cheapest first. The unrounded table is itself such a flow, and
    a network that has a fractional flow has a whole one. So the result adds up, unless `pinned` forbids it.
    `published` holds values to keep if possible, and `pinned` values to keep at any cost; NaN is neither.
    """
    exact, pinned = exact.ravel(), pinned.ravel()
    home, costs = preferred(exact, published.ravel())
    is_total = np.ones(network.shape)
    is_total[: network.areas, :-1] = 0
    costs += is_total.ravel()
    rounded = np.where(np.isnan(pinned), home, pinned)
    free = np.flatnonzero(~is_multiple(exact) & np.isnan(pinned))
    for most in _PASSES:
        surplus = _surplus(rounded, network)
        if not surplus.any():
            break
        arcs = free[(costs[free] <= most) | (rounded[free] != home[free])]
        moves = np.sign(exact[arcs] - rounded[arcs])
        rounded[arcs] += moves * _flow(arcs, moves, surplus, network)
    return rounded.reshape(network.shape)


def _surplus(figures: FloatArray, network: Network) -> FloatArray:
    tails, heads = network.arcs
    return group_sums(heads, figures, network.nodes) - group_sums(tails, figures, network.nodes)


def _flow(arcs: IntArray, moves: FloatArray, surplus: FloatArray, network: Network) -> FloatArray:
    """Carry as much surplus as possible to the nodes that lack it. Return 1 for each arc used, else 0."""
    if not len(arcs):
        return np.zeros(0)
    tails, heads = (ends[arcs] for ends in network.arcs)
    starts, ends = np.where(moves > 0, tails, heads), np.where(moves > 0, heads, tails)
    source, sink = network.nodes, network.nodes + 1
    over, under = np.flatnonzero(surplus > 0), np.flatnonzero(surplus < 0)
    capacities = np.concatenate([np.ones(len(arcs)), surplus[over], -surplus[under]]).astype(np.int32)
    rows = np.concatenate([starts, np.full(len(over), source), under]).astype(np.int32)
    columns = np.concatenate([ends, over, np.full(len(under), sink)]).astype(np.int32)
    graph = csr_array((capacities, (rows, columns)), shape=(sink + 1, sink + 1))
    return (np.asarray(maximum_flow(graph, source, sink).flow[starts, ends]) > 0).astype(float)
