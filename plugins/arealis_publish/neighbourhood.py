"""The few figures near a withheld one among which its protection is sought."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from arealis.numerics import BoolArray, IntArray
from arealis_publish.whole import Whole


class Neighbourhoods:
    """Which places of a release hold which, and which tables are linked."""

    def __init__(self, whole: Whole) -> None:
        self._whole, count = whole, len(whole.indicators)
        self._size = max(int(places.max()) for places in whole.places) + 1
        pairs = []
        self._rows = np.full((count, self._size), -1)
        for at, (one, places) in enumerate(zip(whole.indicators, whole.places, strict=True)):
            members = one.table.members.tocoo()
            pairs.append(places[np.array([members.row, members.col])])
            self._rows[at, places] = np.arange(len(places))
        wholes, parts = np.hstack(pairs)
        self._holds = csr_array((np.ones(len(parts)), (wholes, parts)), shape=(self._size, self._size))
        self._held_by = csr_array(self._holds.T)
        self._sizes = np.diff(self._holds.indptr)
        joined = np.eye(count)
        for link in whole.links:
            owners = whole.owners(link[0][link[0] >= 0])
            joined[owners[0], owners] = 1
        self._components = connected_components(csr_array(joined), directed=False)[1]

    def of(self, figure: int, hidden: BoolArray, width: int) -> IntArray:
        """Return the figures of `width` areas from each larger area around a figure, and their totals."""
        whole = self._whole
        at = int(whole.owners(np.array(figure)))
        row, column = divmod(figure - int(whole.starts[at]), whole.indicators[at].table.shape[1])
        place = whole.places[at][row]
        inner = _row(self._holds, place)
        around = np.union1d(_row(self._held_by, inner[0]), place)
        # Areas in the same larger areas come first, then those that have a figure withheld already.
        scores = np.zeros(self._size)
        scores[whole.places[at]] = whole.part(hidden, at)[:, column] / 2
        scores[inner] += len(around)
        for larger in around:
            scores[_row(self._holds, larger)] += 1
        chosen = np.zeros(self._size, dtype=bool)
        for larger in around[np.argsort(self._sizes[around], kind="stable")]:
            areas = _row(self._holds, larger)
            areas = areas[~chosen[areas]]
            chosen[areas[np.argsort(-scores[areas], kind="stable")[:width]]] = True
        areas = np.flatnonzero(chosen)
        # An area of one step can be a larger area of another.
        areas = np.concatenate([_row(self._holds, area)[:width] for area in areas.tolist()] + [areas])
        places = np.unique(np.concatenate([_row(self._held_by, area) for area in areas.tolist()]))
        near = []
        for other in np.flatnonzero(self._components == self._components[at]).tolist():
            rows, columns = self._rows[other, places], whole.indicators[other].table.shape[1]
            near.append((whole.starts[other] + rows[rows >= 0, None] * columns + np.arange(columns)).ravel())
        return np.concatenate(near)


def _row(matrix: "csr_array[np.float64]", row: int) -> IntArray:
    return np.asarray(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]], dtype=np.int64)
