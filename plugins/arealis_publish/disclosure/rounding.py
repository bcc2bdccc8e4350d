"""Controlled rounding: the rounded cells add up to the rounded totals, and nothing moves by a whole base."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from arealis.numerics import FloatArray, IntArray, group_sums
from arealis_publish.disclosure.network import Network

# The extra error, in bases, that a figure may take on at each pass. Totals are charged one more,
# so that they leave their nearest multiple only when the cells alone cannot settle the table.
_PASSES = (0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0)


def controlled_round(table: FloatArray, network: Network, base: float) -> IntArray:
    """Return the table in whole bases, each figure at one of the two multiples next to it.

    Rounding each figure to its nearest multiple leaves some nodes out of balance. A flow along the figures
    that could go the other way restores it, cheapest first. The unrounded table is itself such a flow, and
    a network that has a fractional flow has a whole one, so the last pass always succeeds.
    """
    exact = table.ravel() / base
    rounded = np.rint(exact)
    # A figure that is a multiple but for floating-point noise stays put; all such noise together is below 1.
    noise = min(1e-6, 0.25 / len(exact))
    free = np.flatnonzero(np.abs(exact - rounded) > noise)
    is_total = np.ones(network.shape)
    is_total[: network.areas, :-1] = 0
    for most in _PASSES:
        surplus = _surplus(rounded, network)
        if not surplus.any():
            break
        gaps = exact[free] - rounded[free]
        cheap = (1 - 2 * np.abs(gaps) + is_total.ravel()[free] <= most) | (np.abs(gaps) > 0.5)
        arcs, moves = free[cheap], np.sign(gaps[cheap])
        rounded[arcs] += moves * _flow(arcs, moves, surplus, network)
    if _surplus(rounded, network).any():
        raise ArithmeticError(f"the table is too large to be rounded exactly to a base of {base:g}")
    return rounded.astype(np.int64).reshape(network.shape)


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
