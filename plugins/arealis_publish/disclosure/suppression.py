"""Complementary suppression: hide more figures, until no hidden one can be worked out from the rest.

A hidden figure is safe when it lies on a cycle of hidden figures that can each move the way the cycle
asks, since shifting them together gives another table with the same published figures. Mending each row
and column does nearly all of it at once; shortest cycles mend the rest; `exposed` proves the outcome.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from arealis.numerics import BoolArray, FloatArray, IntArray
from arealis_publish.disclosure.bridges import bridges
from arealis_publish.disclosure.network import Network

# What hiding a figure costs. Totals come last, since an area's total is often public from elsewhere.
_LARGER_AREA_COST, _TOTAL_COST, _HIDDEN_COST = 100.0, 1e6, 1e-6


@dataclass(frozen=True)
class Leeway:
    """Which figures of the flattened table could, for all an outsider knows, be higher or lower."""

    up: BoolArray
    down: BoolArray

    def only(self, allowed: BoolArray) -> "Leeway":
        """Return the leeway that is left if all other figures are known."""
        return Leeway(self.up & allowed, self.down & allowed)


@dataclass(frozen=True)
class _Sums:
    """Relations "parts = total", as a list of members."""

    relation: IntArray
    figure: IntArray
    is_total: BoolArray

    def count(self, members: BoolArray) -> IntArray:
        """For each member, how many members of its relation are among `members`."""
        return np.bincount(self.relation[members], minlength=self.relation.max(initial=0) + 1)[self.relation]


def complement(primary: BoolArray, leeway: Leeway, table: FloatArray, network: Network) -> BoolArray:
    """Return figures to hide that all lie on cycles. Each of `primary` that can do so is among them."""
    if not primary.any():
        return primary
    possible = ~exposed(np.ones(primary.size, dtype=bool), leeway, network)
    leeway = leeway.only(possible)
    hidden, costs = primary.ravel() & possible, hiding_costs(table, network)
    rows, columns = _relations(network)
    # Priced by their row's total, the columns all turn to the same row, where they protect each other.
    row_costs = hiding_costs(np.broadcast_to(table[:, -1:], table.shape), network)
    while _mend(rows, columns, hidden, leeway, costs) | _mend(columns, rows, hidden, leeway, row_costs):
        pass
    batch = 1
    while len(unsafe := np.flatnonzero(exposed(hidden, leeway, network))):
        # One cycle often secures many figures, so look again soon at first, and then less and less often.
        _close_cycles(unsafe[:: max(len(unsafe) // batch, 1)], hidden, leeway, costs, network)
        batch *= 2
    return hidden.reshape(network.shape)


def exposed(hidden: BoolArray, leeway: Leeway, network: Network) -> BoolArray:
    """Return the hidden figures that lie on no cycle, and so could be worked out."""
    figures, starts, ends = _moves(hidden & leeway.up, hidden & leeway.down, network)
    graph = csr_array((np.ones(len(figures)), (starts, ends)), shape=(network.nodes, network.nodes))
    component = connected_components(graph, connection="strong")[1]
    tails, heads = network.arcs
    inside = np.flatnonzero(hidden & (leeway.up | leeway.down) & (component[tails] == component[heads]))
    # A figure that can move both ways joins its two ends by itself, which is no cycle.
    safe = np.zeros_like(hidden)
    safe[inside[~bridges(tails[inside], heads[inside], network.nodes)]] = True
    return hidden & ~safe


def hiding_costs(table: FloatArray, network: Network) -> FloatArray:
    """Return what it costs to hide each figure of the flattened table."""
    size = np.log1p(np.abs(table))
    costs: FloatArray = 1 + size / (2 * size.max() + 1)
    costs[network.areas :] += _LARGER_AREA_COST
    costs[:, -1] += _TOTAL_COST
    return costs.ravel()


def _relations(network: Network) -> tuple[_Sums, _Sums]:
    width = network.shape[1]
    figures = np.arange(np.prod(network.shape))
    row, column = np.divmod(figures, width)
    parts, totals = figures[network.parents[row] >= 0], figures[row >= network.areas]
    summed_into = network.parents[row[parts]] * width + column[parts]
    down_columns = _Sums(
        np.concatenate([summed_into, totals]),
        np.concatenate([parts, totals]),
        np.arange(len(parts) + len(totals)) >= len(parts),
    )
    return _Sums(row, figures, column == width - 1), down_columns


def _mend(sums: _Sums, crossing: _Sums, hidden: BoolArray, leeway: Leeway, costs: FloatArray) -> bool:
    """Hide one more member of each relation whose hidden members cannot offset each other."""
    up, down, gone = leeway.up[sums.figure], leeway.down[sums.figure], hidden[sums.figure]
    adds, takes = np.where(sums.is_total, down, up), np.where(sums.is_total, up, down)
    count, adding, taking = sums.count(gone), sums.count(gone & adds), sums.count(gone & takes)
    wanted = (
        ((adding == 0) & adds) | ((taking == 0) & takes) | ((count == 1) & (adding == taking) & (up | down))
    )
    candidates = np.flatnonzero(wanted & (count > 0) & ~gone)
    # A figure whose other relation has hidden members already needs no further partner there.
    lonely = np.zeros(len(hidden))
    lonely[crossing.figure[crossing.count(hidden[crossing.figure]) == 0]] = 1
    figures, relations = sums.figure[candidates], sums.relation[candidates]
    order = np.lexsort((costs[figures] + lonely[figures], relations))
    hidden[figures[order[np.unique(relations[order], return_index=True)[1]]]] = True
    return bool(len(candidates))


def _moves(up: BoolArray, down: BoolArray, network: Network) -> tuple[IntArray, IntArray, IntArray]:
    """Return each possible move's figure, start and end: a rise follows its arc, a fall goes against it."""
    tails, heads = network.arcs
    figures = np.concatenate([np.flatnonzero(up), np.flatnonzero(down)])
    return figures, np.concatenate([tails[up], heads[down]]), np.concatenate([heads[up], tails[down]])


