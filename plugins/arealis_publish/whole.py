"""All the figures of a release in one vector, with every sum that ties them together.

Links between tables are found in the unrounded figures, as an outsider would find them in the published ones.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import block_diag, csc_array, csr_array, eye_array, kron, vstack

from arealis import Measure
from arealis.numerics import BoolArray, FloatArray, IntArray
from arealis_publish.disclosure.subsets import agree, subsets_adding_to
from arealis_publish.indicator import Indicator
from arealis_publish.totals_table import TotalsTable

_KNOWN = -1
"""In a link, stands for a total that is in no table but is common knowledge, such as a population."""


class Whole:
    """The indicators' tables, flattened and laid end to end."""

    def __init__(self, indicators: Sequence[Indicator], period: str | None = None) -> None:
        self.indicators, self._period = indicators, period
        self.starts = np.cumsum([0, *(np.prod(one.table.shape) for one in indicators)])

    def joined(self, arrays: Iterable[np.ndarray]) -> np.ndarray:
        """Turn an array for each indicator into one vector."""
        return np.concatenate([array.ravel() for array in arrays])

    def part(self, vector: np.ndarray, at: int) -> np.ndarray:
        """Return a view of one indicator's share of a vector, in the shape of its table."""
        return vector[self.starts[at] : self.starts[at + 1]].reshape(self.indicators[at].table.shape)

    def owners(self, figures: IntArray) -> IntArray:
        """Return the indicator that each figure belongs to."""
        return np.searchsorted(self.starts, figures, side="right") - 1

    @cached_property
    def places(self) -> list[IntArray]:
        """For each indicator, a number for each row. Rows of the same area and period have the same one."""
        frames = []
        for one in self.indicators:
            rows = one.table.rows.replace({"level": {"area": one.area_level}})
            frames.append(rows if "period" in rows else rows.assign(period=self._period or ""))
        rows = pd.concat(frames, ignore_index=True).fillna("")
        codes = rows.groupby(list(rows.columns), sort=False).ngroup().to_numpy()
        return np.split(codes, np.cumsum([len(frame) for frame in frames])[:-1])

    @cached_property
    def links(self) -> list[IntArray]:
        """Arrays of shape (relations, 1 + parts): in each row, the first figure is the sum of the others."""
        if len(self.indicators) == 1:
            return []
        columns = [_Columns.of(self, at) for at in range(len(self.indicators))]
        lone = [own for own, one in zip(columns, self.indicators, strict=True) if one.is_lone]
        found: dict[bytes, IntArray] = {}
        for own, one in zip(columns, self.indicators, strict=True):
            pools = [other for other in columns if other is not own and other not in lone]
            pools += [_Columns.beside([other for other in lone if other is not own])] if lone else []
            links = [link for pool in pools for link in own.links_to(pool)]
            if one.is_lone and len(lone) > 1:
                links += _Columns.population(self, one, own).links_to(_Columns.beside(lone))
            found |= {np.sort(link).tobytes(): link for link in links}
        return list(found.values())

    @cached_property
    def linked(self) -> BoolArray:
        """The figures that are in a link."""
        linked = np.zeros(self.starts[-1], dtype=bool)
        for link in self.links:
            linked[link[link != _KNOWN]] = True
        return linked

    @cached_property
    def twins(self) -> IntArray:
        """(pairs, 2) the figures that appear twice."""
        pairs = [link for link in self.links if link.shape[1] == 2 and link[0, 0] != _KNOWN]
        return np.concatenate([np.zeros((0, 2), dtype=np.int64), *pairs])

    @cached_property
    def sums(self) -> "csc_array[np.float64]":
        """(relations, figures): each row is 0 for any change of the figures that an outsider cannot see."""
        return csc_array(vstack([self.own_sums, *map(self.matrix_of, self.links)]))

    @cached_property
    def populations(self) -> "csr_array[np.float64]":
        """The rows of `sums` that say what figures add up to a population, which is in no table."""
        links = [self.matrix_of(link) for link in self.links if not self.is_between_tables(link)]
        return csr_array(vstack([csr_array((0, self.starts[-1])), *links]))

    @cached_property
    def published_sums(self) -> "csc_array[np.float64]":
        """The other rows of `sums`: all that an outsider has who does not know the populations."""
        return csc_array(
            vstack([self.own_sums, *map(self.matrix_of, filter(self.is_between_tables, self.links))])
        )

    @cached_property
    def own_sums(self) -> "csr_array[np.float64]":
        """The rows of `sums` that lie within one table."""
        return csr_array(block_diag([_sums_within(one.table) for one in self.indicators]))

    def matrix_of(self, link: IntArray) -> "csr_array[np.float64]":
        """Return a link as rows of `sums`."""
        row, column = np.nonzero(link != _KNOWN)
        entries = np.where(column == 0, -1.0, 1.0), (row, link[row, column])
        return csr_array(entries, shape=(len(link), self.starts[-1]))

    def is_between_tables(self, link: IntArray) -> bool:
        """Whether all of a link's figures are in the release."""
        return bool(link[0, 0] != _KNOWN)


