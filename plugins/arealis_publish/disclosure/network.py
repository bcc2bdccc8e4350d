"""A table with all its totals, seen as a flow through a network.

Rows are areas, then nested larger areas; columns are categories, then their total. Each figure is an arc,
and the table adds up exactly when as much flows into each node as out of it. So any change that keeps the
totals is a sum of cycles, which is what both rounding and suppression rest on.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arealis.numerics import IntArray


@dataclass(frozen=True)
class Network:
    """The shape of a (rows, categories + 1) table. The first `areas` rows have no parts."""

    parents: IntArray
    """(rows,) the later row that each row is summed into, or −1."""
    areas: int
    categories: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.parents), self.categories + 1

    @property
    def nodes(self) -> int:
        """A node per row, one per category of each larger row, and a last one that closes the flow."""
        rows = len(self.parents)
        return rows + (rows - self.areas) * self.categories + 1

    @cached_property
    def arcs(self) -> tuple[IntArray, IntArray]:
        """The tail and the head of each figure of the flattened table."""
        rows, closing = np.arange(len(self.parents)), self.nodes - 1
        has_parent = self.parents >= 0
        cell_tails = np.where((rows < self.areas)[:, None], rows[:, None], self._category_nodes(rows))
        cell_heads = np.where(has_parent[:, None], self._category_nodes(self.parents), closing)
        tails = np.column_stack([cell_tails, np.where(has_parent, self.parents, closing)])
        return tails.ravel(), np.column_stack([cell_heads, rows]).ravel()

    def _category_nodes(self, rows: IntArray) -> IntArray:
        return len(self.parents) + (rows[:, None] - self.areas) * self.categories + np.arange(self.categories)