def _close_cycles(
    unsafe: IntArray, hidden: BoolArray, leeway: Leeway, costs: FloatArray, network: Network
) -> None:
    """Hide the cheapest cycle through each of these figures."""
    figures, starts, ends = _moves(leeway.up, leeway.down, network)
    order = np.lexsort((ends, starts))
    figures, starts, ends = figures[order], starts[order], ends[order]
    codes, first_moves = starts * network.nodes + ends, np.searchsorted(starts, np.arange(network.nodes + 1))
    graph = csr_array(
        (costs[figures], ends.astype(np.int32), first_moves.astype(np.int32)), (network.nodes,) * 2
    )
    for figure in unsafe:
        own = np.flatnonzero(figures == figure)
        graph.data[:] = np.where(hidden, _HIDDEN_COST, costs)[figures]
        graph.data[own] = np.inf
        paths = [_way_back(graph, int(starts[move]), int(ends[move])) for move in own]
        _, nodes = min(paths, key=lambda path: path[0])
        hidden[figures[np.searchsorted(codes, nodes[1:] * network.nodes + nodes[:-1])]] = True


def _way_back(graph: "csr_array[np.float64]", start: int, end: int) -> tuple[float, IntArray]:
    """Return the cost of the cheapest way from a move's end to its start, and its nodes, last first."""
    for limit in (_LARGER_AREA_COST, np.inf):  # most cycles are local, and a limit keeps the search so
        (distances,), (before,) = dijkstra(graph, indices=[end], return_predecessors=True, limit=limit)
        if np.isfinite(distances[start]):
            break
    nodes = [start]
    while before[nodes[-1]] >= 0:
        nodes.append(int(before[nodes[-1]]))
    return float(distances[start]), np.array(nodes)
