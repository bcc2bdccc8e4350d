"""TopoJSON and GeoJSON, decoded to rings and neighbours."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from arealis.numerics import BoolArray, FloatArray, IntArray
from arealis_schemas.cells import as_labels
from arealis_schemas.errors import InputError

Json = Mapping[str, Any]

# Corners closer than this share of the map's extent are one corner: a centimetre in 1,000 km.
_SNAP = 1e-8


@dataclass(frozen=True, eq=False)
class Shapes:
    """The outlines of areas, as closed rings."""

    areas: pd.Index
    """The labels of the areas that have an outline."""
    points: FloatArray
    """(points, 2): x and y in the file's own units, ring after ring."""
    starts: IntArray
    """(rings + 1,): ring i is `points[starts[i] : starts[i + 1]]`."""
    owners: IntArray
    """(rings,): each ring's position in `areas`."""
    holes: BoolArray
    """(rings,): whether the ring is a hole in its area."""

    @classmethod
    def decode(cls, document: Json, key: str) -> Self:
        """Decode parsed boundaries. `key` is the property with the labels. Lines and points are left out."""
        try:
            outlines = list(_outlines(document, key))
            points = np.concatenate([ring for _, ring, _ in outlines] or [np.empty((0, 2))])
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, OverflowError, RecursionError):
            points = np.full((1, 2), np.nan)
        if not np.isfinite(points).all():
            raise InputError("Its shapes are damaged.", "Export the boundaries again.")
        if not outlines:
            raise InputError(f'No polygon has a label in "{key}".', "Give the areas' outlines, not points.")
        owners, areas = pd.factorize(as_labels(pd.Series([label for label, _, _ in outlines], dtype=object)))
        starts = np.cumsum([0, *(len(ring) for _, ring, _ in outlines)])
        holes = np.array([hole for _, _, hole in outlines])
        return cls(pd.Index(areas), points, starts, owners.astype(np.int64), holes)

    @cached_property
    def neighbours(self) -> IntArray:
        """(pairs, 2): the positions in `areas`, lower first, of areas that share a corner."""
        corner = self.points.min(axis=0)
        step = _SNAP * (float((self.points - corner).max()) or 1.0)
        x, y = np.rint((self.points - corner) / step).astype(np.int64).T
        visits = pd.DataFrame({"place": x << 32 | y, "area": np.repeat(self.owners, np.diff(self.starts))})
        visits = visits.drop_duplicates()
        shared = visits[visits["place"].duplicated(keep=False)]
        pairs = shared.merge(shared, on="place").query("area_x < area_y")[["area_x", "area_y"]]
        return pairs.drop_duplicates().sort_values(["area_x", "area_y"]).to_numpy(dtype=np.int64)


def _outlines(document: Json, key: str) -> Iterator[tuple[object, FloatArray, bool]]:
    """Yield each ring with its area's label, and whether it is a hole."""
    if document["type"] == "Topology":
        arcs = _arcs(document)
        layers = [layer.get("geometries", []) for layer in document["objects"].values()]
    else:
        arcs, layers = None, [document["features"]]
    drawn: set[object] = set()
    for layer in layers:
        earlier = drawn.copy()  # several layers may hold the same area; the first stands
        for shape in layer:
            label = (shape.get("properties") or {}).get(key, shape.get("id") if key == "id" else None)
            if label is None or not str(label).strip() or label in earlier:
                continue
            for ring, hole in _rings(shape.get("geometry") if arcs is None else shape, arcs):
                if len(ring) >= 3:
                    drawn.add(label)
                    yield label, ring, hole


def _arcs(topology: Json) -> list[FloatArray]:
    arcs = [_positions(arc) for arc in topology["arcs"]]
    if transform := topology.get("transform"):
        scale, shift = (np.array(transform[part], dtype=np.float64) for part in ("scale", "translate"))
        return [arc.cumsum(axis=0) * scale + shift for arc in arcs]
    return arcs


def _rings(geometry: Json | None, arcs: list[FloatArray] | None) -> Iterator[tuple[FloatArray, bool]]:
    if geometry is None:
        return
    if geometry.get("type") == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _rings(part, arcs)
    elif geometry.get("type") in ("Polygon", "MultiPolygon"):
        content = geometry["coordinates" if arcs is None else "arcs"]
        for polygon in [content] if geometry["type"] == "Polygon" else content:
            for place, ring in enumerate(filter(None, polygon)):
                yield _positions(ring) if arcs is None else _joined(ring, arcs), place > 0


def _joined(numbers: list[int], arcs: list[FloatArray]) -> FloatArray:
    """Join arcs end to end. A negative number n means arc −n − 1, backwards."""
    parts = [arcs[number] if number >= 0 else arcs[~number][::-1] for number in numbers]
    return np.concatenate([parts[0], *(part[1:] for part in parts[1:])])


def _positions(positions: list[list[float]]) -> FloatArray:
    if max(map(len, positions), default=2) > 2:
        positions = [position[:2] for position in positions]  # heights
    return np.array(positions, dtype=np.float64).reshape(len(positions), 2)
