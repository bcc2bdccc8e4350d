"""The edges of an undirected graph that lie on no cycle."""

import numpy as np

from arealis.numerics import BoolArray, IntArray


def bridges(tails: IntArray, heads: IntArray, nodes: int) -> BoolArray:
    """Mark the bridges among the edges, by depth-first search: no edge leads back past a bridge."""
    starts = np.concatenate([tails, heads])
    order = np.argsort(starts, kind="stable")
    ends, edges = np.concatenate([heads, tails])[order].tolist(), (order % max(len(tails), 1)).tolist()
    bounds = np.searchsorted(starts[order], np.arange(nodes + 1)).tolist()
    cursor, depth, highest = bounds[:-1], [0] * nodes, [0] * nodes
    found = np.zeros(len(tails), dtype=bool)
    for root in np.unique(tails).tolist():
        stack = [] if depth[root] else [(root, -1)]
        while stack:
            node, arrival = stack[-1]
            if not depth[node]:
                depth[node] = highest[node] = len(stack)
            if (at := cursor[node]) < bounds[node + 1]:
                cursor[node] += 1
                if not depth[ends[at]]:
                    stack.append((ends[at], edges[at]))
                elif edges[at] != arrival:
                    highest[node] = min(highest[node], depth[ends[at]])
                continue
            stack.pop()
            if stack:
                found[arrival] = highest[node] == depth[node]
                highest[stack[-1][0]] = min(highest[stack[-1][0]], highest[node])
    return found