def _sums_within(table: TotalsTable) -> "csr_array[np.float64]":
    """Each row adds up to its total, and each larger area is the sum of its parts."""
    (rows, width), areas, parents = table.shape, table.network.areas, table.network.parents
    parts = np.flatnonzero(parents >= 0)
    pairs = [np.column_stack([parents[parts], parts])]
    for larger in table.groups.T:
        if larger[0] >= len(parents):  # a crossing level is made of the rows in which the groupings meet
            pairs.append(np.unique(np.column_stack([larger, parents[:areas]]), axis=0))
    wholes, parts = np.concatenate(pairs).T
    down = csr_array(csr_array((np.ones(len(parts)), (wholes, parts)), shape=(rows, rows)) - eye_array(rows))
    across = csr_array(np.append(np.ones(width - 1), -1)[None])
    return csr_array(
        vstack(
            [kron(eye_array(rows), across, format="csr"), kron(down[areas:], eye_array(width), format="csr")]
        )
    )


class _Columns:
    """Columns of figures, with a row for every place of the release, and NaN where they have none."""

    def __init__(self, values: FloatArray, figures: IntArray, names: list[object], levels: IntArray) -> None:
        self.values, self.figures, self.names, self.levels = values, figures, names, levels

    @classmethod
    def of(cls, whole: Whole, at: int) -> "_Columns":
        one, places = whole.indicators[at], whole.places[at]
        rows, width = one.table.shape
        kept = 1 if one.is_lone else width if one.measure.additive else width - 1
        size = max(int(codes.max()) for codes in whole.places) + 1
        values, figures = np.full((size, kept), np.nan), np.zeros((size, kept), dtype=np.int64)
        values[places] = np.where(one.absent | one.table.overlaps[:, None], np.nan, one.amounts)[:, :kept]
        figures[places] = whole.starts[at] + np.arange(rows * width).reshape(rows, width)[:, :kept]
        levels = np.full(size, -1)
        levels[places] = one.table.rows["level"].factorize()[0]
        names: list[object] = [(*one.labels.values(), *row) for row in one.table.columns.to_numpy()[:kept]]
        return cls(values, figures, names, levels)

    @classmethod
    def beside(cls, parts: list["_Columns"]) -> "_Columns":
        if not parts:
            return cls(np.zeros((0, 0)), np.zeros((0, 0), dtype=np.int64), [], np.zeros(0, dtype=np.int64))
        values, figures = np.hstack([p.values for p in parts]), np.hstack([p.figures for p in parts])
        return cls(values, figures, [name for part in parts for name in part.names], parts[0].levels)

    @classmethod
    def population(cls, whole: Whole, one: Indicator, own: "_Columns") -> "_Columns":
        """What an indicator and those that complete it add up to."""
        sizes = one.cells.get("population") if one.measure.additive else one.weights
        values = np.full(own.values.shape, np.nan)
        if sizes is not None and one.measure is not Measure.OTHER:
            values[whole.places[whole.indicators.index(one)], 0] = one.table.summed(sizes)[:, 0]
        values[np.isnan(own.values)] = np.nan
        return cls(values, np.full(values.shape, _KNOWN), [None], own.levels)

    def links_to(self, pool: "_Columns") -> Iterator[IntArray]:
        """Yield the links in which one of these columns is a sum of the pool's, in all areas of a level."""
        for level in range(self.levels.max() + 1) if pool.names else ():
            rows = np.flatnonzero(self.levels == level)
            known = ~np.isnan(pool.values[rows])
            # Columns that cover other areas are searched apart, so that one cannot spoil the search.
            patterns: dict[bytes, list[int]] = {}
            for column in range(known.shape[1]):
                patterns.setdefault(known[:, column].tobytes(), []).append(column)
            for pattern in (known[:, alike[0]] for alike in patterns.values()):
                covering = np.flatnonzero(known[pattern].all(axis=0))
                yield from self._links_in(rows[pattern], pool, covering)

    def _links_in(self, rows: IntArray, pool: "_Columns", columns: IntArray) -> Iterator[IntArray]:
        offered = pool.values[rows[:, None], columns]
        for at, name in enumerate(self.names):
            has = ~np.isnan(self.values[rows, at])
            own, values = rows[has], offered if has.all() else offered[has]
            target, figures = self.values[own, at], self.figures[own, at]
            for subset in subsets_adding_to(target, values):
                yield np.column_stack([figures, pool.figures[own[:, None], columns[subset]]])
            for other in (n for n, column in enumerate(columns) if pool.names[column] == name):
                # Two tables can share a column, such as their totals, in all but a few areas.
                same = agree(target, values[:, other]) & (target != 0)
                if same.sum() > len(same) / 2:
                    yield np.column_stack([figures, pool.figures[own, columns[other]]])[same]
